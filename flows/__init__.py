"""What runs when and where: the daily stages, their fan-out on Dask, the Prefect flow and the command line."""

__all__: list[str] = []  # its interface is the command line

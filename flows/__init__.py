"""What runs when and where: the daily stages, their fan-out on Dask, the Prefect flow and the command line."""

from riskengine.shared_names import search_path

__all__: list[str] = []  # its interface is the command line
__path__ = search_path(__name__)

"""The processes that a run needs: a Dask cluster and a Prefect server."""

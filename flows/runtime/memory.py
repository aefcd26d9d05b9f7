"""Tuning Python's garbage collector for processes that load large libraries and then work on arrays."""

import atexit
import gc


def collect_less_often() -> None:
    """Make garbage collections rare, and skip the one at exit. By default they keep walking all that is loaded."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)


def dask_setup(worker: object) -> None:
    """Tune a local worker's garbage collector and import the engine. Dask calls this as each worker starts.

    The workers thus load the engine side by side, and not in turn as tasks reach them.
    """
    collect_less_often()
    __import__("flows.daily.graph")

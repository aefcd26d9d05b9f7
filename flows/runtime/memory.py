"""Python's garbage collector, tuned for processes that load large libraries and then work on arrays."""

import atexit
import gc


def collect_less_often() -> None:
    """By default it walks through all that is loaded time and again, and once more at the exit."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)


def dask_setup(worker: object) -> None:
    """Local workers load the engine side by side as they start, and not in turn as tasks reach them."""
    collect_less_often()
    __import__("flows.daily.graph")

"""Compiling kernels, with a cache on disk that cannot go stale.

Numba checks only a kernel's own file for changes, not the files of the kernels it calls. So the cache folder is named
after all the sources that use this module. Where no such folder can be written, kernels compile anew in each process.
"""

import hashlib
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from riskengine.folders import cache_home

Function = TypeVar("Function", bound=Callable[..., Any])

# Paths in a block. A kernel's innermost loops run over them, and its working rows then fit the first-level cache.
LANES = 256

_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}


@cache
def _cache_folder() -> str | None:
    files = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    sources = b"".join(source for source in files if __name__.encode() in source) + Path(__file__).read_bytes()
    folder = cache_home() / "kernels" / hashlib.sha256(sources).hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    folder = _cache_folder()
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: Function) -> Function:
    """A compiled function that becomes part of the kernels that call it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def _lane_sum(values: Any) -> float:
    total = 0.0
    for lane in range(LANES):
        total += values[lane]
    return total


# Only here may the compiler reorder additions, which it must to vectorise a sum. The order is fixed for one processor.
lane_sum = numba.njit(forceinline=True, **_OPTIONS | {"fastmath": {"reassoc"}})(_lane_sum)

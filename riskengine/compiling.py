"""Numba decorators for the engine's kernels, with a cache on disk that cannot go stale.

Numba checks only a kernel's own file for changes, not the files of the kernels it calls. So the cache folder is named
by a digest of all the source files that use this module. Where no such folder can be written, kernels compile anew in
each process.
"""

import hashlib
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

from riskengine.folders import cache_home

Function = TypeVar("Function", bound=Callable[..., Any])

# The number of paths in a block. A lane is one path of a block. A kernel's innermost loops run over the lanes, and at
# this size its working rows fit the processor's first-level cache.
LANES = 256

_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}


@cache
def _cache_folder() -> str | None:
    """Create and return the cache folder for the present sources, or return None if it cannot be written to."""
    files = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    sources = b"".join(source for source in files if __name__.encode() in source) + Path(__file__).read_bytes()
    folder = cache_home() / "kernels" / hashlib.sha256(sources).hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


class _RepairingCache(FunctionCache):
    """Numba's cache of one kernel, except that a damaged file counts as a miss and is written again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached code for a signature, or None if it must be compiled."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise almost anything
            self.flush()
            return None


def kernel(function: Function) -> Function:
    """Decorate a function that Python calls, so that it is compiled on first use and cached on disk."""
    folder = _cache_folder()
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual
    try:
        compiled = numba.njit(**_OPTIONS)(function)
        if folder is not None:
            compiled._cache = _RepairingCache(function)  # what `cache=True` does, with Numba's own class
        return compiled
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: Function) -> Function:
    """Decorate a function that kernels call, so that it is compiled into each of them."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def _lane_sum(values: Any) -> float:
    total = 0.0
    for lane in range(LANES):
        total += values[lane]
    return total


# The sum over a block's lanes. Only here may the compiler reorder additions, which it must do to vectorise a sum. The
# order is always the same on one kind of processor.
lane_sum = numba.njit(forceinline=True, **_OPTIONS | {"fastmath": {"reassoc"}})(_lane_sum)

"""Type aliases for the arrays that the engine passes around, and sums over groups of their entries.

Where the entries of many things lie end to end in one array, such as the periods of many swaps, `owners` gives the
number of the thing to which each entry belongs.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]  # two axes or more; docstrings name them
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Dates: TypeAlias = NDArray[Any]  # of datetime64[D], which NumPy's types cannot tell from other units
Numbers: TypeAlias = float | NDArray[np.float64]  # broadcast against each other

BASIS_POINT = 1e-4


def tail_sums(values: Vector, owners: Ints) -> Vector:
    """Return, for each entry, the sum of itself and the later entries of the same owner. `owners` must be sorted."""
    tails = np.append(np.cumsum(values[::-1])[::-1], 0.0)
    return tails[:-1] - tails[np.searchsorted(owners, owners, side="right")]


def total_by(owners: Ints, values: Vector, count: int) -> Vector:
    """Return the sum of the values of each owner from 0 to `count - 1`, which is zero for an owner with none."""
    return np.bincount(owners, values, count).astype(np.float64, copy=False)

"""The derivatives of a formula to its few inputs, and from those to the nodes of the cube."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector

_STEP = 1e-7


def slopes(formula: Callable[[Matrix], Vector], inputs: Matrix) -> Matrix:
    """The derivatives `[input, case]` of a formula of `inputs [input, case]`, by central differences.

    Each case must depend on its own inputs alone, and none of those may be far above one in size.
    """
    steps = _STEP * np.eye(len(inputs))[:, :, None]
    return np.array([formula(inputs + step) - formula(inputs - step) for step in steps]) / (2 * _STEP)


def by_node(weights: sparse.csr_array, by_parameter: Matrix) -> sparse.csr_array:
    """Derivatives `[option, 3 node + k]`, from the cube's `weights` and those to each option's own parameter k."""
    data = weights.data[:, None] * np.repeat(by_parameter, np.diff(weights.indptr), axis=0)
    columns = 3 * weights.indices[:, None] + np.arange(3)
    shape = weights.shape[0], 3 * weights.shape[1]
    return sparse.csr_array((data.ravel(), columns.ravel(), 3 * weights.indptr), shape=shape)

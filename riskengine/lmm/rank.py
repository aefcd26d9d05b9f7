"""Reducing a correlation matrix to a few factors."""

import numpy as np
from scipy.linalg import orthogonal_procrustes

from riskengine.arrays import Matrix
from riskengine.errors import EngineError


def reduce_by_zeroing(correlation: Matrix, rank: int) -> Matrix:
    """Factors `[forward, factor]` with unit rows, from the largest eigenpairs.

    The rank is at most the matrix's size.
    """
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-10 or not np.allclose(correlation, correlation.T) or not np.allclose(np.diag(correlation), 1):
        raise EngineError("a correlation matrix must be symmetric, with a unit diagonal and no negative eigenvalue.")
    factors = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :rank]
    lengths = np.linalg.norm(factors, axis=1, keepdims=True)
    if lengths.min() < 1e-8:
        raise EngineError(f"{rank} factors leave a forward with no volatility at all. Use more factors.")
    return aligned(factors / lengths)


def aligned(factors: Matrix) -> Matrix:
    """The rotation of the factors nearest to level, slope, curvature and so on.

    It changes no correlation. But eigenvectors flip and swap as a matrix drifts, and a factor that changes its meaning
    meets other random numbers, which makes simulated prices jump.
    """
    count, rank = factors.shape
    cosines = np.cos(np.pi * np.outer(np.sqrt((np.arange(count) + 0.5) / count), np.arange(rank)))
    # Orthogonal targets of falling weight: the first factor takes the level whatever the others do.
    basis, triangle = np.linalg.qr(cosines)
    return factors @ orthogonal_procrustes(factors, basis * np.sign(np.diag(triangle)) / (1 + np.arange(rank)))[0]

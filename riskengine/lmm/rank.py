"""Reductions of a correlation matrix to a few factors.

Each gives factor loadings `[forward, factor]` with unit rows, whose product with their transpose is the reduced
correlation. A rank above the matrix's size counts as that size.
"""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import minimize

from riskengine.arrays import Matrix, Vector
from riskengine.blas import one_blas_thread
from riskengine.errors import EngineError


def require_correlation(matrix: Matrix) -> Matrix:
    """Return the matrix if it is a valid correlation matrix, and raise `EngineError` if it is not."""
    symmetric = np.abs(matrix - matrix.T).max() < 1e-9 and np.abs(np.diag(matrix) - 1).max() < 1e-9
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-10:
        raise EngineError("a correlation matrix must be symmetric, with a unit diagonal and no negative eigenvalue.")
    return matrix


def reduce_by_zeroing(correlation: Matrix, rank: int) -> Matrix:
    """Return factor loadings `[forward, factor]` from the `rank` largest eigenpairs, with rows scaled to length one.

    Raises:
        EngineError: If the matrix is no correlation, or so few factors leave a forward with no volatility.
    """
    return aligned(_unit_rows(_largest(require_correlation(correlation), rank)))


@one_blas_thread()
def reduce_by_iterating(correlation: Matrix, rank: int) -> Matrix:
    """Return factor loadings `[forward, factor]` by Morini and Webber's iterated zeroing.

    It cuts the matrix to the rank and restores the unit diagonal in turn, until that settles.

    Raises:
        EngineError: If the matrix is no correlation, or the iteration does not settle.
    """
    factors = _largest(require_correlation(correlation), rank)
    for _ in range(10_000):
        matrix = factors @ factors.T
        np.fill_diagonal(matrix, 1.0)
        factors = _largest(matrix, rank)
        if np.abs((factors**2).sum(axis=1) - 1).max() < 1e-7:
            return aligned(_unit_rows(factors))
    raise EngineError('iterated zeroing does not settle. Set lmm.reduction to "angles" or "zeroing".')


@one_blas_thread()
def reduce_by_angles(correlation: Matrix, rank: int) -> Matrix:
    """Return the factor loadings `[forward, factor]` with unit rows whose correlation has the least squared error.

    The search starts from `reduce_by_zeroing`, whose errors it raises, and scales free rows to length one. That reaches
    the same optimum as spherical angles, without their poles.
    """
    start = reduce_by_zeroing(correlation, rank)

    def cost(free: Vector) -> tuple[float, Vector]:
        lengths = np.linalg.norm(rows := free.reshape(start.shape), axis=1, keepdims=True)
        rows = rows / lengths
        errors = rows @ rows.T - correlation
        pull = 4 * errors @ rows
        return (errors**2).sum(), ((pull - rows * (pull * rows).sum(axis=1, keepdims=True)) / lengths).ravel()

    found = minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options={"ftol": 1e-15, "gtol": 1e-9})
    return aligned(_unit_rows(found.x.reshape(start.shape)))


REDUCTIONS = {"zeroing": reduce_by_zeroing, "iterated": reduce_by_iterating, "angles": reduce_by_angles}


def factors_from_angles(angles: Vector) -> Matrix:
    """Return loadings `[forward, 2]` under which a correlation is the cosine of the difference of two angles."""
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _largest(matrix: Matrix, rank: int) -> Matrix:
    """Return the eigenvectors of the `rank` largest eigenvalues as columns, each times its eigenvalue's root."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :rank]


def _unit_rows(factors: Matrix) -> Matrix:
    lengths = np.linalg.norm(factors, axis=1, keepdims=True)
    if lengths.min() < 1e-8:
        raise EngineError(f"{factors.shape[1]} factors leave a forward with no volatility at all. Use more factors.")
    return factors / lengths


def aligned(factors: Matrix) -> Matrix:
    """Rotate factor loadings `[forward, factor]` as near as possible to level, slope, curvature and so on.

    The rotation changes no correlation. But eigenvectors flip and swap as a matrix drifts, and a factor that changes
    its meaning meets other random numbers, which makes simulated prices jump.
    """
    count, rank = factors.shape
    cosines = np.cos(np.pi * np.outer(np.sqrt((np.arange(count) + 0.5) / count), np.arange(rank)))
    # Orthogonal targets of falling weight: the first factor takes the level whatever the others do.
    basis, triangle = np.linalg.qr(cosines)
    return factors @ orthogonal_procrustes(factors, basis * np.sign(np.diag(triangle)) / (1 + np.arange(rank)))[0]

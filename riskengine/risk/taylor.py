"""The P&L that sensitivities predict for a move of the quotes."""

import numpy as np
from scipy import sparse

from riskengine.arrays import BASIS_POINT, Matrix, Vector
from riskengine.risk.greeks import Greeks

_CANCELLING = 0.1  # buckets whose sum is below this share of their sizes say little about a parallel move


def predict(numbers: Greeks, parallel: Vector, moves: Matrix | sparse.csr_array) -> tuple[Matrix, Matrix]:
    """The first and second order `[trade, part]` of one move, given as parts `[quote, part]` that add up to it.

    The second order shares out `(gamma r^2 + 2 vanna r v + volga v^2)/2`, where r and v are the trade's own parallel
    moves: the means of the quotes' moves, weighted by its deltas and by its vegas. `parallel` is the market's
    `parallel_move`.
    """
    moves = moves / BASIS_POINT
    rates, volatilities = _own_moves(numbers, parallel, moves)
    by_rate, by_volatility = _half_gradients(numbers, rates.sum(1, keepdims=True), volatilities.sum(1, keepdims=True))
    return _dense(numbers.buckets @ moves), by_rate * rates + by_volatility * volatilities


def predict_each(numbers: Greeks, parallel: Vector, moves: Matrix) -> Matrix:
    """The P&L `[trade, move]` in currency, to second order, of separate moves `[quote, move]` in decimals."""
    rates, volatilities = _own_moves(numbers, parallel, moves / BASIS_POINT)
    by_rate, by_volatility = _half_gradients(numbers, rates, volatilities)
    return numbers.buckets @ moves / BASIS_POINT + by_rate * rates + by_volatility * volatilities


def _own_moves(numbers: Greeks, parallel: Vector, moves: Matrix | sparse.csr_array) -> tuple[Matrix, Matrix]:
    count = len(parallel)
    buckets = numbers.buckets
    rates = _mean(buckets[:, :count], parallel, moves[:count])
    return rates, _mean(buckets[:, count:], np.ones(buckets.shape[1] - count), moves[count:])


def _half_gradients(numbers: Greeks, rate: Matrix, volatility: Matrix) -> tuple[Matrix, Matrix]:
    gamma, vanna, volga = numbers.parallel.T[:, :, None]
    return 0.5 * (gamma * rate + vanna * volatility), 0.5 * (vanna * rate + volga * volatility)


def _mean(buckets: sparse.csr_array, parallel: Vector, moves: Matrix | sparse.csr_array) -> Matrix:
    sizes = abs(buckets) @ sparse.diags_array(np.sign(parallel))
    total = (buckets @ parallel)[:, None]
    gross = (sizes @ parallel)[:, None]
    signed = np.abs(total) > _CANCELLING * gross
    sums = np.where(signed, _dense(buckets @ moves), _dense(sizes @ moves))
    return sums / np.where(signed, total, np.where(gross > 0, gross, 1.0))


def _dense(matrix: Matrix | sparse.csr_array) -> Matrix:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

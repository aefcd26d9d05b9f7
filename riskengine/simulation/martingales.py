"""A cap and a swap, valued when a Bermudan is exercised, as control variates (Rasmussen; Jensen and Svenstrup).

Under the spot measure the deflated value of each is a martingale with a closed form at every step. Stopped at any
exercise time, it therefore keeps today's value as its mean.
"""

from typing import NamedTuple

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, inlined, kernel
from riskengine.simulation.elementary import exp, log, normal_cdf
from riskengine.simulation.swap_option import SwapOption

_SETTLED = 1e-9  # the deviation that stands for none, once a forward has stopped moving


class Martingales(NamedTuple):
    """A cap (or floor) and a swap on the simulated periods, and the dates on which they may be stopped.

    A stop is an exercise date, or today, which comes last.

    Attributes:
        accruals, poles: Those of the `Dynamics`.
        sizes: What each period pays at its end for a rate of one.
        strike: The strike plus the shift, as a decimal.
        side: 1 for a cap and a payer's swap, and -1 for a floor and a receiver's.
        rows: The row of the paths `[period, stop]` that holds each forward at each stop.
        deviations: What remains `[period, stop]` of the standard deviation of each forward's logarithm.
    """

    accruals: Vector
    poles: Vector
    sizes: Vector
    strike: float
    side: float
    rows: Ints
    deviations: Matrix

    @classmethod
    def of(cls, option: SwapOption, strike: float, side: float) -> "Martingales":
        """The cap and the swap that have the notionals of an option's swap, at this shifted `strike`."""
        dynamics = option.dynamics
        lifetimes = dynamics.lifetimes[:, None]
        rows = np.minimum(np.append(option.rows, 0), lifetimes)
        so_far = np.zeros((len(lifetimes), len(dynamics.times) + 1))
        so_far[:, 1:] = np.einsum("skf,skf->ks", dynamics.loadings, dynamics.loadings).cumsum(axis=1)
        periods = np.arange(len(lifetimes))[:, None]
        deviations = np.sqrt(so_far[periods, lifetimes] - so_far[periods, rows]) + _SETTLED
        sizes = side * option.opening * dynamics.accruals
        return cls(dynamics.accruals, dynamics.poles, sizes, strike, side, rows, deviations)

    def by_loading(self, by_variance: Matrix, loadings: Matrix, lifetimes: Ints) -> Matrix:
        """Turn derivatives to the squares of `deviations` into derivatives to the dynamics' `loadings`."""
        steps = np.arange(len(loadings))[:, None]
        by_row = np.zeros((len(loadings) + 1, len(lifetimes)))
        np.add.at(by_row, (self.rows, np.arange(len(lifetimes))[:, None]), by_variance)
        return 2 * loadings * (by_row[:-1].cumsum(axis=0) * (steps < lifetimes))[:, :, None]


@kernel
def stops_of(shares: Matrix) -> tuple[Ints, Ints, Vector]:
    """List the stop, the lane and the weight of each part of a path, given the `shares [exercise, lane]` exercised.

    What is never exercised stops on the last date. Today is listed once with the weight of minus all lanes, so that the
    weighted sum of a martingale has a mean of zero.
    """
    count = len(shares)
    stops = np.empty(count * LANES + 1, dtype=np.int64)
    lanes = np.empty(count * LANES + 1, dtype=np.int64)
    weights = np.empty(count * LANES + 1)
    left = np.ones(LANES)
    listed = 0
    for e in range(count):
        for lane in range(LANES):  # without a branch, which would often be mispredicted
            weight = left[lane] if e == count - 1 else shares[e, lane]
            left[lane] -= weight
            stops[listed] = e
            lanes[listed] = lane
            weights[listed] = weight
            listed += weight > 0.0
    stops[listed] = count
    lanes[listed] = 0
    weights[listed] = -LANES
    return stops[: listed + 1], lanes[: listed + 1], weights[: listed + 1]


@inlined
def _gather(terms: Martingales, paths: Matrix, k: int, stops: Ints, lanes: Ints, rates: Vector, out: Vector) -> None:
    """Write period k's shifted forward at each stop into `rates`, and its remaining deviation into `out`."""
    rows = terms.rows[k]
    deviations = terms.deviations[k]
    for j in range(len(stops)):
        stop = np.uint64(stops[j])
        rates[j] = paths[np.uint64(rows[stop]), np.uint64(k), np.uint64(lanes[j])]
        out[j] = deviations[stop]


@inlined
def _black(forward: float, deviation: float, strike: float, side: float) -> tuple[float, float, float]:
    """Return Black's price, its derivative to the forward, and his d1."""
    d1 = log(forward * (1.0 / strike)) / deviation + 0.5 * deviation
    delta = side * normal_cdf(side * d1)
    return forward * delta - side * strike * normal_cdf(side * (d1 - deviation)), delta, d1


@kernel
def stopped_values(terms: Martingales, paths: Matrix, stops: Ints, lanes: Ints) -> Matrix:
    """Return the deflated values `[cap or swap, entry]` at these `stops` in these `lanes`, past periods included."""
    count = len(stops)
    values = np.zeros((2, count))
    caps = values[0]
    swaps = values[1]
    bonds = np.ones(count)
    rates = np.empty(count)
    deviations = np.empty(count)
    strike = terms.strike
    side = terms.side
    for k in range(len(terms.poles)):
        _gather(terms, paths, k, stops, lanes, rates, deviations)
        accrual = terms.accruals[k]
        pole = terms.poles[k]
        size = terms.sizes[k]
        for j in range(count):
            bond = bonds[j] / (accrual * (pole + rates[j]))
            bonds[j] = bond
            caps[j] += size * bond * _black(rates[j], deviations[j], strike, side)[0]
            swaps[j] += size * bond * side * (rates[j] - strike)
    return values


@kernel
def exercise_values(terms: Martingales, paths: Matrix) -> Matrix:
    """Return the deflated values `[cap or swap, exercise, lane]` on every exercise date, past periods included."""
    count = terms.rows.shape[1] - 1
    values = np.zeros((2, count, LANES))
    bonds = np.ones((count, LANES))
    strike = terms.strike
    side = terms.side
    last = 0  # the date on which forward k stops. The periods before it are worth the same on every later date
    for k in range(len(terms.poles)):
        while last + 1 < count and terms.rows[k, last + 1] > terms.rows[k, last]:
            for lane in range(LANES):
                bonds[last + 1, lane] = bonds[last, lane]
                values[0, last + 1, lane] = values[0, last, lane]
                values[1, last + 1, lane] = values[1, last, lane]
            last += 1
        accrual = terms.accruals[k]
        pole = terms.poles[k]
        size = terms.sizes[k]
        for e in range(last + 1):
            rates = paths[terms.rows[k, e], k]
            deviation = terms.deviations[k, e]
            caps = values[0, e]
            swaps = values[1, e]
            discounts = bonds[e]
            for lane in range(LANES):
                bond = discounts[lane] / (accrual * (pole + rates[lane]))
                discounts[lane] = bond
                caps[lane] += size * bond * _black(rates[lane], deviation, strike, side)[0]
                swaps[lane] += size * bond * side * (rates[lane] - strike)
    return values


@kernel
def pull_back_stopped(
    terms: Martingales, paths: Matrix, stops: Ints, lanes: Ints, weights: Vector, amounts: Vector, seeds: Matrix
) -> Matrix:
    """Differentiate the weighted sum of `stopped_values`, of which these `amounts` of the cap and the swap are held.

    The derivatives to the logarithms of `paths` are added to `seeds`. Those to the squares of `terms.deviations` are
    returned.
    """
    count = len(stops)
    values = stopped_values(terms, paths, stops, lanes)
    of_cap = amounts[0]
    of_swap = amounts[1]
    later = np.empty(count)  # the value of the periods from k on, which forward k discounts
    for j in range(count):
        later[j] = weights[j] * (of_cap * values[0, j] + of_swap * values[1, j])
    bonds = weights.copy()
    rates = np.empty(count)
    deviations = np.empty(count)
    by_variance = np.zeros(terms.deviations.shape)
    strike = terms.strike
    side = terms.side
    for k in range(len(terms.poles)):
        _gather(terms, paths, k, stops, lanes, rates, deviations)
        accrual = terms.accruals[k]
        pole = terms.poles[k]
        size = terms.sizes[k]
        for j in range(count):
            rate = rates[j]
            inverse = 1.0 / (pole + rate)
            bond = bonds[j] * inverse * (1.0 / accrual)
            bonds[j] = bond
            price, delta, d1 = _black(rate, deviations[j], strike, side)
            density = 0.3989422804014327 * exp(-0.5 * min(d1 * d1, 200.0))
            rates[j] = rate * (size * bond * (of_cap * delta + of_swap * side) - later[j] * inverse)
            deviations[j] = size * bond * of_cap * rate * density / (2.0 * deviations[j])
            later[j] -= size * bond * (of_cap * price + of_swap * side * (rate - strike))
        for j in range(count):
            seeds[terms.rows[k, stops[j]], k, lanes[j]] += rates[j]
            by_variance[k, stops[j]] += deviations[j]
    return by_variance

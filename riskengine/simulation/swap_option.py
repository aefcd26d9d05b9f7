"""The right to enter what remains of a swap, as seen on simulated paths."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, inlined, kernel
from riskengine.simulation.evolution import Dynamics

# The first axis of the states that `SwapOption.observe` returns.
SWAP = 0
FRONT = 1
DEFLATOR = 2


@dataclass(frozen=True, slots=True, eq=False)
class SwapOption:
    """The right to enter the remaining periods of a swap on one of several dates.

    Period k of the swap is worth `opening[k]` of bond k less `closing[k]` of bond k + 1.

    Attributes:
        dynamics: The dynamics of the paths.
        opening: The amount received at the start of each period.
        closing: The amount paid at the end of each period.
        rows: The row of the paths at each exercise date.
        periods: The first period that each exercise enters.
        scales: The factor on each exercise's value, which carries today's value of the numeraire and any delay in
            paying.
    """

    dynamics: Dynamics
    opening: Vector
    closing: Vector
    rows: Ints
    periods: Ints
    scales: Vector

    def observe(self, paths: Matrix) -> Matrix:
        """Return the states `[3, exercise, lane]` of a block, whose first axis is `SWAP`, `FRONT` and `DEFLATOR`.

        `SWAP` is the value of the swap entered. `FRONT` is the value of those of its periods that no later exercise
        enters. Both are in units of the bond that matures at their start, and `DEFLATOR` takes such a value to today.
        Where volatility is stochastic, both are divided by the path's volatility multiplier and the deflator is
        multiplied by it.
        """
        dynamics = self.dynamics
        states = np.empty((3, len(self.rows), LANES))
        terms = self.opening, self.closing, self.rows, self.periods, self.scales
        _observe(paths, dynamics.accruals, dynamics.poles, dynamics.lifetimes, dynamics.numeraire, *terms, states)
        if (multipliers := dynamics.volatility_multipliers(paths)) is not None:
            # An option's value nearly doubles when its moneyness and its volatility both do. With values in units of
            # the path's volatility multiplier, one exercise rule therefore serves high and low volatility alike.
            states[:DEFLATOR] /= multipliers[self.rows]
            states[DEFLATOR] *= multipliers[self.rows]
        return states

    @property
    def terms(self) -> Vector:
        """The numbers that depend on today's curve, end to end: `opening`, `closing` and `scales`."""
        return np.concatenate([self.opening, self.closing, self.scales])

    def pull_back(self, paths: Matrix, shares: Matrix, seeds: Matrix) -> Vector:
        """Return the derivatives of a block's total to `terms`, where these `shares [exercise, lane]` are exercised.

        The derivatives to the logarithms of `paths` are added to `seeds`.
        """
        dynamics = self.dynamics
        by_term = np.zeros(2 * len(self.opening) + len(self.scales))
        model = dynamics.accruals, dynamics.poles, dynamics.lifetimes, dynamics.numeraire
        _pull_back(
            paths, *model, self.opening, self.closing, self.rows, self.periods, self.scales, shares, seeds, by_term
        )
        return by_term


@inlined
def fill_deflator(
    paths: Matrix, accruals: Vector, poles: Vector, lifetimes: Ints, numeraire: int, row: int, bond: int, out: Vector
) -> None:
    """Write the price of bond number `bond`, in units of the numeraire, into `out [lane]`.

    The price is that at a `row` of the paths where the bond has not matured. `accruals`, `poles`, `lifetimes` and
    `numeraire` are those of the `Dynamics`.
    """
    out[:] = 1.0
    for k in range(min(bond, numeraire), max(bond, numeraire)):
        forward = paths[min(row, lifetimes[k]), k]
        accrual = accruals[k]
        pole = poles[k]
        for lane in range(LANES):
            out[lane] *= accrual * (pole + forward[lane])
    if bond > numeraire:
        for lane in range(LANES):
            out[lane] = 1.0 / out[lane]


@inlined
def fill_swap(
    forwards: Matrix,
    accruals: Vector,
    poles: Vector,
    opening: Vector,
    closing: Vector,
    first: int,
    end: int,
    out: Vector,
) -> None:
    """Write the value of the periods `first` to `end - 1`, in units of bond `first`, into `out [lane]`.

    `forwards [forward, lane]` is one row of the paths. `accruals` and `poles` are those of the `Dynamics`, and
    `opening` and `closing` those of the `SwapOption`.
    """
    out[:] = 0.0
    for k in range(end - 1, first - 1, -1):
        forward = forwards[k]
        accrual = accruals[k]
        pole = poles[k]
        received = opening[k]
        paid = closing[k]
        for lane in range(LANES):
            out[lane] = received + (out[lane] - paid) / (accrual * (pole + forward[lane]))


@kernel
def _observe(
    paths: Matrix, accruals: Vector, poles: Vector, lifetimes: Ints, numeraire: int,
    opening: Vector, closing: Vector, rows: Ints, periods: Ints, scales: Vector, states: Matrix,
) -> None:  # fmt: skip
    for e in range(len(rows)):
        swap = states[SWAP, e]
        front = states[FRONT, e]
        deflator = states[DEFLATOR, e]
        following = periods[e + 1] if e + 1 < len(rows) else len(poles)
        fill_swap(paths[rows[e]], accruals, poles, opening, closing, periods[e], len(poles), swap)
        fill_swap(paths[rows[e]], accruals, poles, opening, closing, periods[e], following, front)
        fill_deflator(paths, accruals, poles, lifetimes, numeraire, rows[e], periods[e], deflator)
        deflator *= scales[e]


@kernel
def _pull_back(
    paths: Matrix, accruals: Vector, poles: Vector, lifetimes: Ints, numeraire: int,
    opening: Vector, closing: Vector, rows: Ints, periods: Ints, scales: Vector,
    shares: Matrix, seeds: Matrix, by_term: Vector,
) -> None:  # fmt: skip
    # This goes path by path, because each path exercises on few dates and a loop over lanes would work through all.
    count = len(poles)
    discounts = np.empty(count)
    weights = np.empty(count)
    tails = np.empty(count)
    exercises, lanes = np.nonzero(shares)
    for taken in range(len(lanes)):
        e = exercises[taken]
        lane = lanes[taken]
        row = rows[e]
        first = periods[e]
        for k in range(min(first, numeraire), count):
            forward = paths[min(row, lifetimes[k]), k, lane]
            discounts[k] = 1.0 / (accruals[k] * (poles[k] + forward))
            weights[k] = accruals[k] * forward * discounts[k]
        swap = 0.0
        deflator = 1.0
        for k in range(count - 1, first - 1, -1):
            tails[k] = (swap - closing[k]) * discounts[k]
            swap = opening[k] + tails[k]
        for k in range(min(first, numeraire), max(first, numeraire)):
            deflator *= discounts[k]
        deflator = deflator if first > numeraire else 1.0 / deflator
        sign = -1.0 if first > numeraire else 1.0
        deflator *= shares[e, lane]
        by_term[2 * count + e] += swap * deflator
        bond = deflator * scales[e]
        for k in range(min(first, numeraire), max(first, numeraire)):
            seeds[min(row, lifetimes[k]), k, lane] += sign * swap * bond * weights[k]
        for k in range(first, count):
            seeds[row, k, lane] -= bond * tails[k] * weights[k]
            by_term[k] += bond
            bond *= discounts[k]
            by_term[count + k] -= bond

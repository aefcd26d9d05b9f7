"""Evolving the shifted forwards of one block of paths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, inlined, kernel
from riskengine.errors import EngineError
from riskengine.simulation.elementary import EXP_LIMIT, exp, single_exp

_SATURATED = 1e12  # a forward above this has a drift weight of one, and must not overflow single precision


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Forwards over consecutive periods, and how they move. Bond k matures where period k starts.

    `loadings [step, forward, factor]` are scaled by the root of each step's length. Forward k moves during the first
    `lifetimes[k]` steps, which never fall with k, and then keeps its value. The numeraire is bond number `numeraire`,
    rolled into the next bond whenever its forward stops: 0 gives the spot measure, and the number of forwards the
    terminal one. `slots` gives each step's place among the random numbers (see `Bridge`).
    """

    forwards: Vector
    accruals: Vector
    shift: float
    times: Vector
    slots: Ints
    loadings: Matrix
    lifetimes: Ints
    numeraire: int = 0

    def __post_init__(self) -> None:
        if not (self.forwards + self.shift > 0).all() or not (self.accruals * self.shift < 1).all():
            raise EngineError(
                f"a shift of {self.shift:.2%} does not suit forwards from {self.forwards.min():.2%} up. "
                "Change lmm.shift."
            )
        sizes = np.sqrt((self.loadings**2).sum(axis=2))
        if not (
            sizes * (1.5 * sizes.sum(axis=1, keepdims=True) + 10 * self.loadings.shape[2] ** 0.5) < EXP_LIMIT
        ).all():
            raise EngineError("the volatilities are too large to simulate. Check their unit.")

    @property
    def fields(self) -> tuple[Vector, Vector, float, Vector, Ints, Matrix, Ints, int]:
        """For a subclass to start from."""
        grid = self.times, self.slots, self.loadings, self.lifetimes
        return self.forwards, self.accruals, self.shift, *grid, self.numeraire

    @property
    def numeraire_value(self) -> float:
        """Today's value of the numeraire, in units of bond 0."""
        return float(1 / np.prod(1 + (self.accruals * self.forwards)[: self.numeraire]))

    @cached_property
    def poles(self) -> Vector:
        """With `x` a shifted forward, its period's growth is `accrual (pole + x)`."""
        return 1 / self.accruals - self.shift

    @property
    def shock_grid(self) -> tuple[Vector, Ints, int]:
        """The times and slots of the steps that take normal numbers, and how many each takes."""
        return self.times, self.slots, self.loadings.shape[2]

    def volatility_levels(self, paths: Matrix) -> Matrix | None:
        """Where volatility is random: `[row, lane]`, its level as a multiple of today's."""
        return None

    def after(self, row: int, slots: Ints) -> "Dynamics":
        """What remains from a row of the paths on."""
        later = self.times[row:] - self.times[row - 1], self.loadings[row:], np.maximum(self.lifetimes - row, 0)
        return replace(self, times=later[0], slots=slots, loadings=later[1], lifetimes=later[2])

    def new_paths(self) -> Matrix:
        """Room for `[step + 1, forward, lane]` shifted forwards. Rows past a forward's lifetime are never written."""
        paths = np.empty((len(self.times) + 1, len(self.forwards), LANES))
        paths[0] = (self.forwards + self.shift)[:, None]
        return paths

    def evolve(self, shocks: Matrix, corrected: bool, paths: Matrix) -> None:
        """Fill `paths`, by predictor-corrector or else log-Euler."""
        rank = (0,) * self.loadings.shape[2]
        _evolve(rank, self.poles, self.loadings, self.lifetimes, self.numeraire, corrected, shocks, paths)


@inlined
def sweep_order(place: int, first: int, pivot: int) -> int:
    """The forward to treat in this place: those below the numeraire's bond downwards from it, then the rest upwards.

    In that order each drift is a running sum of the terms before it.
    """
    return first + pivot - 1 - place if place < pivot else place


@kernel
def _evolve(
    rank: tuple[int, ...], poles: Vector, loadings: Matrix, lifetimes: Ints, numeraire: int, corrected: bool,
    shocks: Matrix, paths: Matrix,
) -> None:  # fmt: skip
    # The length of `rank` is the number of factors. As part of a type it is known to the compiler, which unrolls the
    # loops over factors and can then vectorise those over lanes.
    # Drifts are small, so they are summed in single precision, which takes twice the lanes at a time.
    factors = len(rank)
    singles = loadings.astype(np.float32)
    before = np.empty((factors, LANES), np.float32)
    after = np.empty((factors, LANES), np.float32)
    level = np.empty(LANES, np.float32)
    drift = np.empty(LANES, np.float32)
    weight = np.empty(LANES, np.float32)
    exponent = np.empty(LANES)
    for step in range(len(loadings)):
        first = int(np.searchsorted(lifetimes, step, side="right"))
        pivot = max(numeraire, first)
        draws = shocks[step]
        for place in range(first, len(poles)):
            if place in (first, pivot):
                before[:] = 0.0
                after[:] = 0.0
            i = sweep_order(place, first, pivot)
            old = paths[step, i]
            new = paths[step + 1, i]
            loading = loadings[step, i]
            single = singles[step, i]
            pole = np.float32(poles[i])
            variance = 0.0
            for f in range(factors):
                variance += loading[f] ** 2
            # Below the pivot the sum is subtracted, and leaves out the forward's own term.
            sign = np.float32(-1.0 if place < pivot else 1.0)
            own = np.float32(variance if place < pivot else 0.0)
            for lane in range(LANES):
                shock = -0.5 * variance
                for f in range(factors):
                    shock += loading[f] * draws[f, lane]
                exponent[lane] = shock
                weight[lane] = shock
                level[lane] = min(old[lane], _SATURATED)
            for lane in range(LANES):
                q = level[lane] / (pole + level[lane])
                total = np.float32(0)
                for f in range(factors):
                    running = before[f, lane] + q * single[f]
                    before[f, lane] = running
                    total += single[f] * running
                drift[lane] = sign * total + own * q
            if corrected:
                for lane in range(LANES):
                    predicted = level[lane] * single_exp(weight[lane] + drift[lane])
                    weight[lane] = predicted / (pole + predicted)
                for lane in range(LANES):
                    q = weight[lane]
                    total = np.float32(0)
                    for f in range(factors):
                        running = after[f, lane] + q * single[f]
                        after[f, lane] = running
                        total += single[f] * running
                    drift[lane] = np.float32(0.5) * (drift[lane] + sign * total + own * q)
            for lane in range(LANES):
                new[lane] = old[lane] * exp(exponent[lane] + drift[lane])

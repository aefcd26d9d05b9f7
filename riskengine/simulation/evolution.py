"""The dynamics of the shifted-lognormal LIBOR market model, and the kernel that evolves one block of paths."""

from dataclasses import dataclass, replace

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.caching import cached_property
from riskengine.compiling import LANES, inlined, kernel
from riskengine.errors import EngineError
from riskengine.simulation.elementary import EXP_LIMIT, exp, single_exp

_SATURATED = 1e12  # a forward above this has a drift weight of one, and must not overflow single precision


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Forward rates over consecutive periods, and how they move. Bond k matures where period k starts.

    Attributes:
        forwards: Today's forward rate of each period, as a decimal without the shift.
        accruals: The year fraction of each period.
        shift: The decimal rate that is added to a forward to make it lognormal.
        times: The end of each step, in years from today.
        slots: Each step's place among the random numbers (see `Bridge`).
        loadings: The volatility vectors `[step, forward, factor]` of `ln(forward + shift)`, times the square root of
            each step's length.
        lifetimes: Forward k moves during the first `lifetimes[k]` steps and then keeps its value. They never fall with
            k.
        numeraire: The number of the numeraire bond, which is rolled into the next bond whenever its forward stops. 0
            gives the spot measure, and the number of forwards gives the terminal measure.

    Raises:
        EngineError: If a shifted forward is not positive, the shift reaches one over an accrual, or the loadings are
            large enough to overflow.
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
        """The fields of `Dynamics` in order, to pass as the first arguments of a subclass's constructor."""
        grid = self.times, self.slots, self.loadings, self.lifetimes
        return self.forwards, self.accruals, self.shift, *grid, self.numeraire

    @property
    def numeraire_value(self) -> float:
        """Today's value of the numeraire, in units of bond 0."""
        return float(1 / np.prod(1 + (self.accruals * self.forwards)[: self.numeraire]))

    @cached_property
    def poles(self) -> Vector:
        """Each period's `1/accrual - shift`, so that `1 + accrual forward` is `accrual (pole + shifted forward)`."""
        return 1 / self.accruals - self.shift

    @property
    def shock_grid(self) -> tuple[Vector, Ints, int]:
        """The times and slots of the steps that draw normal numbers, and how many numbers each of them draws."""
        return self.times, self.slots, self.loadings.shape[2]

    def volatility_multipliers(self, paths: Matrix) -> Matrix | None:
        """Return the volatility `[row, lane]` as a multiple of today's, or None where volatility is not stochastic."""
        return None

    def after(self, row: int, slots: Ints) -> "Dynamics":
        """Return the dynamics of the steps after a row of the paths, with time counted from that row and these `slots`.

        Its `forwards` are still today's, so the caller sets row 0 of its paths to the state to start from.
        """
        times = self.times[row:] - self.times[row - 1]
        lifetimes = np.maximum(self.lifetimes - row, 0)
        return replace(self, times=times, slots=slots, loadings=self.loadings[row:], lifetimes=lifetimes)

    def new_paths(self) -> Matrix:
        """Allocate a block's paths `[row, forward, lane]`, with today's shifted forwards in row 0.

        Rows past a forward's lifetime are never written, and must not be read.
        """
        paths = np.empty((len(self.times) + 1, len(self.forwards), LANES))
        paths[0] = (self.forwards + self.shift)[:, None]
        return paths

    def evolve(self, shocks: Matrix, corrected: bool, paths: Matrix) -> None:
        """Simulate one block in place.

        Args:
            shocks: The block's standardised Brownian increments `[step, factor, lane]`.
            corrected: True for the predictor-corrector scheme, False for log-Euler.
            paths: An array from `new_paths`. Row 0 is the starting state, and the later rows are filled.
        """
        rank = (0,) * self.loadings.shape[2]
        _evolve(rank, self.poles, self.loadings, self.lifetimes, self.numeraire, corrected, shocks, paths)


@inlined
def sweep_order(place: int, first: int, pivot: int) -> int:
    """Return the forward to treat at position `place` of a loop over the forwards from `first` on.

    The forwards below `pivot`, the numeraire bond, come first and go downwards from it. The others follow, going
    upwards. In that order each drift is a running sum of the terms before it.
    """
    return first + pivot - 1 - place if place < pivot else place


@kernel
def _evolve(
    rank: tuple[int, ...], poles: Vector, loadings: Matrix, lifetimes: Ints, numeraire: int, corrected: bool,
    shocks: Matrix, paths: Matrix,
) -> None:  # fmt: skip
    """Fill the rows of `paths` after the first. The arguments are those of `Dynamics` and its `evolve`."""
    # The length of `rank` is the number of factors. As part of a type it is known to the compiler, which unrolls the
    # loops over factors and can then vectorise those over lanes.
    # Drifts are small, so they are summed in single precision, which takes twice the lanes at a time.
    factors = len(rank)
    single_loadings = loadings.astype(np.float32)
    start_sums = np.empty((factors, LANES), np.float32)
    end_sums = np.empty((factors, LANES), np.float32)
    start = np.empty(LANES, np.float32)
    drift = np.empty(LANES, np.float32)
    weight = np.empty(LANES, np.float32)
    exponent = np.empty(LANES)
    for step in range(len(loadings)):
        first = int(np.searchsorted(lifetimes, step, side="right"))
        pivot = max(numeraire, first)
        draws = shocks[step]
        for place in range(first, len(poles)):
            if place in (first, pivot):
                start_sums[:] = 0.0
                end_sums[:] = 0.0
            i = sweep_order(place, first, pivot)
            old = paths[step, i]
            new = paths[step + 1, i]
            loading = loadings[step, i]
            single = single_loadings[step, i]
            pole = np.float32(poles[i])
            variance = 0.0
            for f in range(factors):
                variance += loading[f] ** 2
            # Below the pivot the sum is subtracted, and leaves out the forward's own term.
            sign = np.float32(-1.0 if place < pivot else 1.0)
            own_term = np.float32(variance if place < pivot else 0.0)
            for lane in range(LANES):
                shock = -0.5 * variance
                for f in range(factors):
                    shock += loading[f] * draws[f, lane]
                exponent[lane] = shock
                weight[lane] = shock
                start[lane] = min(old[lane], _SATURATED)
            for lane in range(LANES):
                q = start[lane] / (pole + start[lane])
                total = np.float32(0)
                for f in range(factors):
                    running = start_sums[f, lane] + q * single[f]
                    start_sums[f, lane] = running
                    total += single[f] * running
                drift[lane] = sign * total + own_term * q
            if corrected:
                for lane in range(LANES):
                    predicted = start[lane] * single_exp(weight[lane] + drift[lane])
                    weight[lane] = predicted / (pole + predicted)
                for lane in range(LANES):
                    q = weight[lane]
                    total = np.float32(0)
                    for f in range(factors):
                        running = end_sums[f, lane] + q * single[f]
                        end_sums[f, lane] = running
                        total += single[f] * running
                    drift[lane] = np.float32(0.5) * (drift[lane] + sign * total + own_term * q)
            for lane in range(LANES):
                new[lane] = old[lane] * exp(exponent[lane] + drift[lane])

"""The dynamics of the SABR-LMM, with or without mean reversion of the volatility."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, kernel
from riskengine.simulation.divided import HIGHEST, LOWEST, DividedDynamics, fill_drift, project, unit_vector
from riskengine.simulation.elementary import exp, log, rough_exp
from riskengine.simulation.evolution import sweep_order

_MEMORY = 2.0  # years over which the expected volatility is averaged, to give a path's volatility multiplier
_MAX_MULTIPLIER = 1e3


@dataclass(frozen=True, eq=False, kw_only=True)
class SabrDynamics(DividedDynamics):
    """Dynamics in which each forward has a stochastic volatility multiplier k, which starts at one.

    A shifted forward x moves with its loading times `k (x/x_0)^(beta - 1)`, and `dk = kappa (theta - k) dt + h k dz`.
    The part of `dz` that is independent of the forward's own move lies on factors of its own, so that any parameters
    give a valid correlation.

    Attributes:
        beta: The exponent of the shifted forward.
        vol_of_vols: The volatility h `[part, forward]` of each multiplier, times the square root of the part's length.
        phis: The correlation of each forward's `dz` with that forward's own move.
        level_factors: Unit rows `[forward, factor]`, along which the rest of each `dz` lies.
        kappa: The speed of mean reversion, per year.
        theta: The value to which the multipliers revert.
    """

    beta: float
    vol_of_vols: Matrix
    phis: Vector
    level_factors: Matrix
    kappa: float = 0.0
    theta: float = 1.0

    @property
    def shock_grid(self) -> tuple[Vector, Ints, int]:
        """The times and slots of the parts, and how many normal numbers each draws for rates and multipliers."""
        return self.part_times, self.part_slots, self.loadings.shape[2] + self.level_factors.shape[1]

    def new_paths(self) -> Matrix:
        """Allocate a block's paths, with one more column for the mean multiplier of the forwards that just moved."""
        paths = np.ones((len(self.times) + 1, len(self.forwards) + 1, LANES))
        paths[0, :-1] = (self.forwards + self.shift)[:, None]
        return paths

    def volatility_multipliers(self, paths: Matrix) -> Matrix:
        """Return the mean multiplier `[row, lane]` that each path expects over the next `_MEMORY` years."""
        return self.theta + (paths[:, -1] - self.theta) * exprel(-self.kappa * _MEMORY)

    def evolve(self, shocks: Matrix, corrected: bool, paths: Matrix) -> None:
        """Fill `paths` part by part, from `shocks [part, factor, lane]`. `corrected` is ignored."""
        reversions = self.kappa * np.diff(self.part_times, prepend=0)
        sizes = np.maximum(self.vol_of_vols, 1e-6)
        rates = self.forwards + self.shift, self.poles, self.part_loadings, self.lifetimes, self.numeraire, self.beta
        volatility = sizes, self.phis, self.level_factors, np.exp(-reversions), exprel(-reversions), self.theta
        _evolve(*rates, *volatility, shocks, paths)


@kernel
def _evolve(
    starts: Vector, poles: Vector, loadings: Matrix, lifetimes: Ints, numeraire: int, beta: float,
    vol_of_vols: Matrix, phis: Vector, level_factors: Matrix, decays: Vector, mean_decays: Vector, theta: float,
    shocks: Matrix, paths: Matrix,
) -> None:  # fmt: skip
    """Fill the rows of `paths` after the first, by the dynamics of `SabrDynamics`.

    The part of a forward's move that is correlated with its multiplier is integrated exactly, so a single step has the
    skew. The move is then added, with its terms of second order, and at most doubles or wipes out the forward. That
    keeps the forward a martingale, also next to zero. The drift is taken halfway through the moves of the forwards and
    of the multiplier, without which long bonds would gain on the paths with a high volatility.
    """
    count = len(poles)
    factors = loadings.shape[2]
    parts = len(loadings) // (len(paths) - 1)
    forwards = paths[0, :count].copy()
    multipliers = np.ones((count, LANES))
    running = np.empty((factors, LANES))
    direction = np.empty(factors)
    own = np.empty(LANES)
    other = np.empty(LANES)
    growth = np.empty(LANES)
    deviation = np.empty(LANES)
    move = np.empty(LANES)
    midway = np.empty(LANES)
    drift = np.empty(LANES)
    for part in range(len(loadings)):
        first = int(np.searchsorted(lifetimes, part // parts, side="right"))
        pivot = max(numeraire, first)
        decay = decays[part]
        mean_decay = mean_decays[part]
        for place in range(first, count):
            if place in (first, pivot):
                running[:] = 0.0
            i = sweep_order(place, first, pivot)
            x = forwards[i]
            k = multipliers[i]
            h = vol_of_vols[part, i]
            phi = phis[i]
            per_start = 1.0 / starts[i]
            size = unit_vector(loadings[part, i], direction)
            rest = np.sqrt(1.0 - phi * phi)
            unbiased = np.expm1(h * h) / (h * h * (1.0 + np.exp(h * h)))
            per_h = 1.0 / h
            project(direction, shocks[part], 0, own)
            project(level_factors[i], shocks[part], factors, other)
            for lane in range(LANES):
                growth[lane] = exp(h * (phi * own[lane] + rest * other[lane] - 0.5 * h))
            for lane in range(LANES):
                deviation[lane] = exp((beta - 1.0) * log(x[lane] * per_start))
            for lane in range(LANES):
                local = size * (theta + (k[lane] - theta) * mean_decay) * deviation[lane]
                realised = local * np.sqrt(unbiased * (1.0 + growth[lane] ** 2))
                free = rest * own[lane] - phi * other[lane]
                e = min(max(local * phi * (growth[lane] - 1.0) * per_h + realised * rest * free, -1.0), 1.0)
                variance = realised * realised
                # Nearly the mean square of e, once clipped. Next to zero the whole variance keeps the mean better.
                mean_square = variance / np.sqrt(1.0 + 3.2 * variance * variance * min(x[lane] * per_start, 1.0))
                second_order = 0.5 * beta * (e * e - mean_square + 0.5 * (beta - 1.0) * variance * e)
                move[lane] = e + second_order / (1.0 + 16.0 * variance * variance)
                deviation[lane] = min(realised, 1.0)
            pole = poles[i]
            for lane in range(LANES):
                midway[lane] = deviation[lane] * (1.0 + 0.5 * (beta - x[lane] / (pole + x[lane])) * move[lane])
            fill_drift(x, pole, midway, direction, place < pivot, running, drift)
            for lane in range(LANES):
                m = move[lane]
                level_drift = h * phi * drift[lane]
                d = deviation[lane] * drift[lane]
                d *= 1.0 + (beta - 1.0) * m + 0.75 * min(max(beta * d + level_drift, -1.0), 1.0)
                x[lane] = min(max(x[lane] * (1.0 + m) * (1.0 + d + 0.5 * level_drift * m), LOWEST), HIGHEST)
                g = growth[lane] * rough_exp(level_drift)
                k[lane] = min(
                    max(g * decay * k[lane] + 0.5 * theta * (1.0 - decay) * (1.0 + g), LOWEST), _MAX_MULTIPLIER
                )
        if (part + 1) % parts == 0:
            row = paths[(part + 1) // parts]
            row[count] = 0.0
            for i in range(first, count):
                for lane in range(LANES):
                    row[i, lane] = forwards[i, lane]
                    row[count, lane] += multipliers[i, lane] / (count - first)

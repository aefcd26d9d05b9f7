"""Derivatives of a simulated value by one backward sweep over each block, after Giles and Glasserman."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, kernel, lane_sum
from riskengine.simulation.engine import BlockExecutor, Estimate, Simulation
from riskengine.simulation.evolution import sweep_order


class Payoff(Protocol):
    """What a claim pays on one block of paths, deflated to today, and the derivatives of that."""

    def totals(self, paths: Matrix, shocks: Matrix) -> Vector:
        """Return an array of one number: the sum of the deflated payoff over the block's paths."""

    def pull_back(self, paths: Matrix, shocks: Matrix, seeds: Matrix) -> Vector:
        """Return the block's total, followed by its derivatives to the payoff's own terms.

        Each path's derivatives to the logarithms of `paths` are added to `seeds`, which has the shape of `paths`.
        """


@dataclass(frozen=True, slots=True, eq=False)
class Gradient:
    """A simulated value and its derivatives.

    Attributes:
        estimate: The value and its standard error.
        forwards: The derivatives to today's forward rates, with the loadings held fixed.
        loadings: The derivatives `[step, forward, factor]` to the loadings.
        terms: The derivatives to the payoff's own terms, in the order of its `pull_back`.
    """

    estimate: Estimate
    forwards: Vector
    loadings: Matrix
    terms: Vector


def differentiate(simulation: Simulation, payoff: Payoff, executor: BlockExecutor = map) -> Gradient:
    """Value a payoff on the pricing paths, and differentiate that value by the pathwise adjoint method.

    Args:
        simulation: The paths. Its dynamics must be the plain `Dynamics`, whose steps the backward sweep retraces.
        payoff: What is paid on them.
        executor: Runs the batches of blocks, in this process or on a cluster.

    Raises:
        EngineError: If the simulated rates overflow.
    """
    dynamics = simulation.dynamics
    whole = simulation.average(_Sweep(simulation, payoff), executor)
    count = len(dynamics.forwards)
    logs, loadings, own = np.split(whole.values, [count, count + dynamics.loadings.size])
    estimate = Estimate(own[:1], whole.std_errors[-len(own) :][:1])
    forwards = logs / (dynamics.forwards + dynamics.shift)
    return Gradient(estimate, forwards, loadings.reshape(dynamics.loadings.shape), own[1:])


class _Sweep:
    """A `Totals` that gives a block's derivatives to the log forwards and to the loadings, then its `pull_back`."""

    def __init__(self, simulation: Simulation, payoff: Payoff) -> None:
        self.dynamics = simulation.dynamics
        self.payoff = payoff
        self.corrected = simulation.settings.scheme == "predictor_corrector"
        self.seeds: Matrix | None = None  # scratch space, which each sweep leaves zero

    def __call__(self, paths: Matrix, shocks: Matrix) -> Vector:
        dynamics = self.dynamics
        if self.seeds is None:
            self.seeds = np.zeros(paths.shape)
        seeds = self.seeds
        own = self.payoff.pull_back(paths, shocks, seeds)
        by_log = np.empty(len(dynamics.forwards))
        by_loading = np.zeros(dynamics.loadings.shape)
        model = dynamics.poles, dynamics.loadings, dynamics.lifetimes, dynamics.numeraire
        _sweep(
            (0,) * dynamics.loadings.shape[2], *model, 0.5 * self.corrected, shocks, paths, seeds, by_log, by_loading
        )
        return np.concatenate([by_log, by_loading.ravel(), own])


@kernel
def _sweep(
    rank: tuple[int, ...], poles: Vector, loadings: Matrix, lifetimes: Ints, numeraire: int, end_share: float,
    shocks: Matrix, paths: Matrix, seeds: Matrix, by_log: Vector, by_loading: Matrix,
) -> None:  # fmt: skip
    """Carry `seeds` back through the steps into `by_log` and `by_loading`, summed over lanes, and leave them zero.

    `end_share` is the share of the drift that is taken at a step's end. The corrected forwards stand in for the
    predicted ones there, which saves repeating the prediction and changes a derivative by a few parts in 100,000.
    """
    factors = len(rank)
    count = len(poles)
    adjoints = np.zeros((count, LANES))  # derivatives to the logarithms of the shifted forwards in the current row
    early_q = np.empty((count, LANES))
    late_q = np.empty((count, LANES))
    # On each side of the pivot, `*_sum` are the drifts' running sums and `*_back` the running sums of their
    # derivatives, which go in the opposite order. `early_*` belong to a step's start and `late_*` to its end.
    early_sum = np.empty((factors, LANES))
    late_sum = np.empty((factors, LANES))
    early_back = np.empty((factors, LANES))
    late_back = np.empty((factors, LANES))
    parts = np.empty((factors, LANES))
    by_drift = np.empty(LANES)
    by_shock = np.empty(LANES)
    for step in range(len(loadings) - 1, -1, -1):
        first = int(np.searchsorted(lifetimes, step, side="right"))
        pivot = max(numeraire, first)
        draws = shocks[step]
        early_q, late_q = late_q, early_q
        for begin, end, sign in ((first, pivot, -1.0), (pivot, count, 1.0)):
            if begin == end:
                continue
            early_sum[:] = 0.0
            late_sum[:] = 0.0
            early_back[:] = 0.0
            late_back[:] = 0.0
            for place in range(begin, end):
                i = sweep_order(place, first, pivot)
                old = paths[step, i]
                new = paths[step + 1, i]
                seed = seeds[step + 1, i]
                adjoint = adjoints[i]
                q0 = early_q[i]
                q1 = late_q[i]
                pole = poles[i]
                loading = loadings[step, i]
                if lifetimes[i] == step + 1:
                    for lane in range(LANES):
                        q1[lane] = new[lane] / (pole + new[lane])
                for lane in range(LANES):
                    q0[lane] = old[lane] / (pole + old[lane])
                    adjoint[lane] += seed[lane]
                    seed[lane] = 0.0
                for f in range(factors):
                    size = loading[f]
                    for lane in range(LANES):
                        early_sum[f, lane] += q0[lane] * size
                        late_sum[f, lane] += q1[lane] * size
            for place in range(end - 1, begin - 1, -1):
                i = sweep_order(place, first, pivot)
                q0 = early_q[i]
                q1 = late_q[i]
                adjoint = adjoints[i]
                loading = loadings[step, i]
                below = 0.5 * (1 - sign)
                own = 0.0
                for f in range(factors):
                    own += below * loading[f] ** 2
                for lane in range(LANES):
                    y = end_share * adjoint[lane]
                    q = q1[lane]
                    total = 0.0
                    for f in range(factors):
                        running = late_back[f, lane] + y * loading[f]
                        late_back[f, lane] = running
                        total += loading[f] * running
                    by_shock[lane] = adjoint[lane] + (sign * total + own * y) * q * (1.0 - q)
                    by_drift[lane] = by_shock[lane] - y
                for f in range(factors):
                    size = loading[f]
                    for lane in range(LANES):
                        y = end_share * adjoint[lane]
                        q = q1[lane]
                        running = late_sum[f, lane]
                        late_sum[f, lane] = running - q * size
                        drift = sign * (y * running + q * late_back[f, lane]) + 2 * below * size * y * q
                        parts[f, lane] = drift + by_shock[lane] * (draws[f, lane] - size)
                for lane in range(LANES):
                    y = by_drift[lane]
                    q = q0[lane]
                    total = 0.0
                    for f in range(factors):
                        running = early_back[f, lane] + y * loading[f]
                        early_back[f, lane] = running
                        total += loading[f] * running
                    adjoint[lane] = by_shock[lane] + (sign * total + own * y) * q * (1.0 - q)
                for f in range(factors):
                    size = loading[f]
                    for lane in range(LANES):
                        y = by_drift[lane]
                        q = q0[lane]
                        running = early_sum[f, lane]
                        early_sum[f, lane] = running - q * size
                        parts[f, lane] += sign * (y * running + q * early_back[f, lane]) + 2 * below * size * y * q
                    by_loading[step, i, f] = lane_sum(parts[f])
    for i in range(count):
        by_log[i] = lane_sum(adjoints[i]) + lane_sum(seeds[0, i])
        seeds[0, i] = 0.0

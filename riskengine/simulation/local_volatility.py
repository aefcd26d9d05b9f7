"""The dynamics of the local volatility that gives each forward a lognormal mixture under its own measure."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, kernel
from riskengine.simulation.divided import HIGHEST, LOWEST, DividedDynamics, fill_drift, project, unit_vector
from riskengine.simulation.elementary import exp, log, rough_exp
from riskengine.simulation.evolution import sweep_order


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureDynamics(DividedDynamics):
    """Local-volatility dynamics under which each shifted forward is distributed as a mixture of lognormals.

    Attributes:
        weights: The probability of each component.
        scales: The multiples `[forward, component]` of the loadings that give each component's volatility.
    """

    weights: Vector
    scales: Matrix

    def evolve(self, shocks: Matrix, corrected: bool, paths: Matrix) -> None:
        """Fill `paths` by one log-Euler step a part, from `shocks [part, factor, lane]`. `corrected` is ignored."""
        _evolve(
            self.poles, self.part_loadings, self.lifetimes, self.numeraire, self.weights, self.scales, shocks, paths
        )


@kernel
def _evolve(
    poles: Vector, loadings: Matrix, lifetimes: Ints, numeraire: int, weights: Vector, scales: Matrix,
    shocks: Matrix, paths: Matrix,
) -> None:  # fmt: skip
    count = len(poles)
    factors = loadings.shape[2]
    parts = len(loadings) // (len(paths) - 1)
    forwards = paths[0].copy()
    variances = np.zeros(count)
    running = np.empty((factors, LANES))
    direction = np.empty(factors)
    own = np.empty(LANES)
    logs = np.empty(LANES)
    total = np.empty(LANES)
    deviation = np.empty(LANES)
    drift = np.empty(LANES)
    for part in range(len(loadings)):
        first = int(np.searchsorted(lifetimes, part // parts, side="right"))
        pivot = max(numeraire, first)
        for place in range(first, count):
            if place in (first, pivot):
                running[:] = 0.0
            i = sweep_order(place, first, pivot)
            x = forwards[i]
            size = unit_vector(loadings[part, i], direction)
            per_start = 1.0 / paths[0, i, 0]
            project(direction, shocks[part], 0, own)
            for lane in range(LANES):
                logs[lane] = log(x[lane] * per_start)
                total[lane] = 0.0
                deviation[lane] = 0.0
            for c in range(len(weights)):
                # At the very start the densities say nothing yet, and the components count by their weights.
                scale = scales[i, c]
                variance = scales[i, c] ** 2 * variances[i]
                height = weights[c] / scale if variance > 0 else weights[c]
                steepness = -0.5 / variance if variance > 0 else 0.0
                for lane in range(LANES):
                    density = height * rough_exp(max(steepness * (logs[lane] + 0.5 * variance) ** 2, -600.0))
                    total[lane] += density
                    deviation[lane] += density * scale * scale
            variances[i] += size * size
            for lane in range(LANES):
                deviation[lane] = size * np.sqrt(deviation[lane] / total[lane])
            fill_drift(x, poles[i], deviation, direction, place < pivot, running, drift)
            for lane in range(LANES):
                s = deviation[lane]
                x[lane] = min(max(x[lane] * exp(s * (own[lane] + drift[lane] - 0.5 * s)), LOWEST), HIGHEST)
        if (part + 1) % parts == 0:
            paths[(part + 1) // parts, first:] = forwards[first:]

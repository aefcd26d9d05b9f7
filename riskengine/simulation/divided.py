"""What dynamics share whose volatility depends on the path, and which therefore need short steps."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, inlined
from riskengine.simulation.evolution import Dynamics

# Shifted forwards stay between these. The lower one stands for absorption. A path that reaches the upper one, 10,000%,
# has next to no weight under the spot measure.
LOWEST = 1e-12
HIGHEST = 100.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DividedDynamics(Dynamics):
    """Each step is taken in equally many parts, with loadings of their own. Paths hold whole steps only."""

    part_times: Vector
    part_slots: Ints
    part_loadings: Matrix

    @property
    def shock_grid(self) -> tuple[Vector, Ints, int]:
        return self.part_times, self.part_slots, self.loadings.shape[2]


@inlined
def unit_vector(loading: Vector, out: Vector) -> float:
    """Returns the loading's length."""
    size = np.sqrt((loading * loading).sum())
    out[:] = loading / max(size, 1e-300)
    return size


@inlined
def project(direction: Vector, draws: Matrix, first: int, out: Vector) -> None:
    """The normal number along a direction, among the draws from number `first` on."""
    out[:] = 0.0
    for f in range(len(direction)):
        weight = direction[f]
        draw = draws[first + f]
        for lane in range(LANES):
            out[lane] += weight * draw[lane]


@inlined
def fill_drift(
    forward: Vector, pole: float, deviation: Vector, direction: Vector, below: bool, running: Matrix, out: Vector
) -> None:
    """What the measure adds to a forward's normal number. Forwards come in `sweep_order`, and share `running`."""
    out[:] = 0.0
    for f in range(len(direction)):
        weight = direction[f]
        total = running[f]
        for lane in range(LANES):
            before = total[lane]
            total[lane] = before + weight * deviation[lane] * forward[lane] / (pole + forward[lane])
            out[lane] += weight * (-before if below else total[lane])

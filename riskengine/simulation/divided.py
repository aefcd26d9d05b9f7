"""The parts shared by dynamics whose volatility depends on the path, and which therefore need short steps."""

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
    """Dynamics that take every step in the same number of parts. The paths hold whole steps only.

    Attributes:
        part_times: The end of each part, in years.
        part_slots: Each part's place among the random numbers.
        part_loadings: The loadings `[part, forward, factor]`, times the square root of each part's length.
    """

    part_times: Vector
    part_slots: Ints
    part_loadings: Matrix

    @property
    def shock_grid(self) -> tuple[Vector, Ints, int]:
        """The times and slots of the parts, and the number of normal numbers that each part draws."""
        return self.part_times, self.part_slots, self.loadings.shape[2]


@inlined
def unit_vector(loading: Vector, out: Vector) -> float:
    """Write the direction of `loading` into `out` and return its length. A zero loading gives zeros."""
    size = np.sqrt((loading * loading).sum())
    out[:] = loading / max(size, 1e-300)
    return size


@inlined
def project(direction: Vector, draws: Matrix, first: int, out: Vector) -> None:
    """Write each lane's normal number along a unit `direction` into `out`.

    The direction's components apply to the rows of `draws [factor, lane]` from row `first` on.
    """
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
    """Write the drift that the measure adds to one forward's normal number into `out [lane]`.

    Call it for the forwards in `sweep_order`.

    Args:
        forward: The shifted forward in each lane.
        pole: The forward's entry in `Dynamics.poles`.
        deviation: The standard deviation of its logarithm over this part of a step, in each lane.
        direction: The unit vector of its loading.
        below: Whether it lies below the numeraire bond.
        running: The running sum `[factor, lane]` that the forwards on one side of that bond share. This forward's term
            is added to it.
        out: The array to fill.
    """
    out[:] = 0.0
    for f in range(len(direction)):
        weight = direction[f]
        total = running[f]
        for lane in range(LANES):
            before = total[lane]
            total[lane] = before + weight * deviation[lane] * forward[lane] / (pole + forward[lane])
            out[lane] += weight * (-before if below else total[lane])

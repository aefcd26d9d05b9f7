"""LMM paths: 40 forwards, 40 steps, 3 factors, predictor-corrector, random numbers included."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Ratio, require_same, timed
from benchmarks.quantlib_driver import run_driver
from riskengine.arrays import Matrix, Vector
from riskengine.lmm.correlation import exponential_correlation
from riskengine.lmm.rank import reduce_by_zeroing
from riskengine.settings import SimulationSettings
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics

_PATHS = 2**16


def regular_dynamics(count: int, accrual: float) -> Dynamics:
    """Lognormal forwards with a volatility of 20%, one fixing at the end of each step."""
    steps = np.arange(1, count + 1)
    factors = reduce_by_zeroing(exponential_correlation(accrual * steps, 0.5, 0.1), 3)
    loadings = np.tile(0.2 * accrual**0.5 * factors, (count, 1, 1))
    forwards, accruals = np.linspace(0.03, 0.045, count), np.full(count, accrual)
    return Dynamics(forwards, accruals, 0.0, accrual * steps, bisection_slots(count), loadings, steps)


def run() -> Iterator[Ratio]:
    dynamics = regular_dynamics(40, 0.25)

    def last_bond(paths: Matrix, shocks: Matrix) -> Vector:
        fixings = paths[dynamics.lifetimes, dynamics.lifetimes - 1]
        return (1 / (1 + 0.25 * fixings).prod(axis=0)).sum(keepdims=True)

    ours, estimate = timed(lambda: Simulation(dynamics, SimulationSettings(paths=_PATHS)).average(last_bond))
    theirs, value, error = min(run_driver(dynamics, "paths", kind, _PATHS) for kind in ("mersenne", "sobol"))
    require_same("the last bond", estimate.values[0], value, 4 * error)
    evidence = (
        f"{1e6 * ours / _PATHS:.2f} against {1e6 * theirs / _PATHS:.1f} microseconds a path; "
        f"last bond {estimate.values[0]:.5f} and {value:.5f}"
    )
    yield Ratio("speed over QuantLib's C++", theirs / ours, 10, evidence)

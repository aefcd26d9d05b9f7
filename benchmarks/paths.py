"""LMM paths: 40 forwards, 40 steps, 3 factors, predictor-corrector, random numbers included."""

from collections.abc import Iterator

import numpy as np

from benchmarks.financepy_driver import run_financepy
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
    loadings = (
        0.2 * accrual**0.5 * factors[np.maximum(steps - steps[:, None], 0)]
    )  # by the time left, as FinancePy needs
    forwards = np.linspace(0.03, 0.045, count)
    accruals = np.full(count, accrual)
    return Dynamics(forwards, accruals, 0.0, accrual * steps, bisection_slots(count), loadings, steps)


def run() -> Iterator[Ratio]:
    dynamics = regular_dynamics(40, 0.25)

    def bond_and_caplet(paths: Matrix, shocks: Matrix) -> Vector:
        fixings = paths[dynamics.lifetimes, dynamics.lifetimes - 1]
        bonds = 1 / (1 + 0.25 * fixings).prod(axis=0)
        return np.array([bonds.sum(), bonds @ np.maximum(fixings[-1] - dynamics.forwards[-1], 0)])

    seconds, estimate = timed(lambda: Simulation(dynamics, SimulationSettings(paths=_PATHS)).average(bond_and_caplet))

    def beside(
        peer: str, target: float, what: str, ours: float, paths: int, theirs: tuple[float, float, float]
    ) -> Ratio:
        require_same(what, ours, theirs[1], 4 * theirs[2])
        here = 1e6 * seconds / _PATHS
        there = 1e6 * theirs[0] / paths
        evidence = f"{here:.2f} against {there:.1f} microseconds a path; {what} {ours:.5f} and {theirs[1]:.5f}"
        return Ratio(f"speed over {peer}", there / here, target, evidence)

    quickest = min(run_driver(dynamics, "paths", kind, _PATHS) for kind in ("mersenne", "sobol"))
    yield beside("QuantLib's C++", 10, "the last bond", estimate.values[0], _PATHS, quickest)
    yield beside(
        "FinancePy", 35, "the last caplet", estimate.values[1], _PATHS // 4, run_financepy(dynamics, _PATHS // 4)
    )

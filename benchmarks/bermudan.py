"""A payer Bermudan with 20 half-yearly exercise dates and 3 factors. Both sides fit their rule on 4,096 paths."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Ratio, require_same, timed
from benchmarks.paths import regular_dynamics
from benchmarks.quantlib_driver import run_driver
from riskengine.settings import SimulationSettings
from riskengine.simulation.engine import Estimate, Simulation
from riskengine.simulation.regression import train
from riskengine.simulation.swap_option import SwapOption

_COUNT = 20
_STRIKE = 0.038
_TRAINING = 4096


def _price(paths: int, numbers: str, seed: int = 1) -> Estimate:
    dynamics = regular_dynamics(_COUNT, 0.5)
    ones = np.ones(_COUNT)
    settings = SimulationSettings.model_validate(
        {"paths": paths, "training_paths": _TRAINING, "numbers": numbers, "seed": seed}
    )
    simulation = Simulation(dynamics, settings)
    option = SwapOption(dynamics, ones, ones + 0.5 * _STRIKE, dynamics.lifetimes, np.arange(_COUNT), ones)
    return simulation.average(train(option, simulation).totals)


def run() -> Iterator[Ratio]:
    """QuantLib's Sobol numbers are not scrambled and so give no standard error. It uses its Mersenne twister."""
    dynamics = regular_dynamics(_COUNT, 0.5)
    trial = 2**15
    spread = run_driver(dynamics, "bermudan", trial, _TRAINING, _STRIKE)[2] * trial**0.5
    for numbers, paths, target in (("sobol", 8192, 15), ("pseudo", 2**16, None)):
        # Over several seeds, since one run's standard error is itself uncertain by a fifth.
        error = float(np.sqrt(np.mean([_price(paths, numbers, seed).std_errors ** 2 for seed in range(16)])))
        ours, estimate = timed(lambda paths=paths, numbers=numbers: _price(paths, numbers))
        needed = round((spread / error) ** 2)
        theirs, value, their_error = run_driver(dynamics, "bermudan", needed, _TRAINING, _STRIKE)
        require_same("the price", estimate.values[0], value, 4 * np.hypot(error, their_error) + 0.005 * value)
        evidence = (
            f"{1e4 * estimate.values[0]:.1f} +- {1e4 * error:.2f} bp in {ours:.3f} s on {paths:,} paths, against "
            f"{1e4 * value:.1f} +- {1e4 * their_error:.2f} in {theirs:.2f} s on {needed:,}"
        )
        yield Ratio(
            f"speed over QuantLib's C++ to one standard error, with {numbers} numbers", theirs / ours, target, evidence
        )

"""Compilation of the simulation's kernels before the work that needs them starts."""

import numpy as np

from riskengine.settings import SimulationSettings
from riskengine.simulation.adjoint import differentiate
from riskengine.simulation.controlled import train_controlled
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.frozen_swaps import FrozenLegs, FrozenSwaps
from riskengine.simulation.regression import train
from riskengine.simulation.swap_option import SwapOption


def warm_up(factors: int, is_matched: bool) -> None:
    """Differentiate a tiny Bermudan, which leaves the kernels for this many factors in the cache on disk.

    If it `is_matched`, it has the control variates of one that is matched to its Europeans.
    """
    ones = np.ones(2)
    counts = np.arange(2)
    dynamics = Dynamics(0.03 * ones, ones, 0.0, ones.cumsum(), counts, np.full((2, 2, factors), 0.05), 1 + counts)
    simulation = Simulation(dynamics, SimulationSettings(paths=1, training_paths=256))
    option = SwapOption(dynamics, ones, 1.03 * ones, 1 + counts, counts, ones)
    if is_matched:
        legs = FrozenLegs.of(dynamics.forwards, ones, 0.0, (option.opening, option.closing, ones), counts, 1.0)
        swaps = FrozenSwaps(legs, dynamics, option.rows, 1.0)
        differentiate(simulation, train_controlled(option, swaps, 0.03, simulation))
    else:
        differentiate(simulation, train(option, simulation))

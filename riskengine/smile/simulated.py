"""Smiles by simulation, to hold the formulas against."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.formulas.lambda_sabr import LambdaSabr
from riskengine.lmm.model import LiborModel
from riskengine.settings import SimulationSettings
from riskengine.simulation.engine import Estimate, Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout
from riskengine.smile.model import SmileModel
from riskengine.smile.sabr_lmm import SabrLmm


@dataclass(frozen=True, slots=True, eq=False)
class _Swaptions:
    dynamics: Dynamics
    strikes: Vector
    sides: Vector

    def __call__(self, paths: Matrix, shocks: Matrix) -> Vector:
        dynamics = self.dynamics
        accruals = self.dynamics.accruals
        growth = 1 + accruals[:, None] * (paths[-1, : len(accruals)] - dynamics.shift)
        bonds = np.cumprod(np.vstack([np.ones_like(growth[0]), 1 / growth]), axis=0)
        bonds /= bonds[dynamics.numeraire]
        payers = bonds[0] - bonds[-1] - np.outer(self.strikes, accruals @ bonds[1:])
        return np.maximum(self.sides[:, None] * payers, 0).sum(axis=1)


def swaption_prices(
    model: SmileModel, layout: Layout, strikes: Vector, sides: Vector, settings: SimulationSettings, substeps: int
) -> Estimate:
    """In annuities, of options on the swap of a `Layout.european`."""
    annuity = float(layout.accruals @ np.cumprod(1 / (1 + layout.accruals * layout.forwards)))
    return Estimate.total(
        (
            weight * dynamics.numeraire_value / annuity,
            Simulation(dynamics, settings).average(_Swaptions(dynamics, strikes, sides)),
        )
        for weight, dynamics in model.scenarios(layout, substeps)
    )


def simulate_sabr(
    sabr: LambdaSabr, forward: float, strikes: Vector, time: float, sides: Vector, paths: int = 2**16,
    steps_a_year: int = 32, seed: int = 1,
) -> Estimate:  # fmt: skip
    """Undiscounted calls (side 1) or puts (-1) under (lambda-)SABR. The forward is absorbed at minus the shift."""
    one = np.ones((1, 1))
    level = sabr.alpha * (forward + sabr.shift) ** (sabr.beta - 1)
    base = LiborModel(sabr.shift, forward * one[0], np.array([0, time]), level * one, one)
    model = SabrLmm(base, sabr.beta, sabr.nu * one, sabr.rho * one[0], one, sabr.kappa, sabr.theta / sabr.alpha)
    # As the forward of one period, under that period's own measure.
    layout = Layout.european(np.array([0.0, 1.0]), one[0], base.forwards, time)._replace(numeraire=1)
    return swaption_prices(model, layout, strikes, sides, SimulationSettings(paths=paths, seed=seed), steps_a_year)

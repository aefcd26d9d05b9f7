"""Option prices by simulation of a smile model, against which its formulas are checked."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from riskengine.arrays import Matrix, Vector
from riskengine.blas import one_blas_thread
from riskengine.formulas.lambda_sabr import LambdaSabr
from riskengine.lmm.model import LiborModel
from riskengine.settings import SimulationSettings
from riskengine.simulation.engine import Estimate, Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout
from riskengine.smile.model import SmileModel
from riskengine.smile.normal_sabr import normal_sabr_prices
from riskengine.smile.sabr_lmm import SabrLmm

_WILD = 2.0  # the variance of the volatility's logarithm, above which calls are valued through puts


@dataclass(frozen=True, slots=True, eq=False)
class _Swaptions:
    """The deflated payoffs of swaptions at several strikes, summed over a block of paths."""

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


@one_blas_thread()
def swaption_prices(
    model: SmileModel, layout: Layout, strikes: Vector, sides: Vector, settings: SimulationSettings, substeps: int
) -> Estimate:
    """Simulate European swaptions under a smile model.

    Args:
        model: The smile model.
        layout: The underlying swap and the expiry, from `Layout.european`.
        strikes: The strikes, as decimals.
        sides: For each strike, 1 for a payer or -1 for a receiver.
        settings: The simulation's paths, seed and random numbers.
        substeps: The number of parts that each step is cut into.

    Returns:
        The price at each strike divided by the annuity, with its standard error.
    """
    annuity = float(layout.accruals @ np.cumprod(1 / (1 + layout.accruals * layout.forwards)))
    return Estimate.total(
        (
            weight * dynamics.numeraire_value / annuity,
            Simulation(dynamics, settings).average(_Swaptions(dynamics, strikes, sides)),
        )
        for weight, dynamics in model.scenarios(layout, substeps)
    )


@one_blas_thread()
def simulate_sabr(
    sabr: LambdaSabr, forward: float, strikes: Vector, time: float, sides: Vector, paths: int = 2**16,
    steps_a_year: int = 32, seed: int = 1,
) -> Estimate:  # fmt: skip
    """Simulate European options on one forward under SABR or lambda-SABR.

    At beta 0 the forward is free to take any value, and the shift plays no part, as in the formulas. Otherwise it is
    absorbed at minus the shift.

    Args:
        sabr: The model's parameters.
        forward: Today's forward, as a decimal.
        strikes: The strikes, as decimals.
        time: The years to the expiry.
        sides: For each strike, 1 for a call or -1 for a put.
        paths: The number of paths.
        steps_a_year: The number of steps in each year, and in any part of a year that remains.
        seed: The seed of the random numbers.

    Returns:
        The undiscounted price at each strike, with its standard error.
    """
    if sabr.beta == 0:
        return normal_sabr_prices(sabr, strikes - forward, time, sides, paths, steps_a_year, seed)
    one = np.ones((1, 1))
    level = sabr.alpha * (forward + sabr.shift) ** (sabr.beta - 1)
    base = LiborModel(sabr.shift, forward * one[0], np.array([0, time]), level * one, one)
    model = SabrLmm(base, sabr.beta, sabr.nu * one, sabr.rho * one[0], one, sabr.kappa, sabr.theta / sabr.alpha)
    # The rate is simulated as the forward of one period, under that period's own measure.
    layout = Layout.european(np.array([0.0, 1.0]), one[0], base.forwards, time)._replace(numeraire=1)
    # Over a long time much of a call's value lies on paths too rare to be drawn. A put is bounded, and parity holds.
    is_wild = sabr.nu**2 * time * exprel(-2 * sabr.kappa * time) > _WILD
    simulated = np.full(len(strikes), -1.0) if is_wild else sides
    prices = swaption_prices(
        model, layout, strikes, simulated, SimulationSettings(paths=paths, seed=seed), steps_a_year
    )
    return Estimate(prices.values + (sides != simulated) * (forward - strikes), prices.std_errors)

"""Options on swaps in the LMM."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.market.curve import Curve
from riskengine.pricing.paths import PathPricer
from riskengine.products.claims import Simulated
from riskengine.simulation.duality import duality_gap
from riskengine.simulation.engine import Estimate, Simulation
from riskengine.simulation.layout import Steps
from riskengine.simulation.regression import ExerciseRule, train
from riskengine.simulation.swap_option import SwapOption


class SimulatedPricer(PathPricer):
    def __init__(self, claims: Sequence[Simulated], day: date) -> None:
        (self.claim,) = claims
        ahead = [exercise for exercise in self.claim.exercises if exercise.day > day]
        self.coupons = coupons = self.claim.swap.coupons[ahead[0].period :]
        self.periods = np.array([exercise.period - ahead[0].period for exercise in ahead])
        self.expiries = years_from(day, [exercise.day for exercise in ahead])
        self.paid = years_from(day, [exercise.paid_on or exercise.day for exercise in ahead])
        self.payments = years_from(day, coupons.payments)
        steps = Steps.through(self.expiries, len(self.claim.exercises))
        lifetimes = steps.rows[np.searchsorted(self.periods, np.arange(len(coupons)), side="right") - 1]
        super().__init__(
            years_from(day, np.append(coupons.starts, coupons.ends[-1])), coupons.accruals, steps, lifetimes
        )

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        swap = self.claim.swap
        sizes = self.coupons.notionals * np.exp(curve.log_discount(self.payments)) / bonds[..., 1:]
        return (
            swap.side * sizes,
            swap.side * sizes * (1 + swap.strike * self.coupons.fixed_accruals),
            self.delays(curve),
        )

    def delays(self, curve: Curve) -> Vector:
        """A cash settlement earns no interest between exercise and payment."""
        return np.exp(curve.log_discount(self.paid) - curve.log_discount(self.expiries))

    def gap_to_upper_bound(self, market: Market) -> Estimate:
        simulation, rule = self.prepare(market)
        assert isinstance(rule, ExerciseRule)
        return duality_gap(rule, simulation)

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> ExerciseRule:
        opening, closing, delays = terms
        option = SwapOption(simulation.dynamics, opening, closing, self.steps.rows, self.periods, delays)
        return train(option, simulation, self.claim.optional)

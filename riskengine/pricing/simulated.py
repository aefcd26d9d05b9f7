"""Options on swaps in the LMM, each simulated on its own periods and exercise dates."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.market.curve import Curve
from riskengine.market.slopes import Slopes
from riskengine.pricing.pricer import Values
from riskengine.products.claims import Simulated
from riskengine.simulation.adjoint import differentiate
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Simulation, Spread
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.regression import ExerciseRule, train
from riskengine.simulation.swap_option import SwapOption

_STEP = 1e-8


class SimulatedPricer:
    """The numeraire starts as the bond to the first period, so no forward before that period is simulated.

    Steps end on the exercise dates, and on dates whole years before the first of them. These stay put as the valuation
    date moves, and so do their random numbers.
    """

    simulates: ClassVar[bool] = True

    def __init__(self, claims: Sequence[Simulated], day: date) -> None:
        (self.claim,) = claims
        exercises = self.claim.exercises
        ahead = [exercise for exercise in exercises if exercise.day > day]
        self.coupons = self.claim.swap.coupons[ahead[0].period :]
        self.periods = np.array([exercise.period - ahead[0].period for exercise in ahead])
        self.expiries = years_from(day, [exercise.day for exercise in ahead])
        self.paid = years_from(day, [exercise.paid_on or exercise.day for exercise in ahead])
        years_before = np.arange(((exercises[0].day - day).days - 1) // 365, 0, -1)
        self.times = np.append(self.expiries[0] - years_before, self.expiries)
        self.slots = np.append(len(exercises) - 1 + years_before, bisection_slots(len(exercises))[-len(ahead) :])
        self.rows = len(years_before) + 1 + np.arange(len(ahead))
        self.lifetimes = self.rows[np.searchsorted(self.periods, np.arange(len(self.coupons)), side="right") - 1]
        self.period_times = years_from(day, np.append(self.coupons.starts, self.coupons.ends[-1]))
        self.payments = years_from(day, self.coupons.payments)
        self._values: dict[LiborModel, Values] = {}  # many moves, such as those of the smile, leave the model alone

    def value(self, market: Market, spread: Spread) -> Values:
        if (model := market.lmm.model) not in self._values:
            simulation, rule = self.prepare(market)
            estimate = simulation.average(rule.totals, spread)
            self._values[model] = Values(estimate.values, estimate.std_errors)
        return self._values[model]

    def slopes(self, market: Market, spread: Spread) -> Slopes:
        model, accruals = market.lmm.model, self.coupons.accruals
        simulation, rule = self.prepare(market)
        gradient = differentiate(simulation, rule, spread)
        self._values[model] = Values(gradient.estimate.values, gradient.estimate.std_errors)
        # The few numbers that a simulation takes from the curve are cheap to work out for every pillar's move at once.
        count = len(market.curve.pillars)
        forwards, *terms = self._from_curve(market, market.curve.moved(_STEP * np.eye(count + 1, count, -1)))
        weights = growth_weights(forwards, accruals, model.shift)
        by_weight = -(gradient.loadings * simulation.dynamics.loadings).sum(axis=(0, 2)) / weights[0]
        inputs = np.hstack([forwards, weights, *terms])
        by_curve = (inputs[1:] - inputs[0]) @ np.concatenate([gradient.forwards, by_weight, gradient.terms]) / _STEP
        by_growth = model.pull_back(self.period_times, weights[0], self.times, gradient.loadings)
        return market.lmm_slopes.pull_back(by_growth).plus(by_curve)

    def prepare(self, market: Market) -> tuple[Simulation, ExerciseRule]:
        option = self.option(market)
        simulation = Simulation(option.dynamics, market.settings.simulation)
        return simulation, train(option, simulation, self.claim.optional)

    def option(self, market: Market) -> SwapOption:
        model, accruals = market.lmm.model, self.coupons.accruals
        forwards, opening, closing, scales = self._from_curve(market, market.curve)
        loadings = model.loadings(self.period_times, growth_weights(forwards, accruals, model.shift), self.times)
        grid = self.times, self.slots, loadings, self.lifetimes
        dynamics = Dynamics(forwards, accruals, model.shift, *grid, self._numeraire(market))
        return SwapOption(dynamics, opening, closing, self.rows, self.periods, scales)

    def _from_curve(self, market: Market, curve: Curve) -> tuple[Vector, Vector, Vector, Vector]:
        """The forwards and the option's terms, on one curve or a stack of them."""
        swap, accruals, logs = self.claim.swap, self.coupons.accruals, curve.log_discount(self.period_times)
        # The few days from a period's end to its payment, and from an exercise to its cash, earn today's forward rate.
        lags = swap.side * np.exp(curve.log_discount(self.payments) - logs[..., 1:])
        delays = curve.log_discount(self.paid) - curve.log_discount(self.expiries)
        scales = np.exp(logs[..., [self._numeraire(market)]] + delays)
        return np.expm1(-np.diff(logs)) / accruals, lags, lags * (1 + swap.strike * accruals), scales

    def _numeraire(self, market: Market) -> int:
        return len(self.coupons) if market.settings.simulation.measure == "terminal" else 0

"""Options on swaps in the LMM, each simulated on its own periods and exercise dates."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.lmm.model import growth_weights
from riskengine.market.legs import Legs
from riskengine.pricing.pricer import Values
from riskengine.products.claims import Simulated
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Simulation, Spread
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.regression import ExerciseRule, train
from riskengine.simulation.swap_option import SwapOption


class SimulatedPricer:
    """The numeraire starts as the bond to the first period, so no forward before that period is simulated.

    Steps end on the exercise dates, and on dates whole years before the first of them. These stay put as the valuation
    date moves, and so do their random numbers.
    """

    together: ClassVar[bool] = False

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

    def value(self, market: Market, spread: Spread) -> Values:
        simulation, rule = self.prepare(market)
        estimate = simulation.average(rule.totals, spread)
        return Values(estimate.values, estimate.std_errors)

    def prepare(self, market: Market) -> tuple[Simulation, ExerciseRule]:
        option = self.option(market)
        simulation = Simulation(option.dynamics, market.settings.simulation)
        return simulation, train(option, simulation, self.claim.optional)

    def option(self, market: Market) -> SwapOption:
        model, curve, swap = market.lmm.model, market.curve, self.claim.swap
        legs, accruals = Legs(self.coupons, curve), self.coupons.accruals
        period_times = np.append(legs.times[0], legs.times[1, -1])
        logs = curve.log_discount(period_times)
        bonds, forwards = np.exp(logs), np.expm1(-np.diff(logs)) / accruals
        loadings = model.loadings(period_times, growth_weights(forwards, accruals, model.shift), self.times)
        numeraire = len(forwards) if market.settings.simulation.measure == "terminal" else 0
        dynamics = Dynamics(
            forwards, accruals, model.shift, self.times, self.slots, loadings, self.lifetimes, numeraire
        )
        # The few days from a period's end to its payment, and from an exercise to its cash, earn today's forward rate.
        lags = swap.side * legs.paid / bonds[1:]
        scales = bonds[numeraire] * np.exp(curve.log_discount(self.paid) - curve.log_discount(self.expiries))
        return SwapOption(dynamics, lags, lags * (1 + swap.strike * accruals), self.rows, self.periods, scales)

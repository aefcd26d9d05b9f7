"""Swaps and options on swaps, on the LMM's paths."""

from collections.abc import Sequence
from datetime import date
from typing import Any, ClassVar

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import as_dates, years_from
from riskengine.dates.periods import Periods
from riskengine.market.curve import Curve
from riskengine.pricing.bond_weights import BondWeights, simulation_grid, with_yearly_steps
from riskengine.pricing.paths import PathPricer
from riskengine.products.claims import Exercise, Swap, Swaption
from riskengine.simulation.duality import duality_gap
from riskengine.simulation.engine import Estimate, Simulation
from riskengine.simulation.layout import Steps
from riskengine.simulation.regression import ExerciseRule, train
from riskengine.simulation.swap_option import SwapOption


class ExercisePricer(PathPricer):
    """Values the right to enter what remains of some periods, on one of the exercise dates that lie ahead.

    A subclass's `terms` say what each period is worth: `opening` of the bond to its start, less `closing` of the
    bond to its end, and then the `delays`.

    Args:
        grid: The consecutive periods that are simulated. Those before the first exercise ahead are left out.
        exercises: All the claim's exercises, past ones included.

    Attributes:
        optional: Whether exercising is a right, and not a duty on the first date.
    """

    optional: ClassVar[bool] = True

    def __init__(self, claims: Sequence[Any], day: date, grid: Periods, exercises: Sequence[Exercise]) -> None:
        ahead = [exercise for exercise in exercises if exercise.day > day]
        self.start = ahead[0].start
        self.grid = grid = grid[grid.ends > np.datetime64(self.start)]
        self.first_periods = np.searchsorted(grid.starts, as_dates([exercise.start for exercise in ahead]))
        self.expiries = years_from(day, [exercise.day for exercise in ahead])
        self.paid = years_from(day, [exercise.paid_on or exercise.day for exercise in ahead])
        self.payments = years_from(day, grid.payments)
        # Exercise dates that are years apart get steps in between. Those are events too, so their numbers stay put.
        events = with_yearly_steps([exercise.day for exercise in exercises])
        later = [each for each in events if each > day]
        steps = Steps.through(years_from(day, later), len(events))
        steps = steps._replace(rows=steps.rows[[later.index(exercise.day) for exercise in ahead]])
        lifetimes = steps.rows[np.searchsorted(self.first_periods, np.arange(len(grid)), side="right") - 1]
        period_times = years_from(day, np.append(grid.starts, grid.ends[-1]))
        super().__init__(claims, day, period_times, grid.accruals, steps, lifetimes)

    def delays(self, curve: Curve) -> Vector:
        """The factor that each exercise loses because a cash settlement earns no interest until it is paid."""
        return np.exp(curve.log_discount(self.paid) - curve.log_discount(self.expiries))

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> ExerciseRule:
        """The exercise rule, fitted on training paths of its own."""
        opening, closing, delays = terms
        option = SwapOption(simulation.dynamics, opening, closing, self.steps.rows, self.first_periods, delays)
        return train(option, simulation, self.optional)

    def gap_to_upper_bound(self, market: Market) -> Estimate:
        """How far the value can lie below the true one, by Andersen and Broadie's nested simulation."""
        simulation, rule = self.prepare(market)
        assert isinstance(rule, ExerciseRule)
        return duality_gap(rule, simulation)


class SimulatedSwaptionPricer(ExercisePricer):
    """Values a European or a Bermudan. Each leg is a set of weights on the model's bonds, fixed at today's curve."""

    def __init__(self, claims: Sequence[Swaption], day: date) -> None:
        (claim,) = claims
        super().__init__(claims, day, simulation_grid(claim.swap.floating, claim.exercises), claim.exercises)
        self.weights = BondWeights(claim.swap.after(self.start), self.grid, day)

    def fixed_so_far(self, market: Market) -> Vector:
        """The growth by any rates that are observed before an exercise, and are past."""
        return self.weights.rates.accrued(market.history.fixings)

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """Each period's weights on the bonds to its start and its end, and each exercise's delay."""
        return *self.weights.on(curve, market.history.fixings, bonds), self.delays(curve)


class SimulatedSwapPricer(SimulatedSwaptionPricer):
    """Values a swap that has yet to fix, as the duty to enter it on its first fixing date."""

    optional = False

    def __init__(self, claims: Sequence[Swap], day: date) -> None:
        (swap,) = claims
        periods = swap.floating.periods
        entry = Exercise(periods.fixings[0].item(), periods.starts[0].item())
        super().__init__([Swaption(swap.index, swap, (entry,))], day)

"""What all claims that are valued on the LMM's paths share. Each is simulated on its own periods and dates."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from riskengine.arrays import Ints, Vector
from riskengine.calibration import Market
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.market.curve import Curve
from riskengine.market.slopes import Slopes
from riskengine.pricing.pricer import Values
from riskengine.simulation.adjoint import Payoff, differentiate
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Simulation, Spread
from riskengine.simulation.evolution import Dynamics

_STEP = 1e-8


class Steps(NamedTuple):
    """`rows` are those of the paths at the events that lie ahead."""

    times: Vector
    slots: Ints
    rows: Ints

    @classmethod
    def through(cls, ahead: Vector, count: int) -> "Steps":
        """To the last of `count` events, which are so many years ahead, and to whole years before the first of all.

        These dates stay put as the valuation date moves, and so do their random numbers.
        """
        years_before = np.arange(np.ceil(ahead[0] - 1e-9) - 1 if len(ahead) == count else 0, 0, -1).astype(np.int64)
        slots = np.append(count - 1 + years_before, bisection_slots(count)[-len(ahead) :])
        return cls(np.append(ahead[0] - years_before, ahead), slots, len(years_before) + 1 + np.arange(len(ahead)))


class PathPricer(ABC):
    """The numeraire starts as the bond to the first period, so no forward before that period is simulated."""

    simulates: ClassVar[bool] = True

    def __init__(self, period_times: Vector, accruals: Vector, steps: Steps, lifetimes: Ints) -> None:
        self.period_times, self.accruals, self.steps, self.lifetimes = period_times, accruals, steps, lifetimes
        # Many moves, such as those of the smile, leave both the model and the terms alone.
        self._values: dict[tuple[LiborModel, bytes], Values] = {}

    @abstractmethod
    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The payoff's numbers that depend on the curve, which may be a stack of curves, in the order of its adjoint.

        `bonds` are the projection curve's discount factors at `period_times`, in today's numeraires. What is paid at
        another time or discounted on another curve is worth today's ratio to one of them.
        """

    @abstractmethod
    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> Payoff: ...

    def value(self, market: Market, spread: Spread) -> Values:
        if (key := self._key(market)) not in self._values:
            simulation, payoff = self.prepare(market)
            estimate = simulation.average(payoff.totals, spread)
            self._values[key] = Values(estimate.values, estimate.std_errors)
        return self._values[key]

    def slopes(self, market: Market, spread: Spread) -> Slopes:
        model, (simulation, payoff) = market.lmm.model, self.prepare(market)
        gradient = differentiate(simulation, payoff, spread)
        self._values[self._key(market)] = Values(gradient.estimate.values, gradient.estimate.std_errors)
        # The few numbers that a simulation takes from the curve are cheap to work out for every pillar's move at once.
        count = len(market.curve.pillars)
        forwards, terms = self._from_curve(market, market.curve.moved(_STEP * np.eye(count + 1, count, -1)))
        weights = growth_weights(forwards, self.accruals, model.shift)
        by_weight = -(gradient.loadings * simulation.dynamics.loadings).sum(axis=(0, 2)) / weights[0]
        inputs = np.hstack([forwards, weights, *(np.broadcast_to(term, (count + 1, term.shape[-1])) for term in terms)])
        by_curve = (inputs[1:] - inputs[0]) @ np.concatenate([gradient.forwards, by_weight, gradient.terms]) / _STEP
        by_growth = model.pull_back(self.period_times, weights[0], self.steps.times, gradient.loadings)
        return market.lmm_slopes.pull_back(by_growth).plus(by_curve)

    def prepare(self, market: Market) -> tuple[Simulation, Payoff]:
        model, (forwards, terms), (times, slots, _) = (
            market.lmm.model,
            self._from_curve(market, market.curve),
            self.steps,
        )
        loadings = model.loadings(self.period_times, growth_weights(forwards, self.accruals, model.shift), times)
        grid = times, slots, loadings, self.lifetimes, self._numeraire(market)
        simulation = Simulation(Dynamics(forwards, self.accruals, model.shift, *grid), market.settings.simulation)
        return simulation, self.payoff(market, simulation, terms)

    def _key(self, market: Market) -> tuple[LiborModel, bytes]:
        return market.lmm.model, self.fixed_so_far(market).tobytes()

    def fixed_so_far(self, market: Market) -> Vector:
        """Whatever the payoff takes from past fixings."""
        return np.empty(0)

    def _from_curve(self, market: Market, curve: Curve) -> tuple[Vector, tuple[Vector, ...]]:
        logs = curve.log_projection(self.period_times)
        bonds = np.exp(logs - logs[..., [self._numeraire(market)]])
        return np.expm1(-np.diff(logs)) / self.accruals, self.terms(market, curve, bonds)

    def _numeraire(self, market: Market) -> int:
        return len(self.accruals) if market.settings.simulation.measure == "terminal" else 0

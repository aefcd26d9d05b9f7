"""What all claims that are valued on the LMM's paths share. Each is simulated on its own periods and dates."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.calibration import Market
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.pricing.pricer import Values
from riskengine.simulation.adjoint import Gradient, Payoff, differentiate
from riskengine.simulation.engine import BlockExecutor, Estimate, Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout, Steps
from riskengine.smile.model import SmileModel

_STEP = 1e-8


MOMENT = 1e-9  # in years: a rate that fixes today is simulated for this long


class PathPricer(ABC):
    """The numeraire starts as the bond to the first period, so no forward before that period is simulated."""

    simulates: ClassVar[bool] = True
    by_formula = False

    def __init__(self, period_times: Vector, accruals: Vector, steps: Steps, lifetimes: Ints) -> None:
        self.period_times = period_times
        self.accruals = accruals
        self.steps = steps
        self.lifetimes = lifetimes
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

    def formula(self, dynamics: Dynamics, terms: tuple[Vector, ...]) -> tuple[float, Matrix]:
        """Where there is one: the value, and its derivatives to the loadings."""
        raise NotImplementedError

    def folded(self, gradient: Gradient, dynamics: Dynamics) -> Gradient:
        """With any terms that the payoff took from the loadings turned into derivatives to those."""
        return gradient

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        if self.by_formula:
            forwards, terms = self._from_curve(market, market.curve)
            return Values(np.array([self.formula(self._dynamics(market, forwards), terms)[0]]))
        if (key := self._key(market)) not in self._values:
            simulation, payoff = self.prepare(market)
            estimate = simulation.average(payoff.totals, spread)
            self._values[key] = Values(estimate.values, estimate.std_errors)
        return self._values[key]

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        # The few numbers that a simulation takes from the curve are cheap to work out for every pillar's move at once.
        model = market.lmm.model
        count = len(market.curve.pillars)
        forwards, terms = self._from_curve(market, market.curve.moved(_STEP * np.eye(count + 1, count, -1)))
        terms = tuple(np.broadcast_to(term, (count + 1, term.shape[-1])) for term in terms)
        if self.by_formula:
            dynamics = self._dynamics(market, forwards[0])
            results = [
                self.formula(replace(dynamics, forwards=row), tuple(own))
                for row, *own in zip(forwards, *terms, strict=True)
            ]
            changes = np.array([value for value, _ in results[1:]]) - results[0][0]
            by_loading = results[0][1]
        else:
            simulation, payoff = self.prepare(market)
            dynamics = simulation.dynamics
            gradient = self.folded(differentiate(simulation, payoff, spread), dynamics)
            inputs = np.hstack([forwards, *terms])
            self._values[self._key(market)] = Values(gradient.estimate.values, gradient.estimate.std_errors)
            changes = (inputs[1:] - inputs[0]) @ np.append(gradient.forwards, gradient.terms)
            by_loading = gradient.loadings
        weights = growth_weights(forwards, self.accruals, model.shift)
        changes = changes - (weights[1:] / weights[0] - 1) @ (by_loading * dynamics.loadings).sum(axis=(0, 2))
        by_growth = model.pull_back(self.period_times, weights[0], self.steps.times, by_loading)
        return market.lmm_jacobian.pull_back(by_growth).plus(changes / _STEP)

    def prepare(self, market: Market) -> tuple[Simulation, Payoff]:
        forwards, terms = self._from_curve(market, market.curve)
        simulation = Simulation(self._dynamics(market, forwards), market.settings.simulation)
        return simulation, self.payoff(market, simulation, terms)

    def simulate(self, market: Market, model: SmileModel, spread: BlockExecutor) -> Values:
        """The value under a smile model instead."""
        forwards, terms = self._from_curve(market, market.curve)
        settings = market.settings
        estimates = []
        for weight, dynamics in model.scenarios(self._layout(market, forwards), settings.smile.substeps):
            simulation = Simulation(dynamics, settings.simulation)
            estimates.append((weight, simulation.average(self.payoff(market, simulation, terms).totals, spread)))
        whole = Estimate.total(estimates)
        return Values(whole.values, whole.std_errors)

    def _dynamics(self, market: Market, forwards: Vector) -> Dynamics:
        return self._layout(market, forwards).dynamics(market.lmm.model)

    def _layout(self, market: Market, forwards: Vector) -> Layout:
        return Layout(self.period_times, self.accruals, forwards, self.steps, self.lifetimes, self._numeraire(market))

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
        return len(self.accruals) if market.settings.simulation.measure == "terminal" and not self.by_formula else 0

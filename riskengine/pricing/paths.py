"""What all claims that are valued in the LMM share. Each is simulated on its own periods and dates."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.calibration import Market
from riskengine.lmm.model import growth_weights
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.pricing.pricer import IndexPricer, Values
from riskengine.simulation.adjoint import Gradient, Payoff, differentiate
from riskengine.simulation.engine import BlockExecutor, Estimate, Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout, Steps
from riskengine.smile.model import SmileModel

_STEP = 1e-8
MOMENT = 1e-9  # in years: a rate that fixes today is simulated for this long


class PathPricer(IndexPricer):
    """Values one claim on the LMM's paths.

    The numeraire starts as the bond to the first period, so no forward before that period is simulated.

    Args:
        claims, day: The one claim, and the valuation date.
        period_times: The years to the start of each simulated period, and to the end of the last.
        accruals: Each period's accrual.
        steps: The dates that the paths step through.
        lifetimes: For each period, the row of the paths at which its forward stops moving.
    """

    uses_lmm = True
    volatilities = ("swaption", "cap")

    def __init__(
        self, claims: Sequence[Any], day: date, period_times: Vector, accruals: Vector, steps: Steps, lifetimes: Ints
    ) -> None:
        super().__init__(claims, day)
        self.period_times = period_times
        self.accruals = accruals
        self.steps = steps
        self.lifetimes = lifetimes
        # Many moves, such as those of the smile, leave both the model and the terms alone.
        self._values: dict[Hashable, Values] = {}

    @abstractmethod
    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The payoff's numbers that depend on the curve, which may be a stack of curves, in the order of its adjoint.

        `bonds` are the projection curve's discount factors at `period_times`, in today's numeraires. What is paid at
        another time or discounted on another curve is worth today's ratio to one of them.
        """

    @abstractmethod
    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> Payoff:
        """What the claim pays on a block of that simulation's paths, given its `terms`."""

    def fixed_so_far(self, market: Market) -> Vector:
        """Whatever the payoff takes from past fixings."""
        return np.empty(0)

    def folded(self, gradient: Gradient, dynamics: Dynamics) -> Gradient:
        """The gradient, with any terms that the payoff took from the loadings turned into derivatives to those."""
        return gradient

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The mean of the payoff over the paths, and its standard error."""
        if (key := self._key(market)) not in self._values:
            simulation, payoff = self.prepare(market)
            estimate = simulation.average(payoff.totals, executor)
            self._values[key] = Values(estimate.values, estimate.std_errors)
        return self._values[key]

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives, by one backward sweep over the paths and then through the LMM's calibration."""
        forwards, terms = self._on_moved_curves(market)
        changes, loadings, by_loading = self._differentiated(market, forwards, terms, executor)
        return self._through_model(market, forwards, market.lmm.model.shift, changes, loadings, by_loading)

    def prepare(self, market: Market) -> tuple[Simulation, Payoff]:
        """The simulation of the claim's periods in the market's LMM, and the payoff on it."""
        forwards, terms = self._from_curve(market, market.curve)
        simulation = Simulation(self._dynamics(market, forwards), market.settings.simulation, keeps_shocks=True)
        return simulation, self.payoff(market, simulation, terms)

    def simulate(self, market: Market, model: SmileModel, executor: BlockExecutor) -> Values:
        """The claim's value under a smile model, in place of the plain LMM."""
        forwards, terms = self._from_curve(market, market.curve)
        settings = market.settings
        estimates = []
        for weight, dynamics in model.scenarios(self._layout(market, forwards), settings.smile.substeps):
            simulation = Simulation(dynamics, settings.simulation)
            estimates.append((weight, simulation.average(self.payoff(market, simulation, terms).totals, executor)))
        whole = Estimate.total(estimates)
        return Values(whole.values, whole.std_errors)

    def _on_moved_curves(self, market: Market) -> tuple[Matrix, tuple[Matrix, ...]]:
        """The forwards and the terms on the market's curve, and in further rows after a slight move of each pillar."""
        count = len(market.curve.pillars)
        # The few numbers that a simulation takes from the curve are cheap to work out for every pillar's move at once.
        forwards, terms = self._from_curve(market, market.curve.moved(_STEP * np.eye(count + 1, count, -1)))
        return forwards, tuple(np.broadcast_to(term, (count + 1, term.shape[-1])) for term in terms)

    def _through_model(
        self, market: Market, forwards: Matrix, shift: float, changes: Vector, loadings: Matrix, by_loading: Matrix
    ) -> MarketJacobian:
        """The derivatives to the market, from the results of `_differentiated` in a simulation with this `shift`."""
        weights = growth_weights(forwards, self.accruals, shift)
        changes = changes - (weights[1:] / weights[0] - 1) @ (by_loading * loadings).sum(axis=(0, 2))
        by_growth = market.lmm.model.pull_back(self.period_times, weights[0], self.steps.times, by_loading)
        return market.lmm_jacobian.pull_back(by_growth).plus(changes / _STEP)

    def _differentiated(
        self, market: Market, forwards: Matrix, terms: tuple[Matrix, ...], executor: BlockExecutor
    ) -> tuple[Vector, Matrix, Matrix]:
        """The value's change from the first row of `forwards` and `terms` to each later one, with the loadings held.

        Then the loadings, and the value's derivatives to them.
        """
        simulation, payoff = self.prepare(market)
        gradient = self.folded(differentiate(simulation, payoff, executor), simulation.dynamics)
        self._values[self._key(market)] = Values(gradient.estimate.values, gradient.estimate.std_errors)
        inputs = np.hstack([forwards, *terms])
        changes = (inputs[1:] - inputs[0]) @ np.append(gradient.forwards, gradient.terms)
        return changes, simulation.dynamics.loadings, gradient.loadings

    def _dynamics(self, market: Market, forwards: Vector) -> Dynamics:
        return self._layout(market, forwards).dynamics(market.lmm.model)

    def _layout(self, market: Market, forwards: Vector) -> Layout:
        return Layout(self.period_times, self.accruals, forwards, self.steps, self.lifetimes, self._numeraire(market))

    def _key(self, market: Market) -> Hashable:
        return market.lmm.model, self.fixed_so_far(market).tobytes()

    def _from_curve(self, market: Market, curve: Curve) -> tuple[Vector, tuple[Vector, ...]]:
        logs = curve.log_projection(self.period_times)
        bonds = np.exp(logs - logs[..., [self._numeraire(market)]])
        return np.expm1(-np.diff(logs)) / self.accruals, self.terms(market, curve, bonds)

    def _numeraire(self, market: Market) -> int:
        return len(self.accruals) if market.settings.simulation.measure == "terminal" else 0


class LmmFormulaPricer(PathPricer):
    """Values one claim by a formula in the loadings that a simulation of it would have."""

    @abstractmethod
    def formula(self, dynamics: Dynamics, terms: tuple[Vector, ...]) -> tuple[float, Matrix]:
        """The value, and its derivatives `[step, period, factor]` to the loadings."""

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The formula's value."""
        forwards, terms = self._from_curve(market, market.curve)
        return Values(np.array([self.formula(self._dynamics(market, forwards), terms)[0]]))

    def _differentiated(
        self, market: Market, forwards: Matrix, terms: tuple[Matrix, ...], executor: BlockExecutor
    ) -> tuple[Vector, Matrix, Matrix]:
        dynamics = self._dynamics(market, forwards[0])
        (base, by_loading), *moved = [
            self.formula(replace(dynamics, forwards=row), tuple(own))
            for row, *own in zip(forwards, *terms, strict=True)
        ]
        return np.array([value for value, _ in moved]) - base, dynamics.loadings, by_loading

    def _numeraire(self, market: Market) -> int:
        return 0

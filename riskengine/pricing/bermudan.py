"""Bermudans, matched to their co-terminal Europeans at their own strike.

The date's LMM is fitted at the money. For each Bermudan its loadings are scaled until the co-terminals come close to
the cube's prices. What is left between the cube's price of each and its simulated one is then added, in the amount that
the Bermudan's hedge holds of it (Hagan's adjusters).
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.caching import cached_property
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.lmm.model import growth_weights
from riskengine.market.jacobian import MarketJacobian
from riskengine.pricing.european import EuropeanPricer
from riskengine.pricing.pricer import Values
from riskengine.pricing.simulated import SimulatedSwaptionPricer
from riskengine.products.claims import Swaption
from riskengine.products.coterminals import coterminals, equivalent_tenor, has_coterminals
from riskengine.simulation.adjoint import Payoff, differentiate
from riskengine.simulation.controlled import ControlledBermudan, train_controlled
from riskengine.simulation.engine import BlockExecutor, Estimate, Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.frozen_swaps import FrozenLegs, FrozenSwaps
from riskengine.simulation.matching import Match, match
from riskengine.simulation.swap_option import SwapOption

# A trade's shift keeps its strike at least so far above the lowest rate that its paths can reach, and at least so far
# for each year to its end. Any closer, and the volatility that matches the strike makes high rates explode.
_LEAST_SHIFTED_STRIKE = 0.02
_LEAST_A_YEAR = 0.0025


def coterminal_pricer(claim: Swaption, day: date) -> EuropeanPricer:
    """The pricer of a Bermudan's co-terminals. Where the notional changes, each has its `equivalent_tenor`."""
    europeans = coterminals(claim, day)
    pricer = EuropeanPricer(europeans, day)
    if np.ptp(claim.swap.floating.periods.notionals):
        pricer.tenors = np.array([equivalent_tenor(each.swap) for each in europeans])
    return pricer


@dataclass(frozen=True, slots=True, eq=False)
class _Matched:
    """A Bermudan on one market, ready to simulate.

    Attributes:
        prices: The co-terminals' prices on the cube.
        rotation: What the model's factors were turned by.
    """

    prices: Vector
    rotation: Matrix
    match: Match
    swaps: FrozenSwaps
    simulation: Simulation
    payoff: ControlledBermudan

    def values(self, simulated: Estimate) -> Values:
        """The Bermudan's value, given the mean of `payoff`. No estimate below the best co-terminal can be right."""
        by_formula = self.swaps.options(self.swaps.variances.sum(axis=0)).price
        value = simulated.values + self.payoff.errors.amounts @ (self.prices - by_formula)
        return Values(np.maximum(value, self.prices.max()), simulated.std_errors)


class BermudanPricer(SimulatedSwaptionPricer):
    """Values a Bermudan so that it agrees with the cube, under the spot measure and with control variates.

    With `bermudan.calibration = "atm"`, or with no swaption quotes, it is simulated in the date's LMM as that stands.
    So is one whose fixed leg pays less often than yearly.
    """

    def __init__(self, claims: Sequence[Swaption], day: date) -> None:
        super().__init__(claims, day)
        swap = claims[0].swap
        self._can_match = has_coterminals(swap)
        self.side = swap.floating.sign
        self.strike = (swap.fixed.rate - swap.floating.spread) / swap.floating.gearing

    @cached_property
    def europeans(self) -> EuropeanPricer:
        """The pricer of the co-terminals."""
        return coterminal_pricer(self.claims[0], self.day)

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The value and its standard error. With one exercise date ahead, it is that European's."""
        if not self._is_matched(market):
            return super().value_on(market, executor)
        if len(self.expiries) == 1:
            return self.europeans.value_on(market, executor)
        if (key := self._key(market)) not in self._values:
            matched = self._matched(market)
            self._values[key] = matched.values(matched.simulation.average(matched.payoff.totals, executor))
        return self._values[key]

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives, by one backward sweep and then through the match, the cube and the LMM's calibration."""
        if not self._is_matched(market):
            return super().jacobian_on(market, executor)
        europeans = self.europeans.jacobian_on(market, executor)
        if len(self.expiries) == 1:
            return europeans
        matched = self._matched(market)
        swaps = matched.swaps
        gradient = differentiate(matched.simulation, matched.payoff, executor)
        values = self._values[self._key(market)] = matched.values(gradient.estimate)
        if (best := matched.prices == values.values).any():
            return europeans.combined(best[None] / best.sum())
        by_term, by_loading, by_value, by_vector = matched.payoff.unpacked(gradient)

        # The value holds some of each European at the cube's price less Black's: in the hedge, and through the scales.
        hedge = matched.payoff.errors.amounts
        with_hedge = by_loading + swaps.pull_back(by_vector - swaps.option_derivatives(hedge)[1])[1]
        amounts = hedge + matched.match.pull_back((with_hedge * swaps.dynamics.loadings).sum(axis=(1, 2)))
        black_by_value, black_by_vector = swaps.option_derivatives(amounts)
        by_exposure, through_swaps = swaps.pull_back(by_vector - black_by_vector)
        by_loading += through_swaps

        forwards, terms = self._on_moved_curves(market)
        legs = FrozenLegs.of(forwards, self.accruals, swaps.dynamics.shift, terms, self.first_periods, self.side)
        inputs = np.hstack([forwards, *terms, *(each.reshape(len(forwards), -1) for each in legs)])
        by_input = gradient.forwards, by_term, self.side * by_value - black_by_value, by_exposure
        changes = (inputs[1:] - inputs[0]) @ np.concatenate(by_input, axis=None)
        scales = matched.match.scales
        loadings = swaps.dynamics.loadings / scales @ matched.rotation.T
        by_loading = by_loading * scales @ matched.rotation.T
        own = self._through_model(market, forwards, swaps.dynamics.shift, changes, loadings, by_loading)
        return own + europeans.combined(amounts[None])

    def prepare(self, market: Market) -> tuple[Simulation, Payoff]:
        """The simulation with the trade's own loadings, and the exercise rule on it."""
        if not self._is_matched(market):
            return super().prepare(market)
        matched = self._matched(market)
        return matched.simulation, matched.payoff.rule

    def _is_matched(self, market: Market) -> bool:
        return self._can_match and market.settings.bermudan.calibration == "strike" and len(market.quotes.swaptions) > 0

    def _numeraire(self, market: Market) -> int:
        return 0 if self._is_matched(market) else super()._numeraire(market)

    def _key(self, market: Market) -> Hashable:
        return super()._key(market), market.cube if self._is_matched(market) else None

    def _matched(self, market: Market) -> _Matched:
        model = market.lmm.model
        shift = max(model.shift, max(_LEAST_SHIFTED_STRIKE, _LEAST_A_YEAR * self.period_times[-1]) - self.strike)
        forwards, terms = self._from_curve(market, market.curve)
        legs = FrozenLegs.of(forwards, self.accruals, shift, terms, self.first_periods, self.side)
        weights = growth_weights(forwards, self.accruals, shift)
        rotation = _onto_first_axis(model.coverage(self.period_times[:1], self.period_times[-1:])[0] @ model.factors)
        loadings = model.loadings(self.period_times, weights, self.steps.times) @ rotation
        plain = Dynamics(forwards, self.accruals, shift, self.steps.times, self.steps.slots, loadings, self.lifetimes)
        if not (legs.values > 0).all():
            raise EngineError(f"a shift of {shift:.2%} does not suit its strike and spread. Raise lmm.shift.")
        prices = self.europeans.value_on(market, map).values
        found = match(FrozenSwaps(legs, plain, self.steps.rows, self.side), prices)
        dynamics = replace(plain, loadings=loadings * found.scales)
        swaps = FrozenSwaps(legs, dynamics, self.steps.rows, self.side)
        opening, closing, delays = terms
        option = SwapOption(dynamics, opening, closing, self.steps.rows, self.first_periods, delays)
        simulation = Simulation(dynamics, market.settings.simulation, keeps_shocks=True)
        payoff = train_controlled(option, swaps, self.strike + shift, simulation)
        return _Matched(prices, rotation, found, swaps, simulation, payoff)


def _onto_first_axis(direction: Vector) -> Matrix:
    """The reflection that lays a direction along the first factor, which has the best of the Sobol numbers."""
    normal = direction / np.linalg.norm(direction)
    normal[0] += np.copysign(1.0, normal[0])
    return 2 * np.outer(normal, normal) / (normal @ normal) - np.eye(len(normal))

"""Short-rate futures, with the convexity adjustment that the curve uses."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.market.convexity import Convexity, convexity
from riskengine.market.jacobian import MarketJacobian
from riskengine.market_set import MarketSet
from riskengine.pricing.legs import FloatingBatch
from riskengine.pricing.pricer import IndexPricer, ProjectedFlows, Values
from riskengine.products.claims import Future
from riskengine.simulation.engine import BlockExecutor


class FuturePricer(IndexPricer):
    """Values the margin since the trade, `accrual (futures rate - strike)` for a payer. Margin is not discounted."""

    def __init__(self, claims: Sequence[Future], day: date) -> None:
        super().__init__(claims, day)
        self.coupons = FloatingBatch([claim.leg for claim in claims], np.arange(len(claims)), len(claims), day)
        self.sizes = self.coupons.signs * self.coupons.sizes
        self.strikes = np.array([claim.strike for claim in claims])
        self.periods = sorted({claim.period for claim in claims})
        places = {period: place for place, period in enumerate(self.periods)}
        self.places = np.array([places[claim.period] for claim in claims])

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """Each future's margin at the price that the curve gives for it."""
        return Values(self.sizes * (self._rates(market) - self.strikes))

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the forecast."""
        by_curve = self.coupons.by_forecast(market, self.sizes * self._convexity(market).scales)
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))

    def projected(self, markets: MarketSet) -> list[ProjectedFlows]:
        """The final settlement of each, with its period, its futures rate and a discount factor of one."""
        rates = self._rates(markets[self.index.name])
        periods = self.coupons.periods
        amounts = self.sizes * (rates - self.strikes)
        legs = ["settlement"] * len(rates)
        return [ProjectedFlows(periods.owners, legs, periods.payments, amounts, np.ones(len(rates)), periods, rates)]

    def _rates(self, market: Market) -> Vector:
        return self._convexity(market).futures_rates(self.coupons.rates(market))

    def _convexity(self, market: Market) -> Convexity:
        scales, offsets = convexity(self.index, self.periods, market.quotes, market.settings.curve.convexity)
        return Convexity(scales[self.places], offsets[self.places])

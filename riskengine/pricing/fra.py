"""Forward rate agreements, at the forward rate and with no convexity."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.market.jacobian import MarketJacobian
from riskengine.market_set import MarketSet
from riskengine.pricing.legs import FloatingBatch
from riskengine.pricing.pricer import IndexPricer, ProjectedFlows, Values
from riskengine.products.claims import Fra
from riskengine.simulation.engine import BlockExecutor


class FraPricer(IndexPricer):
    """Values `accrual (rate - strike) / (1 + accrual rate)`, paid at the period's start."""

    def __init__(self, claims: Sequence[Fra], day: date) -> None:
        super().__init__(claims, day)
        self.coupons = FloatingBatch([claim.leg for claim in claims], np.arange(len(claims)), len(claims), day)
        self.accruals = self.coupons.periods.accruals
        self.strikes = np.array([claim.strike for claim in claims])

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """Each settlement amount at the forecast rate, discounted."""
        return Values(self._amounts(self.coupons.rates(market)) * self._discounts(market))

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the forecast and the discount factor."""
        rates = self.coupons.rates(market)
        discounts = self._discounts(market)
        by_rate = (
            self.coupons.signs * self.accruals * (1 + self.accruals * self.strikes) / (1 + self.accruals * rates) ** 2
        )
        by_curve = self.coupons.by_forecast(market, by_rate * discounts)
        by_curve += self.coupons.by_discounting(market.curve, self._amounts(rates) * discounts)
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))

    def projected(self, markets: MarketSet) -> list[ProjectedFlows]:
        """The one settlement amount of each, with its period and its forecast rate."""
        market = markets[self.index.name]
        rates = self.coupons.rates(market)
        periods = self.coupons.periods
        amounts = self._amounts(rates)
        return [
            ProjectedFlows(
                self.coupons.owners,
                ["settlement"] * len(rates),
                periods.payments,
                amounts,
                self._discounts(market),
                periods,
                rates,
            )
        ]

    def _amounts(self, rates: Vector) -> Vector:
        return self.coupons.signs * self.accruals * (rates - self.strikes) / (1 + self.accruals * rates)

    def _discounts(self, market: Market) -> Vector:
        return np.exp(market.curve.log_discount(self.coupons.times))

"""Payments and swaps, which need only the curve and the fixings."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.schedule import Coupons
from riskengine.market.legs import Legs
from riskengine.market.slopes import Slopes
from riskengine.pricing.pricer import Values
from riskengine.products.claims import Payment, Swap
from riskengine.simulation.engine import Spread


class PaymentPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[Payment], day: date) -> None:
        self.times = years_from(day, [claim.day for claim in claims])
        self.amounts = np.array([claim.amount for claim in claims])

    def value(self, market: Market, spread: Spread) -> Values:
        return Values(self.amounts * np.exp(market.curve.log_discount(self.times)))

    def slopes(self, market: Market, spread: Spread) -> Slopes:
        by_curve = market.curve.pull_back_each(self.times, self.value(market, spread).values)
        return Slopes.of_curve(by_curve, len(market.quotes.volatilities))


class SwapPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[Swap], day: date) -> None:
        coupons = Coupons.join([claim.coupons for claim in claims])
        self.coupons = coupons[coupons.payments > np.datetime64(day)]
        self.strikes = np.array([claim.strike for claim in claims])
        self.sides = np.array([claim.side for claim in claims])
        self.delays = years_from(day, [claim.paid_on or day for claim in claims])

    def value(self, market: Market, spread: Spread) -> Values:
        delay = np.exp(market.curve.log_discount(self.delays))
        return Values(self.sides * self._legs(market).payer_values(self.strikes) * delay)

    def slopes(self, market: Market, spread: Spread) -> Slopes:
        legs, scales = self._legs(market), self.sides * np.exp(market.curve.log_discount(self.delays))
        by_delay = market.curve.pull_back_each(self.delays, scales * legs.payer_values(self.strikes))
        return Slopes.of_curve(
            legs.pull_back(scales, -scales * self.strikes) + by_delay, len(market.quotes.volatilities)
        )

    def _legs(self, market: Market) -> Legs:
        accrued = market.history.fixings.accrued(market.quotes.index, self.coupons, market.day)
        return Legs(self.coupons, market.curve, accrued)

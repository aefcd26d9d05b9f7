"""Payments and swaps, which need only the curve and the fixings."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Vector, total_by
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues
from riskengine.pricing.pricer import Values
from riskengine.products.claims import Bond, CompoundSwap, Fixed, ParRate, Payment, Swap
from riskengine.simulation.engine import BlockExecutor


class PaymentPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[Payment], day: date) -> None:
        self.times = years_from(day, [claim.day for claim in claims])
        self.amounts = np.array([claim.amount for claim in claims])

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        return Values(self.amounts * np.exp(market.curve.log_discount(self.times)))

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        by_curve = market.curve.pull_back_each(self.times, self.value(market, spread).values)
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))


class SwapPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[Swap], day: date) -> None:
        coupons = StandardSwaps.join([claim.coupons for claim in claims])
        self.coupons = coupons[coupons.payments > np.datetime64(day)]
        self.strikes = np.array([claim.strike for claim in claims])
        self.sides = np.array([claim.side for claim in claims])
        self.delays = years_from(day, [claim.paid_on or day for claim in claims])

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        delay = np.exp(market.curve.log_discount(self.delays))
        return Values(self.sides * self._legs(market).payer_values(self.strikes) * delay)

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        legs = self._legs(market)
        scales = self.sides * np.exp(market.curve.log_discount(self.delays))
        by_delay = market.curve.pull_back_each(self.delays, scales * legs.payer_values(self.strikes))
        return MarketJacobian.of_curve(
            legs.pull_back(scales, -scales * self.strikes) + by_delay, len(market.quotes.volatilities)
        )

    def _legs(self, market: Market) -> SwapValues:
        accrued = market.history.fixings.accrued(market.quotes.index, self.coupons, market.day)
        return SwapValues(self.coupons, market.curve, accrued)


class BondPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[Bond | Fixed], day: date) -> None:
        self.claims = claims
        self.times = years_from(day, np.concatenate([claim.days for claim in claims]))
        self.owners = np.repeat(np.arange(len(claims)), [len(claim.days) for claim in claims])
        self.delays = years_from(day, [getattr(claim, "paid_on", None) or day for claim in claims])[self.owners]

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        return Values(total_by(self.owners, self._values(market), len(self.claims)))

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        times = np.append(self.times, self.delays)
        values = np.tile(self._values(market), 2)
        by_curve = market.curve.pull_back(times, values, np.tile(self.owners, 2), len(self.claims))
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))

    def _values(self, market: Market) -> Vector:
        amounts = [c.amounts(market.history.fixings) if callable(c.amounts) else c.amounts for c in self.claims]
        return np.concatenate(amounts) * np.exp(
            market.curve.log_discount(self.times) + market.curve.log_discount(self.delays)
        )


class CompoundSwapPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[CompoundSwap], day: date) -> None:
        self.coupons = StandardSwaps.join([claim.coupons for claim in claims])
        self.sides = np.array([c.side for c in claims])
        self.owed = 1 + np.array([claim.strike for claim in claims]) * self.coupons.total(self.coupons.fixed_accruals)
        self.times = years_from(day, self.coupons.last_payments), years_from(day, [c.paid_on or day for c in claims])

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        _, sizes, growth = self._valued(market)
        return Values(sizes * (growth - self.owed))

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        legs, sizes, growth = self._valued(market)
        curve = market.curve
        owners = self.coupons.owners
        slopes = np.outer((1, -1), (sizes * growth)[owners]).ravel()
        by_curve = curve.pull_back(legs.times[:2].ravel(), slopes, np.tile(owners, 2), len(sizes), projected=True)
        by_curve += sum(curve.pull_back_each(times, sizes * (growth - self.owed)) for times in self.times)
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))

    def _valued(self, market: Market) -> tuple[SwapValues, Vector, Vector]:
        legs = SwapValues(
            self.coupons, market.curve, market.history.fixings.accrued(market.quotes.index, self.coupons, market.day)
        )
        sizes = self.sides * np.exp(sum(map(market.curve.log_discount, self.times)))
        return legs, sizes, np.exp(self.coupons.total(np.log1p(legs.floating / legs.paid)))


class ParRatePricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[ParRate], day: date) -> None:
        self.coupons = StandardSwaps.join([claim.coupons for claim in claims])

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        return Values(SwapValues(self.coupons, market.curve).par_rates)

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        return MarketJacobian.of_curve(
            SwapValues(self.coupons, market.curve).par_rate_jacobian, len(market.quotes.volatilities)
        )

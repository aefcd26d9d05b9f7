"""Payments and swaps, which need only curves and fixings."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Vector, total_by
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues
from riskengine.market_set import MarketSet
from riskengine.pricing.legs import CouponBatch, FixedBatch, FloatingBatch
from riskengine.pricing.pricer import IndexPricer, Pricer, ProjectedFlows, Values
from riskengine.products.claims import FixedCoupons, ParRate, Payments, Swap, ZeroCouponSwap
from riskengine.products.legs import FixedLeg, FloatingLeg
from riskengine.simulation.engine import BlockExecutor


class SwapPricer(Pricer):
    """Values legs. Each floating leg is forecast on its own index's market, and all are discounted on the claim's."""

    def __init__(self, claims: Sequence[Swap], day: date) -> None:
        super().__init__(claims, day)
        fixed: list[tuple[int, FixedLeg]] = []
        floating: dict[Hashable, list[tuple[int, FloatingLeg]]] = defaultdict(list)
        for number, claim in enumerate(claims):
            for leg in claim.legs:
                if isinstance(leg, FloatingLeg):
                    floating[leg.rate_kind].append((number, leg))
                elif isinstance(leg, FixedLeg):
                    fixed.append((number, leg))
        self.fixed = [FixedBatch(*_unzipped(fixed), len(claims), day)] if fixed else []
        self.floating = [FloatingBatch(*_unzipped(legs), len(claims), day) for legs in floating.values()]
        self.delays = years_from(day, [claim.paid_on or day for claim in claims])

    def value(self, markets: MarketSet, executor: BlockExecutor) -> Values:
        """The sum of each swap's discounted coupons."""
        return Values(np.sum([batch.total(values) for batch, values in self._coupon_values(markets)], axis=0))

    def jacobian(self, markets: MarketSet, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the discount factors, and through each index's forecasts."""
        own = markets[self.index.name]
        coupons = self._coupon_values(markets)
        totals = np.sum([batch.total(values) for batch, values in coupons], axis=0)
        by_curve = {own: own.curve.pull_back_each(self.delays, totals)}
        for batch, values in coupons:
            by_curve[own] += batch.by_discounting(own.curve, values)
        for batch in self.floating:
            market = markets[batch.index.name]
            by_curve[market] = by_curve.get(market, 0) + batch.by_forecast(market, self._annuities(batch, own))
        parts = [
            markets.widened(market.quotes.index.name, MarketJacobian.of_curve(part, len(market.quotes.volatilities)))
            for market, part in by_curve.items()
        ]
        return sum(parts[1:], parts[0])

    def projected(self, markets: MarketSet) -> list[ProjectedFlows]:
        """Each leg's coupons, at the rates that are forecast."""
        curve = markets[self.index.name].curve
        return [
            ProjectedFlows(
                batch.owners,
                [batch.legs[number].terms.name for number in batch.periods.owners.tolist()],
                batch.periods.payments,
                batch.signs * batch.sizes * rates,
                np.exp(curve.log_discount(batch.times)),
                batch.periods,
                rates,
            )
            for batch, rates in self._coupon_rates(markets)
        ]

    def _coupon_rates(self, markets: MarketSet) -> list[tuple[CouponBatch, Vector]]:
        rates: list[tuple[CouponBatch, Vector]] = [(batch, batch.rates) for batch in self.fixed]
        return rates + [(batch, batch.rates(markets[batch.index.name])) for batch in self.floating]

    def _coupon_values(self, markets: MarketSet) -> list[tuple[CouponBatch, Vector]]:
        own = markets[self.index.name]
        return [(batch, rates * self._annuities(batch, own)) for batch, rates in self._coupon_rates(markets)]

    def _annuities(self, batch: CouponBatch, market: Market) -> Vector:
        """Each coupon's signed value at a rate of one, with any delay in paying the swap's value."""
        delays = np.exp(market.curve.log_discount(self.delays))[batch.owners] if self.delays.any() else 1.0
        return batch.signs * batch.annuities(market.curve) * delays


def _unzipped(legs: list) -> tuple[list, np.ndarray]:
    return [leg for _, leg in legs], np.array([number for number, _ in legs], dtype=np.int64)


class PaymentsPricer(IndexPricer):
    """Discounts amounts that are known, or that follow from past fixings."""

    def __init__(self, claims: Sequence[Payments | FixedCoupons], day: date) -> None:
        super().__init__(claims, day)
        self.days = np.concatenate([claim.days for claim in claims])
        self.times = years_from(day, self.days)
        self.owners = np.repeat(np.arange(len(claims)), [len(claim.days) for claim in claims])
        self.delays = years_from(day, [getattr(claim, "paid_on", None) or day for claim in claims])[self.owners]

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The sum of each claim's discounted amounts."""
        return Values(total_by(self.owners, self._present_values(market), len(self.claims)))

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the discount factors."""
        times = np.append(self.times, self.delays)
        values = np.tile(self._present_values(market), 2)
        by_curve = market.curve.pull_back(times, values, np.tile(self.owners, 2), len(self.claims))
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))

    def projected(self, markets: MarketSet) -> list[ProjectedFlows]:
        """Each amount."""
        market = markets[self.index.name]
        kinds = [getattr(self.claims[owner], "kind", "coupon") for owner in self.owners.tolist()]
        discounts = np.exp(market.curve.log_discount(self.times))
        return [ProjectedFlows(self.owners, kinds, self.days, self._amounts(market), discounts)]

    def _amounts(self, market: Market) -> Vector:
        fixings = market.history.fixings
        return np.concatenate(
            [each.amounts(fixings) if callable(each.amounts) else each.amounts for each in self.claims]
        )

    def _present_values(self, market: Market) -> Vector:
        curve = market.curve
        return self._amounts(market) * np.exp(curve.log_discount(self.times) + curve.log_discount(self.delays))


class ZeroCouponSwapPricer(IndexPricer):
    """Values the compounded floating coupons less the fixed interest, all paid with the last period."""

    def __init__(self, claims: Sequence[ZeroCouponSwap], day: date) -> None:
        super().__init__(claims, day)
        legs = [claim.floating for claim in claims]
        self.coupons = FloatingBatch(legs, np.arange(len(claims)), len(claims), day, with_paid=True)
        self.sizes = np.array([claim.floating.sign * claim.size for claim in claims])
        self.owed = np.array([claim.owed for claim in claims])
        self.times = years_from(day, self.coupons.periods.last_payments)
        self.delays = years_from(day, [claim.paid_on or day for claim in claims])

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The discounted difference of the two final amounts."""
        return Values(self._discounts(market) * (self._growth(market)[0] - self.owed))

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the forecasts and the discount factors."""
        discounts = self._discounts(market)
        growth, each = self._growth(market)
        by_rate = (discounts * growth)[self.coupons.owners] * self.coupons.periods.accruals / each
        by_curve = self.coupons.by_forecast(market, by_rate)
        for times in (self.times, self.delays):
            by_curve += market.curve.pull_back_each(times, discounts * (growth - self.owed))
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))

    def projected(self, markets: MarketSet) -> list[ProjectedFlows]:
        """The one net amount of each swap."""
        market = markets[self.index.name]
        amounts = self.sizes * (self._growth(market)[0] - self.owed)
        days = self.coupons.periods.last_payments
        return [
            ProjectedFlows(np.arange(len(days)), ["coupon"] * len(days), days, amounts, market.curve.discount(days))
        ]

    def _discounts(self, market: Market) -> Vector:
        return self.sizes * np.exp(market.curve.log_discount(self.times) + market.curve.log_discount(self.delays))

    def _growth(self, market: Market) -> tuple[Vector, Vector]:
        """What one unit grows to over each swap, and over each period."""
        interest = self.coupons.periods.accruals * self.coupons.rates(market)
        return np.exp(self.coupons.total(np.log1p(interest))), 1 + interest


class ParRatePricer(IndexPricer):
    """Gives the par rates of standard swaps in place of values."""

    def __init__(self, claims: Sequence[ParRate], day: date) -> None:
        super().__init__(claims, day)
        self.swaps = StandardSwaps.join([claim.swap for claim in claims])

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """Each swap's par rate, as a decimal."""
        return Values(SwapValues(self.swaps, market.curve).par_rates)

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives of the par rates."""
        by_curve = SwapValues(self.swaps, market.curve).par_rate_jacobian
        return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))

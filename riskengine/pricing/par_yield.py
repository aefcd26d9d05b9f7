"""Cash settlement at the par yield, by the market's formula. That formula is not free of arbitrage."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector, tail_sums
from riskengine.dates.calendar import as_dates, years_from
from riskengine.market.jacobian import MarketJacobian
from riskengine.market_set import MarketSet
from riskengine.pricing.european import EuropeanPricer
from riskengine.pricing.legs import FixedBatch
from riskengine.pricing.linear import SwapPricer
from riskengine.pricing.pricer import Pricer, Values
from riskengine.products.claims import ParYieldEuropean, ParYieldSwap, Swap
from riskengine.products.gaps import counted_share, gap_days
from riskengine.simulation.engine import BlockExecutor


class _ParYieldPricer(Pricer):
    """The value with physical settlement, times the discounted cash annuity over the swap's own annuity.

    The cash annuity discounts each fixed accrual at the swap's par rate, period by period, and at the same yield
    over any gap before the swap starts.

    Args:
        physical: The pricer of the same claims with physical settlement.
        swaps: Each claim's swap.
        expiries, paid_on: The dates on which each amount is set, and on which it is paid.
    """

    def __init__(self, physical: Pricer, swaps: Sequence[Swap], expiries: list[date], paid_on: list[date]) -> None:
        super().__init__(physical.claims, physical.day)
        self.physical = physical
        self.floating = SwapPricer([Swap(self.index, (replace(swap.floating, sign=1.0),)) for swap in swaps], self.day)
        self.fixed = FixedBatch([swap.fixed for swap in swaps], np.arange(len(swaps)), len(swaps), self.day)
        self.paid = years_from(self.day, paid_on)
        periods = self.fixed.periods
        starts = periods.starts[np.searchsorted(periods.owners, np.arange(len(swaps)))]
        gaps = gap_days(self.index, as_dates(expiries), starts)
        lengths = self.fixed.total((periods.ends - periods.starts).astype(np.float64))
        self._gap_shares = counted_share(gaps) * gaps / lengths

    def value(self, markets: MarketSet, executor: BlockExecutor) -> Values:
        """The value of each cash settlement."""
        return Values(self.physical.value(markets, executor).values * self._factors(markets)[0])

    def jacobian(self, markets: MarketSet, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the physical value, and through the ratio of the annuities."""
        market = markets[self.index.name]
        factors, rates, annuities, by_rate = self._factors(markets)
        values = self.physical.value(markets, executor).values * factors
        by_annuity = -values * (1 + by_rate * rates) / annuities
        own: Matrix = market.curve.pull_back_each(self.paid, values)
        own += self.fixed.by_discounting(
            market.curve, by_annuity[self.fixed.owners] * self.fixed.annuities(market.curve)
        )
        return (
            self.physical.jacobian(markets, executor).combined(sparse.diags_array(factors).tocsr())
            + self.floating.jacobian(markets, executor).combined(
                sparse.diags_array(values * by_rate / annuities).tocsr()
            )
            + markets.widened(self.index.name, MarketJacobian.of_curve(own, len(market.quotes.volatilities)))
        )

    def _factors(self, markets: MarketSet) -> tuple[Vector, Vector, Vector, Vector]:
        """The factors, the par rates, the annuities, and the derivatives of the factors' logarithms to those rates."""
        curve = markets[self.index.name].curve
        fixed = self.fixed
        annuities = fixed.total(fixed.annuities(curve))
        rates = self.floating.value(markets, map).values / annuities
        growth = 1 + fixed.sizes * rates[fixed.owners]

        def so_far(values: Vector) -> Vector:
            return (
                ((1 + self._gap_shares) * fixed.total(values))[fixed.owners] - tail_sums(values, fixed.owners) + values
            )

        coupons = fixed.sizes * np.exp(-so_far(np.log(growth)))
        cash = fixed.total(coupons)
        by_rate = -fixed.total(coupons * so_far(fixed.sizes / growth)) / cash
        return np.exp(curve.log_discount(self.paid)) * cash / annuities, rates, annuities, by_rate


class ParYieldSwapPricer(_ParYieldPricer):
    """Values the amount that is set on the exercise date."""

    def __init__(self, claims: Sequence[ParYieldSwap], day: date) -> None:
        swaps = [Swap(claim.index, claim.legs) for claim in claims]
        super().__init__(SwapPricer(swaps, day), swaps, [day] * len(claims), [claim.paid_on or day for claim in claims])


class ParYieldEuropeanPricer(_ParYieldPricer):
    """Values the option before its expiry."""

    volatilities = EuropeanPricer.volatilities

    def __init__(self, claims: Sequence[ParYieldEuropean], day: date) -> None:
        exercises = [claim.exercises[0] for claim in claims]
        physical = [replace(claim, exercises=(claim.exercises[0]._replace(paid_on=None),)) for claim in claims]
        paid_on = [exercise.paid_on or exercise.day for exercise in exercises]
        expiries = [exercise.day for exercise in exercises]
        super().__init__(EuropeanPricer(physical, day), [claim.swap for claim in claims], expiries, paid_on)


class ParYieldMidCurvePricer(ParYieldEuropeanPricer):
    """Values such options whose gap is long enough to need the LMM's correlation."""

    uses_lmm = True

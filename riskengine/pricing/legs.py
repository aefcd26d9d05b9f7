"""The coupons of many legs as arrays, from which the pricers of swaps and their options take present values."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector, total_by
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.periods import Periods, RatePeriods
from riskengine.market.curve import Curve
from riskengine.products.legs import FixedLeg, FloatingLeg, Leg, index_rates


class CouponBatch:
    """The coupons of some legs that are paid after `day`.

    Args:
        legs: The legs, of any number of claims.
        periods: Their periods, joined.
        claims: The number of the claim that each leg belongs to.
        count: The number of claims.

    Attributes:
        owners: The claim that each coupon belongs to.
        sizes: Each coupon's amount at a rate of one, without its leg's sign.
        times: The years to each payment.
    """

    def __init__(self, legs: Sequence[Leg], periods: Periods, claims: Ints, count: int, day: date) -> None:
        self.count = count
        self.owners = claims[periods.owners]
        self.legs = legs
        self.periods = periods
        self.signs = np.array([leg.sign for leg in legs])[periods.owners]
        self.sizes = periods.notionals * periods.accruals
        self.times = years_from(day, periods.payments)

    def annuities(self, curve: Curve) -> Vector:
        """Each coupon's present value at a rate of one."""
        return self.sizes * np.exp(curve.log_discount(self.times))

    def total(self, values: Vector) -> Vector:
        """For each claim, the sum of `values` over its coupons."""
        return total_by(self.owners, values, self.count)

    def by_discounting(self, curve: Curve, values: Vector) -> Matrix:
        """The derivatives `[claim, pillar]` of coupons with these present values, with their amounts held."""
        return curve.pull_back(self.times, values, self.owners, self.count)


class FixedBatch(CouponBatch):
    """Fixed coupons. `rates` holds each one's, and the arguments are those of `CouponBatch`."""

    def __init__(self, legs: Sequence[FixedLeg], claims: Ints, count: int, day: date) -> None:
        periods = Periods.join([leg.periods for leg in legs])
        periods = periods[periods.payments > np.datetime64(day)]
        super().__init__(legs, periods, claims, count, day)
        self.rates = np.array([leg.rate for leg in legs])[periods.owners]


class FloatingBatch(CouponBatch):
    """Floating coupons of one `rate_kind`.

    The arguments are those of `CouponBatch`; `with_paid` keeps past ones too.
    """

    periods: RatePeriods

    def __init__(
        self, legs: Sequence[FloatingLeg], claims: Ints, count: int, day: date, with_paid: bool = False
    ) -> None:
        periods = RatePeriods.join([leg.periods for leg in legs])
        self.periods = periods if with_paid else periods[periods.payments > np.datetime64(day)]
        super().__init__(legs, self.periods, claims, count, day)
        self.index = legs[0].index
        self._rates = index_rates(legs, self.periods, day)
        self._gearings = np.array([leg.gearing for leg in legs])[self.periods.owners]
        self._spreads = np.array([leg.spread for leg in legs])[self.periods.owners]

    def rates(self, market: Market) -> Vector:
        """Each coupon's decimal rate, with its gearing and spread. A missing fixing raises `EngineError`."""
        return self._gearings * self._rates.forecast(market.curve, market.history.fixings) + self._spreads

    def by_forecast(self, market: Market, by_rate: Vector) -> Matrix:
        """Turns derivatives to each coupon's rate into derivatives `[claim, pillar]` to that market's curve."""
        return self._rates.pull_back(
            market.curve, market.history.fixings, by_rate * self._gearings, self.owners, self.count
        )

"""The legs that a trade is made of. Each has its own periods, day count, notionals and index."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.dates.day_counts import year_fractions
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import Periods, RatePeriods
from riskengine.market.coupon_rates import CouponRates
from riskengine.market.fixings import Fixings


@dataclass(frozen=True, slots=True, eq=False)
class Leg:
    """A stream of coupons, for the long side of a trade with a notional of one. Indexing selects periods.

    Attributes:
        index: The index that gives the leg's currency, and a floating leg's rate.
        periods: When each coupon accrues and is paid, and on what share of the notional.
        sign: 1 if the long side receives the leg, and -1 if it pays it.
    """

    index: RateIndex
    periods: Periods
    sign: float

    def __getitem__(self, rows: Mask | Ints | slice) -> Self:
        return replace(self, periods=self.periods[rows])

    def after(self, day: date | np.datetime64) -> Self:
        """The leg's periods that end after `day`."""
        first = int(np.searchsorted(self.periods.ends, np.datetime64(day), side="right"))
        return self[first:] if first else self

    def until(self, day: date | np.datetime64) -> Self:
        """The leg's periods that end on or before `day`."""
        return self[: int(np.searchsorted(self.periods.ends, np.datetime64(day), side="right"))]

    def known_rates(self, day: date, fixings: Fixings) -> Vector:
        """Each coupon's decimal rate, where all its fixings are before `day`. A missing one raises `EngineError`."""
        raise NotImplementedError

    def known_amounts(self, day: date, fixings: Fixings) -> Vector:
        """Each coupon's signed amount, under the same condition as `known_rates`."""
        return self.sign * self.periods.notionals * self.periods.accruals * self.known_rates(day, fixings)


@dataclass(frozen=True, slots=True, eq=False)
class FixedLeg(Leg):
    """A leg whose coupons all have the decimal `rate`."""

    rate: float

    def known_rates(self, day: date, fixings: Fixings) -> Vector:
        """The fixed rate, once for each coupon."""
        return np.full(len(self.periods), self.rate)


@dataclass(frozen=True, slots=True, eq=False)
class FloatingLeg(Leg):
    """A leg that pays its index's term rate, or its overnight rate compounded over each period."""

    periods: RatePeriods

    def known_rates(self, day: date, fixings: Fixings) -> Vector:
        """Each coupon's decimal rate, from the fixings before `day`."""
        return CouponRates(self.index, self.periods, day).fixed(fixings)


def fixed_periods(index: RateIndex, dates: Dates) -> Periods:
    """The periods between these dates, with the day count and the payment lag of the index's fixed leg."""
    return Periods(*_columns(index, dates, index.fixed_day_count or index.day_count))


def floating_periods(index: RateIndex, dates: Dates) -> RatePeriods:
    """The periods between these dates, with the day count, payment lag and fixing dates of the index."""
    return RatePeriods(*_columns(index, dates, index.day_count), index.fixing_dates(dates[:-1]), is_term=index.is_term)


def _columns(index: RateIndex, dates: Dates, day_count: str) -> tuple[int, Dates, Dates, Dates, Dates, Vector, Vector]:
    starts = dates[:-1]
    ends = dates[1:]
    payments = index.calendar.advance(ends, index.payment_lag) if index.payment_lag else ends
    owners = np.zeros(len(ends), dtype=np.int64)
    return 1, owners, starts, ends, payments, year_fractions(day_count, starts, ends), np.ones(len(ends))

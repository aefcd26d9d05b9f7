"""The legs that a trade is made of. Each has its own periods, day count, notionals and index."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import Periods, RatePeriods
from riskengine.market.coupon_rates import CouponRates, PeriodRates, ResetRates
from riskengine.market.daily_rates import DailyRates
from riskengine.market.fixings import Fixings
from riskengine.products.leg_terms import LegTerms


@dataclass(frozen=True, slots=True, eq=False)
class Leg:
    """A stream of coupons, for the long side of a trade with a notional of one. Indexing selects periods.

    Attributes:
        terms: The leg's conventions.
        periods: When each coupon accrues and is paid, and on what share of the notional.
        sign: 1 if the long side receives the leg, and -1 if it pays it.
    """

    terms: LegTerms
    periods: Periods
    sign: float

    @property
    def index(self) -> RateIndex:
        """The index that gives the leg's currency, and a floating leg's rate."""
        return self.terms.index

    def __getitem__(self, rows: Mask | Ints | slice) -> Self:
        return replace(self, periods=self.periods[rows])

    def after(self, day: date | np.datetime64) -> Self:
        """The leg's periods that end after `day`."""
        first = int(np.searchsorted(self.periods.ends, np.datetime64(day), side="right"))
        return self[first:] if first else self

    def until(self, day: date | np.datetime64) -> Self:
        """The leg's periods that end on or before `day`."""
        return self[: int(np.searchsorted(self.periods.ends, np.datetime64(day), side="right"))]

    def scaled(self, factor: float) -> Self:
        """The same leg with every notional multiplied by a positive factor."""
        return replace(self, periods=replace(self.periods, notionals=factor * self.periods.notionals))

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
    """A leg that pays `gearing` times its index's rate over each period, plus the decimal `spread`.

    Attributes:
        resets: Where a term rate resets more often than the leg pays, the periods of all its resets.
        is_daily: Whether an overnight rate has to be worked out day by day.
    """

    periods: RatePeriods
    gearing: float = 1.0
    spread: float = 0.0
    resets: RatePeriods | None = None
    is_daily: bool = False

    @property
    def rate_kind(self) -> Hashable:
        """What legs must share for their rates to be worked out together."""
        in_parts = self.is_daily or self.resets is not None
        return self.index.name, self.terms.observation if in_parts else None

    def fixing_days(self, first: date, last: date) -> Dates:
        """The dates before `last` whose fixings the coupons that are unpaid on `first` depend on."""
        end = np.datetime64(last)
        periods = self.periods[(self.periods.payments >= np.datetime64(first)) & (self.periods.fixings < end)]
        if len(periods) and self.resets is not None:
            inside = (self.resets.starts >= periods.starts[0]) & (self.resets.starts < periods.ends[-1])
            return self.resets.fixings[inside & (self.resets.fixings < end)]
        if periods.is_term or not len(periods):
            return periods.fixings
        return self.index.calendar.between(periods.fixings[0].item(), min(periods.rate_ends[-1], end).item())

    def known_rates(self, day: date, fixings: Fixings) -> Vector:
        """Each coupon's decimal rate with its gearing and spread, from the fixings before `day`."""
        return self.gearing * index_rates([self], self.periods, day).fixed(fixings) + self.spread


def index_rates(legs: Sequence[FloatingLeg], periods: RatePeriods, day: date) -> CouponRates:
    """The index's rates on `day` for some of the joined `periods` of these legs, which share a `rate_kind`."""
    leg = legs[0]
    if leg.is_daily:
        return DailyRates(leg.index, periods, day, leg.terms.observation)
    if resets := [each.resets for each in legs if each.resets is not None]:
        return ResetRates(leg.index, periods, day, resets, leg.terms.observation.simple)
    return PeriodRates(leg.index, periods, day)


def common_starts(legs: Sequence[Leg]) -> Dates:
    """The dates on which all of some legs start a period."""
    starts = legs[0].periods.starts
    for leg in legs[1:]:
        others = leg.periods.starts
        starts = starts[others[np.minimum(np.searchsorted(others, starts), len(others) - 1)] == starts]
    return starts

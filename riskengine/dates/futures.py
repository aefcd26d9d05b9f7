"""The periods of short-rate futures, as the exchanges define them."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from riskengine.dates.calendar import as_dates
from riskengine.dates.day_counts import year_fractions
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import RatePeriods
from riskengine.dates.rolls import month_number, roll_date
from riskengine.dates.tenor import Tenor


class ReferencePeriod(NamedTuple):
    """The days over which one rate runs, from `start` up to but without `end`, and the dates that follow from them.

    Attributes:
        averaged: Whether an overnight rate is averaged, and not compounded.
        first_fixing: The date of its first fixing. A holiday takes the rate of the business day before it.
        known_on: The first business day on which all its fixings are past. A future settles then.
        rate_end: The business day on which the rate of its last fixing ends.
    """

    start: date
    end: date
    averaged: bool
    first_fixing: date
    known_on: date
    rate_end: date

    @classmethod
    def of(cls, index: RateIndex, start: date, end: date, averaged: bool = False) -> "ReferencePeriod":
        """The period of an index between two dates. For a term rate, both must be business days."""
        rate_end = index.calendar.adjust(end, "following").item()
        if not index.is_term:
            return cls(start, end, averaged, index.calendar.adjust(start, "preceding").item(), rate_end, rate_end)
        fixing = index.fixing_dates(as_dates(start))
        return cls(start, end, False, fixing.item(), index.calendar.advance(fixing, 1).item(), rate_end)

    def is_daily(self, index: RateIndex) -> bool:
        """Whether the rate has to be worked out day by day, because it is no ratio of two discount factors."""
        return not index.is_term and (self.averaged or (self.first_fixing, self.rate_end) != (self.start, self.end))

    def unfixed_share(self, day: date) -> float:
        """The share of an overnight period's days that are not yet past on `day`."""
        return min(max((self.end - day) / (self.end - self.start), 0.0), 1.0)


def exchange_period(index: RateIndex, start: date, tenor: Tenor) -> ReferencePeriod | None:
    """The period of the listed contract of this length that begins on `start`, or None if no contract does.

    A one-month contract on an overnight rate averages a calendar month. A longer one compounds from one third Wednesday
    to another, and neither end moves for a holiday. A term rate starts on a third Wednesday. Where the first day is a
    holiday, the business day after it names the contract too.
    """
    month = month_number(start)
    averaged = not index.is_term and tenor == Tenor(1, "M")
    roll = 1 if averaged else "imm"
    first = roll_date(roll, month)
    first_open = index.calendar.adjust(first, "following").item()
    if tenor.unit != "M" or start not in (first, first_open):
        return None
    if index.is_term:
        return ReferencePeriod.of(index, first_open, index.calendar.after(first_open, tenor).item())
    return ReferencePeriod.of(index, first, roll_date(roll, month + tenor.length), averaged)


def rate_periods(index: RateIndex, periods: Sequence[ReferencePeriod]) -> RatePeriods:
    """The same periods as arrays. Each is a leg of its own, and is paid on its `known_on` date."""
    starts = as_dates([period.start for period in periods])
    ends = as_dates([period.end for period in periods])
    fixings = as_dates([period.first_fixing for period in periods])
    return RatePeriods(
        count=len(periods),
        owners=np.arange(len(periods)),
        starts=starts,
        ends=ends,
        payments=as_dates([period.known_on for period in periods]),
        accruals=year_fractions(index.day_count, starts, ends),
        notionals=np.ones(len(periods)),
        fixings=fixings,
        rate_starts=starts if index.is_term else fixings,
        rate_ends=as_dates([period.rate_end for period in periods]),
        is_term=index.is_term,
    )

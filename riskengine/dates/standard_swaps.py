"""The swaps and deposits that a market quotes, which have their index's own conventions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.dates.calendar import add_months
from riskengine.dates.day_counts import ICMA, year_fractions
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import RatePeriods
from riskengine.dates.rolls import month_number, roll_date, rolls_in_months
from riskengine.dates.schedule import ends_month, life_of, require_in_calendars, require_periods, schedule
from riskengine.dates.tenor import Tenor


@dataclass(frozen=True, slots=True, eq=False)
class StandardSwaps(RatePeriods):
    """The floating periods of standard swaps. Each of their fixed coupons is paid with a floating one.

    Attributes:
        fixed_accruals: The accrual of the fixed coupon that is paid with each period, or zero if none is.
    """

    _ARRAYS: ClassVar[tuple[str, ...]] = (*RatePeriods._ARRAYS, "fixed_accruals")

    fixed_accruals: Vector


def standard_swaps(index: RateIndex, starts: Dates, maturities: Sequence[Tenor | date]) -> StandardSwaps:
    """The swaps that run from each of `starts`, for a tenor or to a date. One that needs a stub begins with it.

    On a term index a stub takes the index's own rate, as in a trade. A quote of one period takes the rate of that
    period.

    Raises:
        EngineError: If a swap has no length, or ends past the calendars.
    """
    on_month_ends = ends_month(index.calendar, starts).tolist() if index.end_of_month else [False] * len(starts)
    ends, stubs = zip(
        *map(_period_ends, [index] * len(starts), starts.tolist(), maturities, on_month_ends), strict=True
    )
    counts = np.array([len(each) for each in ends])
    owners = np.repeat(np.arange(len(ends)), counts)
    is_stub = np.zeros(len(owners), dtype=bool)
    is_stub[np.cumsum(counts) - counts] = stubs
    return _swaps(index, index.calendar.adjust(starts), owners, index.calendar.adjust(np.concatenate(ends)), is_stub)


def deposits(index: RateIndex, starts: Dates, ends: Dates) -> StandardSwaps:
    """Swaps of one period that are paid at its end, so that their par rates are the curve's simple forward rates."""
    conventions = replace(index.every(1), term_months=0, payment_lag=0)
    return _swaps(conventions, starts, np.arange(len(starts)), ends, np.zeros(len(starts), dtype=bool))


def _period_ends(index: RateIndex, start: date, maturity: Tenor | date, on_month_ends: bool) -> tuple[Dates, bool]:
    """The ends, which may have yet to move to business days, and whether the first period is a stub."""
    frequency = index.float_frequency
    maturity = index.length(maturity) if isinstance(maturity, Tenor) else maturity
    if isinstance(maturity, Tenor) and maturity.length and maturity.unit == frequency.unit == "M":
        # Nearly every quote is of this kind, and all their dates then move to business days at once.
        roll = "eom" if on_month_ends else start.day
        last = month_number(start) + maturity.length
        require_in_calendars(roll_date(roll, last))
        rolls = rolls_in_months(roll, frequency.length, last, month_number(start) + 1, last)
        return rolls, maturity.length % frequency.length > 0
    found = schedule(index.schedule_terms, life_of(index.schedule_terms, start, maturity, frequency), frequency)
    return found.dates[1:], found.front_stub


def _swaps(index: RateIndex, swap_starts: Dates, owners: Ints, ends: Dates, stubs: Mask) -> StandardSwaps:
    starts = np.where(np.diff(owners, prepend=-1) > 0, swap_starts[owners], np.roll(ends, 1))
    require_periods(starts, ends)
    accruals = year_fractions(index.day_count, starts, ends)
    fixed_accruals = accruals
    if index.fixed_day_count or index.fixed_months != index.period_months:
        fixed_accruals = _fixed_accruals(index, owners, starts, ends, stubs)
    rate_ends = ends
    if index.is_term and (own_rate := stubs & (np.diff(owners, append=-1) == 0)).any():
        rate_ends = np.where(own_rate, index.term_ends(starts), ends)
    return StandardSwaps(
        count=len(swap_starts),
        owners=owners,
        starts=starts,
        ends=ends,
        payments=index.calendar.advance(ends, index.payment_lag),
        accruals=accruals,
        notionals=np.ones(len(ends)),
        fixings=index.fixing_dates(starts),
        rate_starts=starts,
        rate_ends=rate_ends,
        fixed_accruals=fixed_accruals,
        is_term=index.is_term,
    )


def _fixed_accruals(index: RateIndex, owners: Ints, starts: Dates, ends: Dates, stubs: Mask) -> Vector:
    """The accrual of the fixed coupon that is paid with each floating period, or zero if none is."""
    ratio = index.fixed_months // index.period_months
    later_periods = np.searchsorted(owners, owners, side="right") - 1 - np.arange(len(owners))
    paying = np.flatnonzero(later_periods % ratio == 0)
    firsts = np.append(0, paying[:-1] + 1)
    day_count = index.fixed_day_count or index.day_count
    regular = None
    if day_count == ICMA:
        whole = index.calendar.adjust(add_months(ends[paying], -index.fixed_months))
        regular = np.where(stubs[firsts] | (paying - firsts + 1 < ratio), whole, starts[firsts]), ends[paying]
    accruals = np.zeros(len(ends))
    if day_count == "30E/360 ISDA":  # each swap's own maturity is an exception
        for rows in np.split(np.arange(len(paying)), np.flatnonzero(np.diff(owners[paying])) + 1):
            accruals[paying[rows]] = year_fractions(day_count, starts[firsts[rows]], ends[paying[rows]])
    else:
        accruals[paying] = year_fractions(day_count, starts[firsts], ends[paying], regular)
    return accruals

"""The swaps and deposits that a market quotes, which have their index's own conventions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.day_counts import year_fractions
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import RatePeriods
from riskengine.dates.schedule import ends_month, require_periods, tenor_rolls
from riskengine.dates.tenor import Tenor


@dataclass(frozen=True, slots=True, eq=False)
class StandardSwaps(RatePeriods):
    """The floating periods of standard swaps. Each of their fixed coupons is paid with a floating one.

    Attributes:
        fixed_accruals: The accrual of the fixed coupon that is paid with each period, or zero if none is.
    """

    _ARRAYS: ClassVar[tuple[str, ...]] = (*RatePeriods._ARRAYS, "fixed_accruals")

    fixed_accruals: Vector


def standard_swaps(index: RateIndex, starts: Dates, tenors: Sequence[Tenor]) -> StandardSwaps:
    """The swaps that run from each of `starts` for its tenor. One that needs a stub begins with a short period.

    Raises:
        EngineError: If a swap has no length, or ends past the calendars.
    """
    calendar = index.calendar
    on_month_ends = ends_month(calendar, starts) & index.end_of_month
    ends = [
        tenor_rolls(calendar, start, tenor, index.period_months, on_month_end)[1:]
        for start, tenor, on_month_end in zip(starts.tolist(), tenors, on_month_ends.tolist(), strict=True)
    ]
    owners = np.repeat(np.arange(len(ends)), [len(each) for each in ends])
    return _swaps(index, calendar.adjust(starts), owners, calendar.adjust(np.concatenate(ends)))


def deposits(index: RateIndex, starts: Dates, ends: Dates) -> StandardSwaps:
    """Swaps of one period that are paid at its end, so that their par rates are the curve's simple forward rates."""
    return _swaps(replace(index.every(1), term_months=0, payment_lag=0), starts, np.arange(len(starts)), ends)


def _swaps(index: RateIndex, swap_starts: Dates, owners: Ints, ends: Dates) -> StandardSwaps:
    starts = np.where(np.diff(owners, prepend=-1) > 0, swap_starts[owners], np.roll(ends, 1))
    require_periods(starts, ends)
    accruals = year_fractions(index.day_count, starts, ends)
    fixed_accruals = accruals
    if index.fixed_day_count or index.fixed_months != index.period_months:
        later_periods = np.searchsorted(owners, owners, side="right") - 1 - np.arange(len(owners))
        paying = np.flatnonzero(later_periods % (index.fixed_months // index.period_months) == 0)
        fixed_starts = starts[np.append(0, paying[:-1] + 1)]
        fixed_accruals = np.zeros(len(ends))
        fixed_accruals[paying] = year_fractions(index.fixed_day_count or index.day_count, fixed_starts, ends[paying])
    return StandardSwaps(
        count=len(swap_starts),
        owners=owners,
        starts=starts,
        ends=ends,
        payments=index.calendar.advance(ends, index.payment_lag),
        accruals=accruals,
        notionals=np.ones(len(ends)),
        fixings=index.fixing_dates(starts),
        fixed_accruals=fixed_accruals,
        is_term=index.is_term,
    )

"""The dates that divide a leg into periods. QuantLib generates the rolls, which are cached by their terms."""

import math
from datetime import date
from functools import lru_cache

import numpy as np

from riskengine.arrays import Dates, Mask
from riskengine.dates.calendar import LAST_YEAR, Calendar, add_months, as_dates, plain_dates, quantlib_dates
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError


@lru_cache(maxsize=50_000)
def schedule(calendar: Calendar, start: date, maturity: date | Tenor, months: int, end_of_month: bool) -> Dates:
    """The business days on which a leg's periods start and end. Any stub is short, and comes first.

    Periods are counted back from a maturity date, unless only counting on from the start avoids a stub.

    Args:
        calendar: Its business days are those that the dates move to, by modified following.
        start: The leg's start, before it is moved.
        maturity: The leg's end before it is moved, or its length.
        months: The length of a regular period.
        end_of_month: Whether rolls from a month's last business day keep to month ends.

    Returns:
        The start and then each period's end. The array is shared, so it must not be changed.

    Raises:
        EngineError: If the leg does not end after its start, or ends past the calendars.
    """
    if isinstance(maturity, Tenor):
        on_month_ends = end_of_month and bool(ends_month(calendar, as_dates(start)))
        dates = calendar.adjust(tenor_rolls(calendar, start, maturity, months, on_month_ends))
    else:
        dates = _between(calendar, start, maturity, months, end_of_month)
    require_periods(dates[:-1], dates[1:])
    return dates


def tenor_rolls(calendar: Calendar, start: date, tenor: Tenor, months: int, on_month_ends: bool) -> Dates:
    """The start and the period ends of a leg that runs for a tenor, before they move to business days.

    All roll on the start's day of the month, or on month ends. A tenor in days or weeks gives a single period.
    """
    if tenor.unit != "M" or not tenor.length:
        return np.append(as_dates(start), calendar.after(start, tenor))
    step = math.gcd(tenor.length, months)
    rolls = _rolls(start, step, tenor.length // step, on_month_ends)
    return rolls if step == months else every(rolls, months // step)


def every(dates: Dates, count: int) -> Dates:
    """The schedule whose periods each span `count` periods of `dates`, counted back from the end."""
    return dates if count == 1 else np.append(dates[0], dates[:0:-count][::-1])


def ends_month(calendar: Calendar, days: Dates) -> Mask:
    """Whether no later business day is left in each date's month."""
    return calendar.advance(days, 1).astype("datetime64[M]") != days.astype("datetime64[M]")


def require_periods(starts: Dates, ends: Dates) -> None:
    """Raises `EngineError` unless each period ends after its start, and within the calendars."""
    if (empty := ends <= starts).any():
        raise EngineError(
            f"a swap would end on {ends[empty][0]}, which is not after its start on {starts[empty][0]}. "
            "Give a later maturity."
        )
    _require_in_calendars(ends.max())


def _require_in_calendars(end: Dates | np.datetime64) -> None:
    if end > np.datetime64(f"{LAST_YEAR}-12-01"):
        raise EngineError(f"a swap would end on {end}. Calendars stop in {LAST_YEAR}: give an earlier maturity.")


def _between(calendar: Calendar, start: date, maturity: date, months: int, end_of_month: bool) -> Dates:
    first, last = calendar.adjust([start, maturity])
    count = max(12 * (maturity.year - start.year) + maturity.month - start.month, 0) // months + 1

    def rolled(anchor: date, count: int) -> Dates:
        on_month_ends = end_of_month and bool(ends_month(calendar, as_dates(anchor)))
        return calendar.adjust(_rolls(anchor, months, count, on_month_ends))

    days = rolled(maturity, -count)
    if first not in days and last in (forward := rolled(start, count)):
        days = forward
    return np.concatenate([[first], days[(days > first) & (days < last)], [last]])


@lru_cache(maxsize=50_000)
def _rolls(anchor: date, months: int, count: int, on_month_ends: bool) -> Dates:
    """In order of date: `anchor`, and `count` rolls after it, or before it if that is negative."""
    import QuantLib as ql

    _require_in_calendars(add_months(anchor, months * max(count - 1, 0)))
    (seed,) = quantlib_dates(as_dates([anchor]))
    limit = seed + ql.Period(months * count, ql.Months)
    ends = [ql.Date.endOfMonth(day) if on_month_ends else day for day in sorted((seed, limit))]
    rule = ql.DateGeneration.Forward if count > 0 else ql.DateGeneration.Backward
    period = ql.Period(months, ql.Months)
    rolls = plain_dates(
        ql.Schedule(*ends, period, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, on_month_ends)
    )
    if count > 0:
        rolls[0] = anchor
    return rolls

"""The dates on which periods roll, before they move to business days. QuantLib generates them."""

import calendar
from datetime import date
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from riskengine.arrays import Dates
from riskengine.dates.calendar import plain_dates, quantlib_dates

Roll: TypeAlias = int | str  # a day of the month, `eom` for its last day, or `imm` for its third Wednesday


def month_number(day: date) -> int:
    """The months from the year zero to a date's month."""
    return 12 * day.year + day.month - 1


def roll_date(roll: Roll, month: int) -> date:
    """The date of a roll in the month of that number. A day that the month lacks is its last."""
    year, place = divmod(month, 12)
    first_weekday, length = calendar.monthrange(year, place + 1)
    if roll == "imm":
        return date(year, place + 1, 15 + (calendar.WEDNESDAY - first_weekday) % 7)
    return date(year, place + 1, min(roll, length) if isinstance(roll, int) else length)


def rolls_in_months(roll: Roll, step: int, anchor: int, first: int, last: int) -> Dates:
    """The rolls every `step` months through the month `anchor`, from the month `first` to the month `last`."""
    first += (anchor - first) % step
    return _monthly(roll, step, first, (last - first) // step + 1)


def rolls_in_days(step: int, anchor: date, first: date, last: date) -> Dates:
    """The dates every `step` calendar days that pass through `anchor`, from `first` to `last`."""
    import QuantLib as ql

    start = np.datetime64(first) + (anchor - first).days % step
    count = (last - start.item()).days // step + 1
    if count < 2:
        return np.array([start])[: max(count, 0)]
    ends = quantlib_dates(np.array([start, start + (count - 1) * step]))
    return _generated(ends, ql.Period(step, ql.Days), ql.DateGeneration.Forward, False)


@lru_cache(maxsize=50_000)
def _monthly(roll: Roll, step: int, first: int, count: int) -> Dates:
    """The array is shared, so it must not be changed."""
    import QuantLib as ql

    if count < 2:
        return np.array([roll_date(roll, first)][: max(count, 0)], dtype="datetime64[D]")
    # QuantLib rolls on its first date's day, so the schedule begins in a month that has the day, if there is one.
    early = next(
        (n for n in range(5) if not isinstance(roll, int) or roll_date(roll, first - n * step).day == roll), None
    )
    roll = "eom" if early is None else roll
    months = first - (early or 0) * step, first + (count - 1) * step
    ends = np.array([roll_date(15 if roll == "imm" else roll, month) for month in months], dtype="datetime64[D]")
    rule = ql.DateGeneration.ThirdWednesdayInclusive if roll == "imm" else ql.DateGeneration.Forward
    return _generated(quantlib_dates(ends), ql.Period(step, ql.Months), rule, roll == "eom")[early:]


def _generated(ends: list, period: object, rule: int, on_month_ends: bool) -> Dates:
    import QuantLib as ql

    return plain_dates(ql.Schedule(*ends, period, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, on_month_ends))

"""The dates that divide a leg into periods, with its stubs and its business-day rule."""

from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Dates, Mask
from riskengine.dates.calendar import LAST_YEAR, Calendar, add_months, as_dates
from riskengine.dates.frequency import in_days
from riskengine.dates.rolls import Roll, month_number, roll_date, rolls_in_days, rolls_in_months
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError

STUBS = ("short_front", "long_front", "short_back", "long_back")
MAX_PERIODS = 6000
_MARGIN = timedelta(days=12)  # no rule moves a date further to reach a business day
_LAST_END = date(LAST_YEAR, 12, 1)


class ScheduleTerms(NamedTuple):
    """How a leg's dates are found.

    Attributes:
        calendar: The business days that they move to.
        business_day: The rule by which they do.
        stub: One of `STUBS`. With none, a stub is short and comes first, unless counting on from the start avoids it.
        roll: The day that they roll on. With none, it is that of the date which periods are counted from.
        end_of_month: With no `roll`, whether rolls from a month's last business day keep to month ends.
    """

    calendar: Calendar
    business_day: str = "modified_following"
    stub: str | None = None
    roll: Roll | None = None
    end_of_month: bool = False

    def adjust(self, days: date | Dates | list[date]) -> Dates:
        """Each date moved to a business day by these terms."""
        return self.calendar.adjust(days, self.business_day)


class Life(NamedTuple):
    """What a trade's legs share.

    Attributes:
        first, last: Its start and its end, on business days.
        anchor: The date that periods are counted from, before it moves to a business day.
        roll: The day of the month that they roll on.
    """

    first: date
    last: date
    anchor: date
    roll: Roll


class Schedule(NamedTuple):
    """A leg's start and then each period's end, and whether the first and the last period are stubs."""

    dates: Dates
    front_stub: bool = False
    back_stub: bool = False

    @property
    def stubs(self) -> Mask:
        """Which periods are stubs."""
        stubs = np.zeros(len(self.dates) - 1, dtype=bool)
        stubs[0] = self.front_stub
        stubs[-1] |= self.back_stub
        return stubs


@lru_cache(maxsize=50_000)
def life_of(terms: ScheduleTerms, start: date, maturity: date | Tenor, frequency: Tenor | None) -> Life:
    """The ends and the rolls of a trade's legs.

    Args:
        terms: How the dates are found.
        start: The start, before it moves to a business day.
        maturity: The end likewise, or the length. Days count business days, unless the `frequency` is in days too.
        frequency: That of the leg which pays most often, or None if all pay once.

    Raises:
        EngineError: If the trade does not end after its start, or ends past the calendars.
    """
    in_months = isinstance(maturity, Tenor) and maturity.unit == "M"
    from_start = terms.stub in ("short_back", "long_back")
    end = maturity if isinstance(maturity, date) else _end_after(terms, start, maturity, frequency)
    require_in_calendars(end)
    first, last = terms.adjust([start, end]).tolist()
    if last <= first:
        raise _empty(first, last)
    if terms.stub is None and terms.roll == "imm":  # as the third-Wednesday rule of QuantLib and ORE has it
        from_start = _roll_beside(terms, "imm", start) is not None
    anchor = start if from_start else end
    if terms.roll:
        return Life(first, last, _roll_beside(terms, terms.roll, anchor) or anchor, terms.roll)
    life = Life(first, last, anchor, _own_roll(terms, start if from_start or in_months else end))
    if terms.stub is None and not in_months and frequency and first not in terms.adjust(_rolls(life, frequency)):
        # A maturity is often given as it is after its move to a business day.
        onwards = Life(first, last, start, _own_roll(terms, start))
        rolls = _rolls(onwards, frequency)
        if len(matches := rolls[terms.adjust(rolls) == np.datetime64(last)]):
            return onwards._replace(anchor=matches[0].item())
    return life


def schedule(terms: ScheduleTerms, life: Life, frequency: Tenor | None) -> Schedule:
    """The schedule of a leg that pays at this frequency, or once.

    Raises:
        EngineError: If it would have more than `MAX_PERIODS` periods.
    """
    first, last = ends = as_dates([life.first, life.last])
    if frequency is None:
        return Schedule(ends)
    rolls = terms.adjust(_rolls(life, frequency))
    inner = rolls[(rolls > first) & (rolls < last)]
    if frequency.unit == "D":
        inner = np.unique(inner)
    front_stub = first not in rolls
    back_stub = last not in rolls
    if terms.stub == "long_front" and front_stub:
        inner = inner[1:]
    if terms.stub == "long_back" and back_stub:
        inner = inner[:-1]
    return Schedule(np.concatenate([ends[:1], inner, ends[1:]]), front_stub, back_stub)


def ends_month(calendar: Calendar, days: Dates) -> Mask:
    """Whether no later business day is left in each date's month."""
    return calendar.advance(days, 1).astype("datetime64[M]") != days.astype("datetime64[M]")


def require_periods(starts: Dates, ends: Dates) -> None:
    """Raises `EngineError` unless each period ends after its start, and within the calendars."""
    if (empty := ends <= starts).any():
        raise _empty(starts[empty][0], ends[empty][0])
    require_in_calendars(ends.max().item())


def require_in_calendars(end: date) -> None:
    """Raises `EngineError` if a swap that ends on this date outlasts the calendars."""
    if end > _LAST_END:
        raise EngineError(f"a swap would end on {end}. Calendars stop in {LAST_YEAR}: give an earlier maturity.")


def _empty(start: object, end: object) -> EngineError:
    return EngineError(f"a swap would end on {end}, which is not after its start on {start}. Give a later maturity.")


def _end_after(terms: ScheduleTerms, start: date, tenor: Tenor, frequency: Tenor | None) -> date:
    """A trade that starts on its roll also ends on it."""
    if tenor.unit == "D" and not (frequency and frequency.unit == "D"):
        return terms.calendar.after(start, tenor).item()
    if tenor.unit != "M":
        return start + timedelta(days=in_days(tenor).length)
    if not terms.roll:
        return roll_date(_own_roll(terms, start), month_number(start) + tenor.length)
    if beside := _roll_beside(terms, terms.roll, start):
        return roll_date(terms.roll, month_number(beside) + tenor.length)
    return add_months(start, tenor.length).item()


def _own_roll(terms: ScheduleTerms, day: date) -> Roll:
    return "eom" if terms.end_of_month and ends_month(terms.calendar, as_dates(day)) else day.day


def _roll_beside(terms: ScheduleTerms, roll: Roll, day: date) -> date | None:
    """The roll that moves to the same business day as `day`, if one does."""
    near = [roll_date(roll, month_number(day) + months) for months in (0, -1, 1)]
    return next((each for each in near if terms.adjust(each) == terms.adjust(day)), None)


def _rolls(life: Life, frequency: Tenor) -> Dates:
    """The rolls from just before a trade's start to just after its end."""
    first = life.first - _MARGIN
    last = life.last + _MARGIN
    if (life.last - life.first).days / 365 > MAX_PERIODS * frequency.years:
        raise EngineError(f"a leg would have over {MAX_PERIODS:,} periods. Give a longer frequency.")
    if frequency.unit == "D":
        return rolls_in_days(frequency.length, life.anchor, first, last)
    return rolls_in_months(life.roll, frequency.length, *map(month_number, (life.anchor, first, last)))

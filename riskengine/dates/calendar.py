"""Business days. QuantLib supplies the holidays and NumPy the arithmetic, so no QuantLib object leaves this file."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError

FIRST_YEAR = 1970
LAST_YEAR = 2198

DAY_COUNTS = {"ACT/360": 360, "ACT/365F": 365, "30/360": 360, "30E/360": 360}  # and their days in a year
_EPOCH = date(1970, 1, 1).toordinal()

DateLike: TypeAlias = date | Dates | list[date]


def as_dates(days: DateLike) -> Dates:
    if isinstance(days, list) and len(days) > 8:  # NumPy converts date objects ten times as slowly
        return (np.array([day.toordinal() for day in days]) - _EPOCH).astype("datetime64[D]")
    return np.asarray(days, dtype="datetime64[D]")


def years_from(day: date, days: DateLike) -> Vector:
    """ACT/365F, the time of curves and options."""
    return (as_dates(days) - np.datetime64(day, "D")).astype(np.float64) / 365


def add_months(days: DateLike, months: int | Ints) -> Dates:
    """The same day of another month, or that month's last day if it is shorter."""
    days = as_dates(days)
    month = days.astype("datetime64[M]")
    target = month + np.asarray(months).astype("timedelta64[M]")
    return np.minimum(target.astype("datetime64[D]") + (days - month), (target + 1).astype("datetime64[D]") - 1)


def year_fractions(day_count: str, starts: Dates, ends: Dates) -> Vector:
    if day_count.startswith("ACT"):
        return (ends - starts).astype(np.float64) / DAY_COUNTS[day_count]
    months = [days.astype("datetime64[M]") for days in (starts, ends)]
    first, last = ((days - month).astype(np.float64) + 1 for days, month in zip((starts, ends), months, strict=True))
    last = np.where((first >= 30) | (day_count == "30E/360"), np.minimum(last, 30), last)
    return (30 * (months[1] - months[0]).astype(np.float64) + last - np.minimum(first, 30)) / 360


def _holidays(name: str) -> list[str]:
    import QuantLib as ql  # late, because commands that need no calendar should not wait for it

    own = {
        "SOFR": lambda: ql.UnitedStates(ql.UnitedStates.SOFR),
        "New York": lambda: ql.UnitedStates(ql.UnitedStates.Settlement),
        "London": ql.UnitedKingdom,
        "Johannesburg": ql.SouthAfrica,
    }
    make = own.get(name) or getattr(ql, name, None)
    try:
        source = make() if name in own or (isinstance(make, type) and issubclass(make, ql.Calendar)) else None  # type: ignore[misc]
        holidays = source and source.holidayList(ql.Date(1, 1, FIRST_YEAR), ql.Date(31, 12, LAST_YEAR))
    except (TypeError, RuntimeError, AttributeError):
        holidays = None
    if holidays is None:
        raise EngineError(
            f"the calendar {name!r} is unknown. Write {', '.join(own)}, TARGET, WeekendsOnly, or a country as "
            "QuantLib spells it, such as Poland. Join several with +."
        )
    return [holiday.ISO() for holiday in holidays]


@cache
def _business_days(name: str, extra: tuple[date, ...]) -> np.busdaycalendar:
    usual = np.array([day for part in name.split("+") for day in _holidays(part.strip())], dtype="datetime64[D]")
    return np.busdaycalendar(holidays=np.append(usual, as_dates(list(extra))))


@dataclass(frozen=True, slots=True)
class Calendar:
    """A market's business days. Methods take one date or an array, and return an array of that shape."""

    name: str
    holidays: tuple[date, ...] = ()  # beyond the usual ones

    def is_open(self, days: DateLike) -> Any:
        return np.is_busday(as_dates(days), busdaycal=_business_days(self.name, self.holidays))

    def adjust(self, days: DateLike) -> Dates:
        """Modified following."""
        return self._offset(days, 0, "modifiedfollowing")

    def advance(self, days: DateLike, count: int) -> Dates:
        """Move by business days. From a holiday, the first step reaches the nearest business day in that direction."""
        return self._offset(days, count, "backward" if count > 0 else "forward")

    def after(self, days: DateLike, tenor: Tenor) -> Dates:
        """The business day a tenor later."""
        if tenor.unit == "D":
            return self.advance(days, tenor.length)
        if tenor.unit == "W":
            return self.adjust(as_dates(days) + 7 * tenor.length)
        return self.adjust(add_months(days, tenor.length))

    def between(self, first: date, end: date) -> Dates:
        """The business days from `first` up to, but without, `end`."""
        days = np.arange(np.datetime64(first, "D"), np.datetime64(end, "D"))
        return days[self.is_open(days)]

    def _offset(self, days: DateLike, count: int, roll: Any) -> Dates:
        return np.busday_offset(as_dates(days), count, roll=roll, busdaycal=_business_days(self.name, self.holidays))

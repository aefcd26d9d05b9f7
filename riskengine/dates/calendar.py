"""Business days. QuantLib supplies the holidays and NumPy the arithmetic, on whole arrays of dates."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.centres import centre_names, holidays
from riskengine.dates.tenor import Tenor

FIRST_YEAR = 1970
LAST_YEAR = 2198

# Each rule that moves a date to a business day, with NumPy's name for it.
BUSINESS_DAY_RULES = {
    "modified_following": "modifiedfollowing",
    "following": "following",
    "preceding": "preceding",
    "modified_preceding": "modifiedpreceding",
    "unadjusted": None,
}
_EPOCH = date(1970, 1, 1).toordinal()
_EPOCH_SERIAL = 25_569  # QuantLib's number for that date

DateLike: TypeAlias = date | Dates | list[date]


def as_dates(days: DateLike) -> Dates:
    """A date, or a list or array of them, as an array of `datetime64[D]`."""
    if isinstance(days, list) and len(days) > 8:  # NumPy converts date objects ten times as slowly
        return (np.array([day.toordinal() for day in days]) - _EPOCH).astype("datetime64[D]")
    return np.asarray(days, dtype="datetime64[D]")


def years_from(day: date, days: DateLike) -> Vector:
    """The years from `day` to each of `days` on ACT/365F, which is the time of curves and options."""
    return (as_dates(days) - np.datetime64(day, "D")).astype(np.float64) / 365


def add_months(days: DateLike, months: int | Ints) -> Dates:
    """The same day of the month `months` later, or that month's last day if it is shorter."""
    days = as_dates(days)
    month = days.astype("datetime64[M]")
    target = month + np.asarray(months).astype("timedelta64[M]")
    return np.minimum(target.astype("datetime64[D]") + (days - month), (target + 1).astype("datetime64[D]") - 1)


def quantlib_dates(days: Dates) -> list[Any]:
    """The same dates as QuantLib's objects, in a flat list."""
    return list(map(_quantlib_date, days.astype(np.int64).ravel().tolist()))


def plain_dates(schedule: Any) -> Dates:
    """The dates of a QuantLib schedule, as an array."""
    return (np.array([day.serialNumber() for day in schedule.dates()]) - _EPOCH_SERIAL).astype("datetime64[D]")


@cache
def _quantlib_date(days_since_epoch: int) -> Any:
    import QuantLib as ql

    return ql.Date(days_since_epoch + _EPOCH_SERIAL)


@cache
def _business_days(name: str, extra: tuple[date, ...]) -> np.busdaycalendar:
    usual = np.array(holidays(name, FIRST_YEAR, LAST_YEAR), dtype="datetime64[D]")
    return np.busdaycalendar(holidays=np.append(usual, as_dates(list(extra))))


@dataclass(frozen=True, slots=True)
class Calendar:
    """A market's business days. Its methods take one date or an array, and return an array of that shape.

    Attributes:
        name: A financial centre or a calendar of QuantLib's, or several joined by `+`. An unknown one raises
            `EngineError` on first use.
        holidays: Further days on which the market is closed.
    """

    name: str
    holidays: tuple[date, ...] = ()

    def is_open(self, days: DateLike) -> Any:
        """Whether each date is a business day."""
        return np.is_busday(as_dates(days), busdaycal=_business_days(self.name, self.holidays))

    def adjust(self, days: DateLike, rule: str = "modified_following") -> Dates:
        """Each date moved to a business day by one of the `BUSINESS_DAY_RULES`."""
        return as_dates(days) if rule == "unadjusted" else self._offset(days, 0, BUSINESS_DAY_RULES[rule])

    def or_named(self, name: str | None) -> "Calendar":
        """The calendar of the centres in `name`, however desks write them, or this one if the name is empty.

        This one's further holidays still hold if all its centres are named. An unknown centre raises `EngineError`.
        """
        if not name or (named := centre_names(name)) == (own := centre_names(self.name)):
            return self
        return Calendar("+".join(named), self.holidays if set(own) < set(named) else ())

    def advance(self, days: DateLike, count: int) -> Dates:
        """Each date moved by `count` business days. From a holiday, the first step reaches the nearest one."""
        return self._offset(days, count, "backward" if count > 0 else "forward")

    def after(self, days: DateLike, tenor: Tenor) -> Dates:
        """The business day that lies a tenor after each date. A tenor in days counts business days."""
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

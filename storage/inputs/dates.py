"""Dates as people and spreadsheets write them. Whether the day or the month comes first is never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta

from riskengine.dates.calendar import FIRST_YEAR, LAST_YEAR
from riskengine.errors import EngineError

_TIME = re.compile(r"(?:T|,?\s+)\d{1,2}:\d{2}.*$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})|(\d{4})(\d{2})(\d{2})")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})")
_NAMED = re.compile(
    r"(?:[a-z]{3,9},\s*)?(?:(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})|([a-z]{3,9})[-/. "
    r"]*(\d{1,2})(?:st|nd|rd|th)?\b)"
    r"[-/., ]*(\d{4}|\d{2})"
)
_MONTHS = ("january february march april may june july august september october november december").split()  # noqa: SIM905
_IN_NAME = re.compile(r"(?<!\d)((?:19|20|21)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


class AmbiguousDate(EngineError):
    """The order of day and month is unknown or inconsistent, which is a fault of the whole file and not of one row."""


class DateReader:
    """A parser for the dates of one file, in which any cell with a day above 12 settles the order of day and month.

    Args:
        cells: All the file's cells that may hold dates.
        date_format: A `strptime` format for every date. With None, the usual spellings and spreadsheet serial numbers
            are recognised.
    """

    def __init__(self, cells: Iterable[str], date_format: str | None) -> None:
        self.format = date_format
        self.day_first: str | None = None  # a cell that proves that the day comes first
        self.month_first: str | None = None  # a cell that proves that the month does
        for cell in dict.fromkeys(cells):
            if match := _YEAR_LAST.fullmatch(_TIME.sub("", cell)):
                first = int(match[1])
                second = int(match[3])
                self.day_first = self.day_first or (cell if first > 12 >= second else None)
                self.month_first = self.month_first or (cell if second > 12 >= first else None)

    def __call__(self, cell: str) -> date:
        """Return the date in a cell, ignoring any time of day.

        Raises:
            AmbiguousDate: The file does not settle whether the day or the month comes first.
            EngineError: The cell is not a date, or lies outside the years that the calendars cover.
        """
        try:
            day = (
                self._parse_with_format(cell, self.format)
                if self.format
                else self._parse_any_format(_TIME.sub("", cell).lower())
            )
        except ValueError:
            example = f"to match date_format {self.format!r}" if self.format else "like 2024-03-28, or set date_format"
            raise EngineError(f"{cell!r} is not a date. Write it {example}.") from None
        if not FIRST_YEAR <= day.year < LAST_YEAR:
            raise EngineError(f"{cell!r} is outside the calendars. Use a year from {FIRST_YEAR} to {LAST_YEAR - 1}.")
        return day

    def _parse_with_format(self, cell: str, date_format: str) -> date:
        try:
            return datetime.strptime(cell, date_format).date()
        except ValueError:
            return datetime.strptime(_TIME.sub("", cell), date_format).date()

    def _parse_any_format(self, text: str) -> date:
        if match := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in match.groups() if part))
        if match := _YEAR_LAST.fullmatch(text):
            first = int(match[1])
            second = int(match[3])
            day, month = (first, second) if self._is_day_first(text, match[2], first, second) else (second, first)
            return date(_year(match[4]), month, day)
        if match := _NAMED.fullmatch(text):
            (month,) = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(match[2] or match[3]))
            return date(_year(match[5]), month, int(match[1] or match[4]))
        if re.fullmatch(r"[3-9]\d{4}(\.\d+)?", text):
            return _SPREADSHEET_EPOCH + timedelta(days=int(float(text)))
        raise ValueError(text)

    def _is_day_first(self, text: str, separator: str, first: int, second: int) -> bool:
        if self.day_first and self.month_first:
            raise AmbiguousDate(f"{self.day_first} has the day first and {self.month_first} the month. Use one order.")
        if self.day_first or self.month_first:
            return bool(self.day_first)
        if separator == "." or first == second or min(first, second) > 12:  # dots are only ever used with the day first
            return True
        raise AmbiguousDate(
            f"{text} can be read with the day or the month first, and no other date in the file settles it. "
            f'Set date_format, such as "%d{separator}%m{separator}%Y", in the file\'s entry.'
        )


def date_in_name(*names: str) -> date | None:
    """Return the date, written with its year first, in the first of these names that holds exactly one."""
    for name in names:
        if len(found := set(_IN_NAME.findall(name))) == 1:
            with suppress(ValueError):
                return date(*map(int, found.pop()))
    return None


def _year(digits: str) -> int:
    """Return the year that two or four digits mean. Two mean 1990 to 2089, as a maturity can lie fifty years ahead."""
    return int(digits) if len(digits) == 4 else 1990 + (int(digits) - 90) % 100

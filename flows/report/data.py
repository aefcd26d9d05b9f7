"""Queries of the stored rows that a report is drawn from."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

from riskengine.dates.tenor import Tenor, is_tenor
from storage.store.query import Database

Row = tuple[Any, ...]


@dataclass(frozen=True, slots=True)
class ReportData:
    """The store as a report sees it.

    Attributes:
        day: The report's date.
        today: The tables on that date alone.
        history: The tables on the dates up to and including it.
    """

    day: date
    today: Database
    history: Database

    def rows(self, sql: str, **parameters: object) -> list[Row]:
        """Return the rows of a query on the report's date. Each keyword fills the `$name` of its name in the SQL."""
        return _rows(self.today, sql, parameters)

    def history_rows(self, sql: str, **parameters: object) -> list[Row]:
        """Return the rows of a query on the dates up to the report's. Each keyword fills a `$name` in the SQL."""
        return _rows(self.history, sql, parameters)

    def years(self, label: str) -> float:
        """Return the length in years of a tenor, or the ACT/365 time from the report's date to an ISO date."""
        return Tenor.parse(label).years if is_tenor(label) else (date.fromisoformat(label) - self.day).days / 365

    def sorted_by_years(self, labels: Iterable[str]) -> list[str]:
        """Return the distinct labels, which are tenors or ISO dates, from the nearest to the furthest."""
        return sorted(set(labels), key=self.years)


def columns_by_key(rows: Iterable[Row]) -> dict[Any, list[Row]]:
    """Group rows by their first value, and return each group's other columns, as a tuple of values a column."""
    groups = defaultdict(list)
    for key, *others in rows:
        groups[key].append(others)
    return {key: list(zip(*each, strict=True)) for key, each in groups.items()}


def book_name(book: str) -> str:
    """Return a book's name for display, with a stand-in for the trades that have no book."""
    return book or "(no book)"


def _rows(database: Database, sql: str, parameters: dict[str, object]) -> list[Row]:
    return list(zip(*(column.to_pylist() for column in database.query(sql, **parameters).columns), strict=True))

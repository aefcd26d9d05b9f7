"""The stored rows that a report is drawn from."""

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
    """`today` holds the report's date alone, and `history` the dates up to it."""

    day: date
    today: Database
    history: Database

    def rows(self, sql: str, **parameters: object) -> list[Row]:
        return _rows(self.today, sql, parameters)

    def past(self, sql: str, **parameters: object) -> list[Row]:
        return _rows(self.history, sql, parameters)

    def years(self, label: str) -> float:
        """Of a tenor, or up to a date."""
        return Tenor.parse(label).years if is_tenor(label) else (date.fromisoformat(label) - self.day).days / 365

    def in_order(self, labels: Iterable[str]) -> list[str]:
        return sorted(set(labels), key=self.years)


def series(rows: Iterable[Row]) -> dict[Any, list[Row]]:
    """By the first column's value, the other columns."""
    groups = defaultdict(list)
    for key, *others in rows:
        groups[key].append(others)
    return {key: list(zip(*each, strict=True)) for key, each in groups.items()}


def book_name(book: str) -> str:
    return book or "(no book)"


def _rows(database: Database, sql: str, parameters: dict[str, object]) -> list[Row]:
    return list(zip(*(column.to_pylist() for column in database.query(sql, **parameters).columns), strict=True))

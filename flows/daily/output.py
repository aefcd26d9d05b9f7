"""What a stage hands on: rows for the store's tables, and how long it took."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from riskengine.arrays import Vector
from riskengine.errors import Problem
from storage.store.schema import TablePart, joined, packed, rows


class BookScenarios(NamedTuple):
    """The P&L of some of a book's trades by scenario date, or NaN. If not `complete`, one of them has no value."""

    book: str
    currency: str
    days: list[str]
    pnl: Vector
    complete: bool


@dataclass(slots=True)
class Output:
    tables: dict[str, list[TablePart]] = field(default_factory=lambda: defaultdict(list))
    problems: list[Problem] = field(default_factory=list)
    scenarios: list[BookScenarios] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)

    def add(self, table: str, count: int, columns: Mapping[str, Any]) -> None:
        self.tables[table].append(packed(rows(table, count, columns)))

    def whole(self, table: str) -> pa.Table:
        return joined(table, self.tables[table])

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds.update({stage: time.perf_counter() - start})

    @classmethod
    def merged(cls, parts: Iterable["Output"]) -> "Output":
        whole = cls()
        for part in parts:
            for table, pieces in part.tables.items():
                whole.tables[table] += pieces
            whole.problems += part.problems
            whole.scenarios += part.scenarios
            whole.seconds.update(part.seconds)
        return whole

"""What a stage hands on: rows for the store's tables, and how long it took."""

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from flows.daily.flag_warnings import FlagEffect, FlagWarning
from flows.daily.trade_change import Handover
from riskengine.arrays import Vector
from riskengine.errors import Problem
from storage.store.schema import TablePart, joined, packed, rows


class BookScenarios(NamedTuple):
    """The P&L in currency of some of a book's trades, by scenario date, or NaN. If not `complete`, one has no value.

    `days` is None if the scenarios could not be made.
    """

    book: str
    currency: str
    days: list[str] | None
    pnl: Vector
    complete: bool


@dataclass(slots=True)
class Output:
    """The rows by table, the problems, each book's P&L in the VaR's scenarios, and the seconds by stage.

    `flag_warnings` are those about flagged quotes, which wait for their `flag_effects` before they become problems.
    The `handovers` of changed trades, and the ids of `late_bookings`, wait likewise for the date's end.
    """

    tables: dict[str, list[TablePart]] = field(default_factory=lambda: defaultdict(list))
    problems: list[Problem] = field(default_factory=list)
    scenarios: list[BookScenarios] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)
    flag_warnings: list[FlagWarning] = field(default_factory=list)
    flag_effects: list[FlagEffect] = field(default_factory=list)
    handovers: list[Handover] = field(default_factory=list)
    late_bookings: list[str] = field(default_factory=list)
    _writable: Collection[str] | None = None

    def add(self, table: str, count: int, columns: Mapping[str, Any]) -> None:
        """Adds `count` rows to a table. `columns` are as `storage.store.schema.rows` takes them."""
        if self._writable is not None and table not in self._writable:
            raise KeyError(f"a stage writes {table}, which is not among its tables")
        self.tables[table].append(packed(rows(table, count, columns)))

    def add_records(self, table: str, records: Sequence[Mapping[str, Any]]) -> None:
        """Adds a row for each record, which has a value for every column."""
        if records:
            self.add(table, len(records), {name: [record[name] for record in records] for name in records[0]})

    def drop_trades(self, table: str, ids: Collection[str]) -> None:
        """Takes the rows of these trades out of a table."""
        parts = (joined(table, [part]) for part in self.tables[table])
        self.tables[table] = [packed(part.filter(~pc.field("trade_id").isin(list(ids)))) for part in parts]

    def whole(self, table: str) -> pa.Table:
        """All of a table's rows so far."""
        return joined(table, self.tables[table])

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """A context whose seconds count towards the named stage, but for those of any such context within it."""
        start = time.perf_counter() - self.seconds.total()
        try:
            yield
        finally:
            self.seconds.update({stage: time.perf_counter() - self.seconds.total() - start})

    @contextmanager
    def writing(self, stage: str, tables: Collection[str]) -> Iterator[None]:
        """A context for one stage: it is timed, and `add` refuses any table but these."""
        self._writable = tables
        try:
            with self.timed(stage):
                yield
        finally:
            self._writable = None

    @classmethod
    def merged(cls, parts: Iterable["Output"]) -> "Output":
        """One output with all that these hold, in their order."""
        whole = cls()
        for part in parts:
            for table, pieces in part.tables.items():
                whole.tables[table] += pieces
            whole.problems += part.problems
            whole.scenarios += part.scenarios
            whole.seconds.update(part.seconds)
            whole.flag_warnings += part.flag_warnings
            whole.flag_effects += part.flag_effects
            whole.handovers += part.handovers
            whole.late_bookings += part.late_bookings
        return whole

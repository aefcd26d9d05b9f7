"""The trades file. A fault in one row fails that trade; a fault of the file as a whole is refused."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from riskengine.errors import EngineError, Problem
from riskengine.products.contract import Contract
from storage.errors import Faults, Refusal, nearest
from storage.inputs.dates import DateReader
from storage.inputs.encoding import UNDECODED
from storage.inputs.grids import read_grids
from storage.inputs.limits import read_bytes
from storage.inputs.mortality import read_mortality
from storage.inputs.sheet import MOST_FAULTS, plain
from storage.inputs.trade_cells import DATE_FIELDS
from storage.inputs.trade_columns import TradeTable, header_key, read_table
from storage.inputs.trade_headers import FIELDS, LABELS
from storage.inputs.trade_meanings import CellReader, FileFault
from storage.inputs.trade_rows import TradeRows
from storage.inputs.trade_settings import check_trade_settings
from storage.inputs.workbook_marks import is_error
from storage.project import Project

_FILES_HELD = 4  # of those that hold the books of several dates
_NAME_THE_ENCODING = 'Save the file as UTF-8, or name its code page: trades = { path = "...", encoding = "cp1252" }.'


@dataclass(frozen=True, slots=True)
class BadTrade:
    """A row of the trades file that gives no contract.

    Attributes:
        trade_id: The row's id, or its file and row if that cell is an error.
        book: The row's book, which may be empty.
        first_day: The first date on which it fails: its trade date, or `date.min` if that is not known.
        message: The file and row, the fault and the remedy.
    """

    trade_id: str
    book: str
    first_day: date
    message: str


@dataclass(frozen=True, slots=True)
class Trades:
    """All that was read from a project's trades files.

    Attributes:
        contracts: The sound trades, in order of id.
        bad: The rows that give no trade, in order of id.
        places: The file and row of each id, sound or bad.
        notes: What the user should know about how the files were read. Notes are shown and not stored.
        warnings: What may be lost from the files as a whole, such as an unknown column. Each date stores them.
        may_be_cut: Whether one of those is that a file's last row looks cut short.
    """

    contracts: list[Contract]
    bad: list[BadTrade]
    places: dict[str, str]
    notes: list[str]
    warnings: list[Problem] = field(default_factory=list)
    may_be_cut: bool = False


class TradeFile(NamedTuple):
    """A file of trades: what messages call it, what reads its bytes, and any date that its name gives its book."""

    name: str
    read: Callable[[], bytes]
    day: date | None = None

    @classmethod
    def at(cls, file: Path, name: str) -> "TradeFile":
        """The file at a path."""
        return cls(name, partial(read_bytes, file, name))


class _Table(NamedTuple):
    """A table that is ready to give contracts. If it has a column `as_of`, `by_day` has the rows of each date."""

    table: TradeTable
    rows: TradeRows
    warnings: list[str]
    by_day: dict[date, list[int]] | None


class TradeReader:
    """A reader of a project's books. A row that the last book had too is not resolved again.

    Raises:
        Refusal: The `[trades]` entry is wrong.
    """

    def __init__(self, project: Project) -> None:
        self._project = project
        source = project.trades
        self._as_of = source.columns.get("as_of", "as_of") if source.history == "dated" else None
        columns = {field: header for field, header in source.columns.items() if not self._as_of or field != "as_of"}
        self._source = source.model_copy(update={"columns": columns})
        check_trade_settings(project.model_copy(update={"trades": self._source}))
        if self._as_of in source.ignore:
            self._as_of = None
        elif self._as_of:
            self._source = self._source.model_copy(update={"ignore": (*source.ignore, self._as_of)})
        self._mortality = cache(partial(read_mortality, project))
        self._known: dict[Hashable, Contract] = {}
        self._of_many_dates = lru_cache(maxsize=_FILES_HELD)(self._tables)

    def read(self, files: Sequence[TradeFile], day: date | None = None, needs_tags: bool = True) -> Trades:
        """Read one book, and resolve each row against its index. `docs/trades.md` describes the files.

        Args:
            files: The files that hold it.
            day: Its date, if it is dated.
            needs_tags: Whether a tag that no file has a column for is a fault. An old book may well lack a new one.

        Raises:
            Refusal: A file has a fault that concerns more than one row: it is unreadable, lacks a required column,
                repeats an id, or has an ambiguous date or a rate in the wrong unit.
        """
        trades = Trades([], [], {}, [])
        faults = Faults()
        tables = []
        warnings: list[str] = []
        earlier = self._known
        self._known = {}
        for file in files:
            for table, rows, its_warnings, by_day in (
                self._of_many_dates(file) if day and not file.day else self._tables(file)
            ):
                tables.append(table)
                if file.day and (others := set(by_day or ()) - {file.day}):
                    raise Refusal(
                        f"{file.name} is named for {file.day}, and has rows with an as_of of {min(others)}. Correct "
                        "its name, or list that column in [trades] ignore."
                    )
                for number in by_day.get(day, ()) if by_day and day else range(len(table.sheet.rows)):
                    try:
                        _add(trades, table, rows, number, partial(self._contract, rows, earlier))
                    except Refusal as error:
                        faults.add(str(error))
                warnings += its_warnings
        trades.notes.extend(_check_listed_headers(self._project, tables, faults if needs_tags else Faults()))
        faults.raise_any(MOST_FAULTS)
        unknown = {header_key(header): header for table in tables for header in table.unknown}
        warnings += [_unknown_column(unknown[key]) for key in sorted(unknown)]
        if not trades.places:
            warnings.append("the book is empty, so no trade is valued. Check the export, and [trades] where.")
        path = self._source.path
        trades.warnings.extend(Problem("warning", "book", path, message) for message in dict.fromkeys(warnings))
        trades.contracts.sort(key=lambda contract: contract.trade.trade_id)
        trades.bad.sort(key=lambda bad: bad.trade_id)
        return replace(trades, may_be_cut=any(table.sheet.doubt for table in tables))

    def days_in(self, file: TradeFile) -> list[date]:
        """The dates in a file's column `as_of`. Raises `Refusal` if it has none."""
        tables = self._of_many_dates(file)
        if not all(table.by_day for table in tables):
            raise Refusal(
                f"{file.name} has no date, which a dated book needs. Put one in its name like 2024-03-28, or in a "
                "column as_of."
            )
        return sorted({day for table in tables for day in table.by_day or ()})

    def _tables(self, file: TradeFile) -> list[_Table]:
        tables = []
        for grid in read_grids(file.read(), file.name, self._source):
            table = read_table(grid, self._source)
            cells = CellReader(table, self._source, self._mortality)
            rows = TradeRows(table, cells, self._project.indices, grid.sheet)
            warnings = [*cells.warnings, *_label_warnings(table, rows), *filter(None, [table.sheet.doubt])]
            if grid.marks and grid.marks().errors is None:
                warnings.append(
                    f"{file.name} is in a format that can hide error cells and merged ones. Save it as .xlsx."
                )
            tables.append(_Table(table, rows, warnings, self._by_day(table, rows)))
        return tables

    def _by_day(self, table: TradeTable, rows: TradeRows) -> dict[date, list[int]] | None:
        keys = list(map(header_key, table.headers))
        if not self._as_of or header_key(self._as_of) not in keys:
            return None
        position = keys.index(header_key(self._as_of))
        numbers = [number for number, row in enumerate(table.sheet.rows) if not rows.is_total(row)]
        sheet = replace(table.sheet, fields={"as_of": position}).only(numbers)
        read_date = DateReader([*sheet.column("as_of"), *table.cells(*DATE_FIELDS)], self._source.date_format)
        by_day = defaultdict(list)
        for number, day in zip(numbers, sheet.parsed("as_of", read_date), strict=True):
            by_day[day].append(number)
        return by_day

    def _contract(
        self, rows: TradeRows, earlier: dict[Hashable, Contract], number: int, terms: dict[str, Any]
    ) -> Contract:
        content = rows.content(number)
        self._known[content] = earlier.get(content) or rows.contract(number, terms)
        return self._known[content]


def _add(
    trades: Trades, table: TradeTable, rows: TradeRows, number: int, resolve: Callable[[int, dict[str, Any]], Contract]
) -> None:
    """Add the row at a place in a table to `trades`, as a contract, a bad trade or a note."""
    row = table.sheet.rows[number]
    place = table.sheet.place(number)
    trade_id = rows.label(row, "trade_id")
    book = rows.label(row, "book")
    if rows.is_total(row):
        trades.notes.append(f"{place} is a total, and is passed over.")
        return
    if not trade_id and all(is_error(cell) for cell in row if cell):
        trades.notes.append(f"{place} has no trade_id and nothing but error cells, and is passed over.")
        return
    if not trade_id:
        raise Refusal(f"{place} has no trade_id. Give it one, or remove the row.")
    if UNDECODED in trade_id + book:
        raise Refusal(f"{place} has characters that are not UTF-8. {_NAME_THE_ENCODING}")
    book = "" if is_error(book) else book
    if is_error(trade_id):
        trades.places[place] = place
        trades.bad.append(BadTrade(place, book, date.min, f"{place}: {rows.error_at(number, rows.id_position)}"))
        return
    if trade_id in trades.places:
        raise Refusal(
            f"{place}: the trade_id {trade_id!r} is also that of {trades.places[trade_id]}. Give each its own."
        )
    trades.places[trade_id] = place
    terms: dict[str, Any] = {"trade_id": trade_id}
    if table.tags:
        terms["tags"] = tuple((tag, row[at]) for tag, at in table.tags.items() if row[at] and not is_error(row[at]))
    try:
        trades.contracts.append(resolve(number, terms))
    except Refusal:
        raise
    except FileFault as error:
        raise Refusal(f"{place}: {error}") from None
    except EngineError as error:
        trades.bad.append(BadTrade(trade_id, book, terms.get("trade_date", date.min), f"{place}: {error}"))


def _label_warnings(table: TradeTable, rows: TradeRows) -> Iterable[str]:
    """Yield a warning for each column of labels or tags that has error cells, or characters that cannot be read."""
    sheet = table.sheet
    labels = [column.position for column in table.columns if column.name in LABELS and column.name != "trade_id"]
    for position in dict.fromkeys([*labels, *table.tags.values()]):
        cells = dict.fromkeys(row[position] for row in sheet.rows)
        if error := next(filter(is_error, cells), None):
            number = [row[position] for row in sheet.rows].index(error)
            yield f"{sheet.place(number)}: {rows.error_at(number, position)} Such cells of that column count as empty."
        if any(UNDECODED in cell for cell in cells):
            yield f"{sheet.name}: {sheet.header[position]!r} has characters that are not UTF-8. {_NAME_THE_ENCODING}"


def _check_listed_headers(project: Project, tables: list[TradeTable], faults: Faults) -> list[str]:
    """Add a fault for each tag that no file has a column for, and return a note for each such entry of `ignore`."""
    headers = {header_key(header): header for table in tables for header in table.headers}

    def absent(key: str, listed: Iterable[str]) -> list[str]:
        return [
            f"[trades] {key} lists {entry!r}, and {project.trades.path} has no such column. "
            f"Did you mean {headers[nearest(header_key(entry), headers) or '']!r}?"
            for entry in listed
            if header_key(entry) not in headers
        ]

    for message in absent("tags", project.trades.tags):
        faults.add(f"{project.file}: {message}")
    return absent("ignore", project.trades.ignore)


def _unknown_column(header: str) -> str:
    meant = nearest(plain(header), set(FIELDS) - {plain(header)}, cutoff=0.8)
    return (
        f"the column {header!r} is not used. If it holds a term{f', such as {meant}' if meant else ''}, map it with "
        "[trades] columns. Otherwise list it in tags or ignore."
    )

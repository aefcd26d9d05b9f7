"""The trades file. A fault in one row fails that trade; a fault of the file as a whole is refused."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cache, partial
from typing import Any

from riskengine.errors import EngineError, Problem
from riskengine.products.contract import Contract
from storage.errors import Faults, Refusal, nearest
from storage.inputs.encoding import UNDECODED
from storage.inputs.grids import read_grids
from storage.inputs.limits import read_bytes
from storage.inputs.market import source_files
from storage.inputs.mortality import read_mortality
from storage.inputs.sheet import MOST_FAULTS, plain
from storage.inputs.trade_columns import TradeTable, header_key, read_table
from storage.inputs.trade_headers import FIELDS, LABELS
from storage.inputs.trade_meanings import CellReader, FileFault
from storage.inputs.trade_rows import TradeRows
from storage.inputs.trade_settings import check_trade_settings
from storage.inputs.workbook_marks import is_error
from storage.project import Project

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
    """

    contracts: list[Contract]
    bad: list[BadTrade]
    places: dict[str, str]
    notes: list[str]
    warnings: list[Problem] = field(default_factory=list)


def read_trades(project: Project) -> Trades:
    """Read a project's trades files, and resolve each row against its index. `docs/trades.md` describes the files.

    Args:
        project: The project, whose `[trades]` entry names the files and says how to read them.

    Returns:
        The sound trades, the rows that fail, and the notes and warnings about the files.

    Raises:
        Refusal: The `[trades]` entry is wrong, or a file has a fault that concerns more than one row: it is unreadable,
            lacks a required column, repeats an id, or has an ambiguous date or a rate in the wrong unit.
    """
    check_trade_settings(project)
    source = project.trades
    trades = Trades([], [], {}, [])
    faults = Faults()
    mortality = cache(partial(read_mortality, project))
    tables = []
    warnings: list[str] = []
    for file, name in source_files(project, source):
        for grid in read_grids(read_bytes(file, name), name, source):
            table = read_table(grid, source)
            tables.append(table)
            cells = CellReader(table, source, mortality)
            rows = TradeRows(table, cells, project.indices, grid.sheet)
            for number in range(len(table.sheet.rows)):
                try:
                    _add(trades, table, rows, number)
                except Refusal as error:
                    faults.add(str(error))
            warnings += [*cells.warnings, *_label_warnings(table, rows)]
            if grid.marks and grid.marks().errors is None:
                warnings.append(f"{name} is in a format that can hide error cells and merged ones. Save it as .xlsx.")
    trades.notes.extend(_check_listed_headers(project, tables, faults))
    faults.raise_any(MOST_FAULTS)
    unknown = {header_key(header): header for table in tables for header in table.unknown}
    warnings += [_unknown_column(unknown[key]) for key in sorted(unknown)]
    trades.warnings.extend(Problem("warning", "book", source.path, message) for message in dict.fromkeys(warnings))
    trades.contracts.sort(key=lambda contract: contract.trade.trade_id)
    trades.bad.sort(key=lambda bad: bad.trade_id)
    return trades


def _add(trades: Trades, table: TradeTable, rows: TradeRows, number: int) -> None:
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
        trades.contracts.append(rows.contract(number, terms))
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

"""The trades file. A fault in one row fails that trade; a fault of the file as a whole is refused."""

import dataclasses
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import Any

from riskengine.dates.indices import Indices
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError
from riskengine.pricing.catalogue import pricer_of
from riskengine.products.catalogue import resolve
from riskengine.products.contract import Contract
from riskengine.products.trade import Trade
from storage.errors import Faults, Refusal, nearest
from storage.inputs.dates import AmbiguousDate, DateReader
from storage.inputs.encoding import UNDECODED
from storage.inputs.grids import read_grids
from storage.inputs.limits import read_bytes
from storage.inputs.market import source_files
from storage.inputs.mortality import read_mortality
from storage.inputs.numbers import NO_VALUE, UNITS, parse_amount, parse_rate
from storage.inputs.plausibility import WrongUnit, rate_term
from storage.inputs.sheet import MOST_FAULTS, Sheet, plain, read_sheet
from storage.project import Project

FIELDS = [field.name for field in dataclasses.fields(Trade) if field.name != "tags"]
_REQUIRED = [field.name for field in dataclasses.fields(Trade) if field.default is dataclasses.MISSING]
_DATE_FIELDS = ("trade_date", "expiry", "start", "maturity", "exercised_on", "premium_date")
_NAMES = ("trade_id", "book")


@dataclass(frozen=True, slots=True)
class BadTrade:
    """A row that gives no contract. It fails on every date from `first_day`."""

    trade_id: str
    book: str
    first_day: date
    message: str


@dataclass(frozen=True, slots=True)
class Trades:
    """In order of id. `places` gives each id's file and row."""

    contracts: list[Contract]
    bad: list[BadTrade]
    places: dict[str, str]
    notes: list[str]


def read_trades(project: Project) -> Trades:
    trades = Trades([], [], {}, [])
    wanted = "a column headed trade_id"
    faults = Faults()
    source = project.trades
    tables = cache(partial(read_mortality, project))
    for file, name in source_files(project, source):
        for grid in read_grids(read_bytes(file, name), name, source):
            sheet = read_sheet(grid, source, FIELDS, lambda labels: "trade_id" in labels, wanted)
            if unused := _check_columns(sheet):
                trades.notes.append(f"{sheet.name}: columns not used: {', '.join(unused)}.")
            parsers = _parsers(sheet, source.date_format, tables)
            for number, row in enumerate(sheet.rows):
                with faults.gathered():
                    cells = {field: row[column] for field, column in sheet.fields.items()}
                    _add(trades, cells, sheet.place(number), parsers, project.indices)
    faults.raise_any(MOST_FAULTS)
    trades.contracts.sort(key=lambda contract: contract.trade.trade_id)
    trades.bad.sort(key=lambda bad: bad.trade_id)
    return trades


def _check_columns(sheet: Sheet) -> list[str]:
    """The headers that are no field. A near miss is refused, because the field's default would silently apply."""
    unused = [sheet.header[column] for column in sheet.other_columns if sheet.header[column]]
    for header in unused:
        if meant := nearest(plain(header), set(FIELDS) - set(sheet.fields), cutoff=0.8):
            raise Refusal(
                f"{sheet.name} has a column {header!r} and none for {meant}. Correct the header, or rename it."
            )
    if missing := [field for field in _REQUIRED if field not in sheet.fields]:
        raise Refusal(
            f"{sheet.name} has no column for {', '.join(missing)}. Add it, or map a header to it with columns."
        )
    return unused


def _parsers(sheet: Sheet, date_format: str | None, tables: Callable[[str], Any]) -> dict[str, Callable[[str], Any]]:
    listed = [day for cell in sheet.column("exercise_dates") for day in _parts(cell)]
    read_date = DateReader([*(cell for field in _DATE_FIELDS for cell in sheet.column(field)), *listed], date_format)
    marks = {mark for cell in sheet.column("strike") for mark in ".," if mark in cell}
    decimal_mark = marks.pop() if len(marks) == 1 else None

    def amount(cell: str) -> float:
        return parse_amount(cell, decimal_mark)

    def date_or_tenor(cell: str) -> date | str:
        return str(Tenor.parse(cell)) if is_tenor(cell) else read_date(cell)

    def amortisation(cell: str) -> Any:
        if cell.lower() == "linear":
            return "linear"
        pairs = [part.rpartition(":") for part in re.split(r"[;|]", cell) if part.strip()]
        if not all(day for day, _, _ in pairs):
            raise EngineError(f"{cell!r} is no schedule. Write linear, or it like 2027-03-15: 8m | 2028-03-15: 5m.")
        return tuple((read_date(day.strip()), amount(notional)) for day, _, notional in pairs)

    return {
        **{name: partial(rate_term, name) for name in ("strike", "spread", "lower", "upper")},
        "trade_date": read_date,
        **dict.fromkeys(_NAMES, str),
        "index": str.upper,
        **dict.fromkeys(("product", "position", "type", "settlement", "model", "method"), plain),
        **dict.fromkeys(("notional", "premium"), amount),
        **dict.fromkeys(("expiry", "start", "maturity"), date_or_tenor),
        "amortisation": amortisation,
        "cms_tenor": lambda cell: str(Tenor.parse(cell)),
        **dict.fromkeys(("gearing", "age"), _number),
        "mortality": tables,
        "exercised_on": lambda cell: "never" if cell.lower() == "never" else read_date(cell),
        **dict.fromkeys(("fixed_frequency", "float_frequency", "other_frequency"), str),
        **dict.fromkeys(("fixed_day_count", "float_day_count", "other_day_count"), str),
        **dict.fromkeys(("calendar", "counterparty", "netting_set"), str),
        **dict.fromkeys(("stub", "business_day", "averaging", "other_averaging"), plain),
        **dict.fromkeys(("other_index", "currency", "other_currency"), str.upper),
        **dict.fromkeys(("payment_lag", "lookback", "lockout"), _whole_number),
        "roll": lambda cell: _whole_number(cell) if cell[0].isdigit() else cell.lower(),
        "observation_shift": lambda cell: {"true": True, "false": False}.get(cell.lower(), cell),
        "other_spread": partial(rate_term, "other_spread"),
        "other_notional": amount,
        "premium_date": lambda cell: "forward" if cell.lower() == "forward" else read_date(cell),
        "exercise_dates": lambda cell: tuple(map(read_date, _parts(cell))),
    }


def _parts(cell: str) -> list[str]:
    return [part.strip() for part in re.split(r"[;|]", cell) if part.strip()]


def _whole_number(cell: str) -> int:
    if not (match := re.fullmatch(r"(\d{1,9})(?:[.,]0+)?", cell)):
        raise EngineError(f"{cell!r} is no whole number. Write it like 2.")
    return int(match[1])


def _number(cell: str) -> float:
    number, unit = parse_rate(cell)
    return number / UNITS[unit or "decimal"]


def _add(
    trades: Trades, cells: dict[str, str], place: str, parsers: dict[str, Callable[[str], Any]], indices: Indices
) -> None:
    trade_id = cells["trade_id"]
    if not trade_id:
        raise Refusal(f"{place} has no trade_id. Give it one, or remove the row.")
    if UNDECODED in trade_id + cells.get("book", ""):
        raise Refusal(
            f"{place} has characters that are not UTF-8. Save the file as UTF-8, or name its code page: "
            'trades = { path = "...", encoding = "cp1252" }.'
        )
    if trade_id in trades.places:
        raise Refusal(
            f"{place}: the trade_id {trade_id!r} is also that of {trades.places[trade_id]}. Give each its own."
        )
    trades.places[trade_id] = place
    terms: dict[str, Any] = {}
    try:
        for field, parse in parsers.items():
            cell = cells.get(field, "")
            if cell if field in _NAMES else cell.lower() not in NO_VALUE:
                terms[field] = _parse(field, cell, parse, place)
        if missing := [field for field in _REQUIRED if field not in terms]:
            raise EngineError(f"{missing[0]} is empty. Fill it in.")
        contract = resolve(Trade(**terms), indices)
        pricer_of(contract)
        trades.contracts.append(contract)
    except Refusal:
        raise
    except EngineError as error:
        trades.bad.append(
            BadTrade(trade_id, cells.get("book", ""), terms.get("trade_date", date.min), f"{place}: {error}")
        )


def _parse(field: str, cell: str, parse: Callable[[str], Any], place: str) -> Any:
    try:
        return parse(cell)
    except (WrongUnit, AmbiguousDate) as error:
        raise Refusal(f"{place}: {error}") from None
    except EngineError as error:
        raise EngineError(f"{field}: {error}") from None

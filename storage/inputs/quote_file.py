"""One file of quotes, long or with tenors across, as flat arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from riskengine.arrays import Dates, Ints, Matrix, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import find_index
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError
from riskengine.market.keys import CAP_KINDS, CURVE_KINDS, NEED_AN_EXPIRY, SWAPTION_KINDS, QuoteKey, Strike
from storage.errors import Refusal
from storage.inputs.dates import DateReader
from storage.inputs.numbers import NO_VALUE, UNITS, parse_rate
from storage.inputs.plausibility import check_quotes, rate_term
from storage.inputs.sheet import Sheet, plain, read_sheet
from storage.project import MarketSource

KINDS = ("fixing", *CURVE_KINDS, *SWAPTION_KINDS, *CAP_KINDS)
FIELDS = ("date", "index", "kind", "expiry", "tenor", "strike", "shift", "unit", "value")
_UNIT_WORDS = {"percent": "%", "pct": "%", "bps": "bp"}
_OVERNIGHT = Tenor(1, "D")


@dataclass(frozen=True, slots=True, eq=False)
class QuoteFile:
    """One entry a quote in each array: its place in `keys`, its date, its decimal value and its row in the file."""

    name: str
    keys: list[QuoteKey]
    key_numbers: Ints
    days: Dates
    values: Vector
    lines: Ints
    unused_columns: list[str]


def read_quote_file(file: Path, name: str, source: MarketSource) -> QuoteFile:
    def is_header(labels: list[str]) -> bool:
        if source.date is None:
            return "date" in labels and len(labels) > 1
        return "value" in labels or "tenor" in labels or "expiry" in labels or sum(map(is_tenor, labels)) > 1

    wanted = 'a column headed date; name another with columns = { date = "..." }, or give the date in the entry'
    sheet = read_sheet(
        file, name, source, FIELDS, is_header, "a column headed value or tenor" if source.date else wanted
    )
    columns, tenors = _value_columns(sheet, source)
    numbers, stated_units = _numbers(sheet, columns)
    quoted = np.flatnonzero(~np.isnan(numbers).all(axis=1)).tolist()
    if not quoted:
        raise Refusal(f"{name} holds no quotes. Fill it, check its where setting, or remove its [[market]] entry.")
    sheet = Sheet(name, sheet.header, [sheet.rows[r] for r in quoted], [sheet.lines[r] for r in quoted], sheet.fields)
    numbers, stated_units = numbers[quoted], stated_units[quoted]

    terms = _terms(sheet, source)
    days, units = as_dates(terms.pop("date")), np.array(terms.pop("unit"))
    labels: dict[tuple[Any, ...], int] = {}
    row_labels = np.array([labels.setdefault(label, len(labels)) for label in zip(*terms.values(), strict=True)])
    keys = []
    for label, number in labels.items():
        try:
            keys += [_key(tenor_across=tenor, **dict(zip(terms, label, strict=True))) for tenor in tenors]
        except EngineError as error:
            raise Refusal(f"{sheet.place(int(np.argmax(row_labels == number)))}: {error}") from None
    rows, across = np.nonzero(~np.isnan(numbers))
    key_numbers = row_labels[rows] * len(columns) + across
    scales = np.where(stated_units > 0, stated_units, units[:, None])[rows, across]
    check_quotes(keys, key_numbers, numbers[rows, across], scales, lambda quote: sheet.place(rows[quote]))
    # Rounded, so that a quote is the same number whichever unit it came in.
    values = np.round(numbers[rows, across] / scales, 14)
    filters = {plain(header) for header in source.where}
    unused = [
        sheet.header[c] for c in sheet.other_columns if c not in columns and plain(sheet.header[c]) not in filters
    ]
    return QuoteFile(name, keys, key_numbers, days[rows], values, np.array(sheet.lines)[rows], [h for h in unused if h])


def _value_columns(sheet: Sheet, source: MarketSource) -> tuple[list[int], list[Tenor | None]]:
    if "value" in sheet.fields:
        return [sheet.fields["value"]], [None]
    filters = {plain(header) for header in source.where}
    others = [c for c in sheet.other_columns if sheet.header[c] and plain(sheet.header[c]) not in filters]
    if across := [column for column in others if is_tenor(sheet.header[column])]:
        if "tenor" in sheet.fields or source.tenor:
            raise Refusal(f"{sheet.name} has tenors across its header and a tenor field as well. Remove one of them.")
        try:
            return across, [Tenor.parse(sheet.header[column]) for column in across]
        except EngineError as error:
            raise Refusal(f"{sheet.name}, header: {error}") from None
    if len(others) != 1:
        raise Refusal(
            f"{sheet.name} has no column headed value and none headed by a tenor. "
            'Name the column of values with columns = { value = "..." } in its [[market]] entry.'
        )
    return others, [None]


def _numbers(sheet: Sheet, columns: list[int]) -> tuple[Matrix, Matrix]:
    """`[row, column]`: the numbers as written, and the size of any unit written beside them, else zero."""
    numbers, units = np.zeros((2, len(sheet.rows), len(columns)))
    for across, column in enumerate(columns):
        cells = [row[column] for row in sheet.rows]
        try:
            numbers[:, across] = [float(cell or "nan") for cell in cells]
        except ValueError:
            header = sheet.header[column]
            parsed = Sheet(sheet.name, sheet.header, sheet.rows, sheet.lines, {header: column}).parsed(
                header, parse_rate
            )
            numbers[:, across] = [number for number, _ in parsed]
            units[:, across] = [UNITS[unit] if unit else 0 for _, unit in parsed]
    return numbers, units


def _terms(sheet: Sheet, source: MarketSource) -> dict[str, list[Any]]:
    """Each field's value on every row, from its column or from the entry."""
    read_date = DateReader(sheet.column("date") + sheet.column("expiry"), source.date_format)
    parsers: dict[str, Callable[[str], Any]] = {
        "date": read_date,
        "unit": _unit,
        "index": lambda cell: find_index(cell).name,
        "kind": _kind,
        "expiry": lambda cell: Tenor.parse(cell) if is_tenor(cell) else read_date(cell),
        "tenor": Tenor.parse,
        "strike": _strike,
        "shift": lambda cell: rate_term("shift", cell),
    }
    terms = {field: _term(sheet, field, parse, getattr(source, field)) for field, parse in parsers.items()}
    for field in ("date", "index", "kind"):
        if None in terms[field]:
            place = sheet.place(terms[field].index(None))
            raise Refusal(f"{place} has no {field}. Give it in a column, or in the file's [[market]] entry.")
    return terms | {"unit": [unit or UNITS["decimal"] for unit in terms["unit"]]}


def _term(sheet: Sheet, field: str, parse: Callable[[str], Any], given: Any) -> list[Any]:
    try:
        common = given if given is None or isinstance(given, date) else parse(str(given))
    except EngineError as error:
        raise Refusal(f"the [[market]] entry of {sheet.name}, {field}: {error}") from None

    def read(cell: str) -> Any:
        value = common if cell.lower() in NO_VALUE else parse(cell)
        if common is not None and value != common:
            raise EngineError(f"{cell!r} contradicts {field} = {given} in the file's [[market]] entry. Remove either.")
        return value

    return sheet.parsed(field, read)


def _key(
    index: str, kind: str, expiry: Tenor | date | None, tenor: Tenor | None, strike: Strike | None, shift: float | None,
    tenor_across: Tenor | None,
) -> QuoteKey:  # fmt: skip
    if kind == "fixing":
        return QuoteKey(index, kind, None, _OVERNIGHT)
    tenor = tenor or tenor_across
    if tenor is None or tenor.length == 0:
        raise EngineError(f"a {kind} quote needs a tenor above zero. Give it in a column, or in the [[market]] entry.")
    if kind in CURVE_KINDS:
        return QuoteKey(index, kind, None if isinstance(expiry, Tenor) and not expiry.length else expiry, tenor)
    expiry = None if isinstance(expiry, Tenor) and not expiry.length else expiry
    if expiry is None and kind in NEED_AN_EXPIRY:
        raise EngineError(
            f"a {kind} quote needs an expiry above zero. Give it in a column, or in the [[market]] entry."
        )
    return QuoteKey(
        index, kind, expiry, tenor, strike or Strike.parse(""), None, (shift or 0.0) * kind.endswith("black")
    )


def _kind(cell: str) -> str:
    if plain(cell) not in KINDS:
        raise EngineError(f"{cell!r} is not a kind of quote that can be read. Write one of {', '.join(KINDS)}.")
    return plain(cell)


def _unit(cell: str) -> float:
    unit = _UNIT_WORDS.get(cell.lower(), cell.lower())
    if unit not in UNITS:
        raise EngineError(f"{cell!r} is not a unit. Write one of {', '.join(UNITS)}.")
    return UNITS[unit]


def _strike(cell: str) -> Strike:
    if cell.upper().startswith("ATM"):
        return Strike.parse(cell.replace(",", ".").replace("\u2212", "-"))
    return Strike(False, rate_term("strike", cell))

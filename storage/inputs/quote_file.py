"""One table of quotes, in any layout, as flat arrays."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np

from riskengine.arrays import Dates, Ints, Matrix, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import Indices
from riskengine.errors import EngineError
from riskengine.market.keys import QuoteKey
from storage.errors import Faults, Refusal
from storage.inputs.grids import Grid
from storage.inputs.layout import ValueColumn, find_table, value_columns
from storage.inputs.numbers import NO_VALUE, UNITS, parse_rate
from storage.inputs.plausibility import to_decimals
from storage.inputs.quote_terms import KEY_FIELDS, TermReader, make_key
from storage.inputs.sheet import MOST_FAULTS, Sheet
from storage.project import MarketSource, QuoteFields

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20|21)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")


@dataclass(frozen=True, slots=True, eq=False)
class QuoteFile:
    """One entry a quote in each array: its place in `keys`, its date, its decimal value and its row in the file."""

    name: str
    keys: list[QuoteKey]
    key_numbers: Ints
    days: Dates
    values: Vector
    lines: Ints
    units: list[str]
    notes: list[str]


def read_quote_table(grid: Grid, file_name: str, source: MarketSource, indices: Indices) -> QuoteFile:
    notes = list[str]()
    faults = Faults()
    sheet = find_table(grid, source, notes)
    dates = (
        sheet.column("date") + sheet.column("expiry") + sheet.column("tenor") + sheet.header * (source.across == "date")
    )
    reader = TermReader(source, indices, dates)
    columns = value_columns(sheet, source, reader, notes)
    numbers, stated = _numbers(sheet, columns, notes, faults)
    quoted = np.flatnonzero(~np.isnan(numbers).all(axis=1) | bool(faults.messages)).tolist()
    if not quoted:
        raise Refusal(
            f"{sheet.name} holds no quotes. Fill it, check its where setting, or remove its [[market]] entry."
        )
    sheet = sheet.only(quoted)
    numbers = numbers[quoted]
    stated = stated[quoted]

    given = {field: value for field in QuoteFields.model_fields if (value := getattr(source, field)) is not None}
    if source.sheet_gives and grid.sheet:
        given[source.sheet_gives] = grid.sheet
    if "date" not in (*given, *sheet.fields, *columns[0].terms):
        given["date"] = _named_date(sheet.name, grid.sheet, file_name)
    common = _parse_terms(given, reader, f"the [[market]] entry of {sheet.name}", faults)
    across = [
        _parse_terms(c.terms, reader, f"{sheet.name}, column {sheet.header[c.positions[0]]!r}", faults) for c in columns
    ]
    down = {
        field: _by_row(sheet, field, parse, common.get(field), given, faults) for field, parse in reader.parsers.items()
    }
    faults.raise_any()

    rows, places = np.nonzero(~np.isnan(numbers))
    keys, key_numbers = _keys(sheet, down, across, rows, places, indices)
    days = _days(sheet, down["date"], across, rows, places)
    sizes = np.array([UNITS[unit or "decimal"] for unit in down["unit"]])[rows]
    own = np.array([UNITS.get(terms.get("unit", ""), 0.0) for terms in across])[places]
    sizes = np.where(stated[rows, places] > 0, stated[rows, places], np.where(own > 0, own, sizes))
    values = to_decimals(keys, key_numbers, numbers[rows, places], sizes, lambda quote: sheet.place(rows[quote]))
    units = [unit for unit, size in UNITS.items() if size in sizes]
    return QuoteFile(sheet.name, keys, key_numbers, days, values, np.array(sheet.lines)[rows], units, notes)


def _named_date(name: str, sheet_name: str | None, file_name: str) -> date:
    for text in (sheet_name or "", PurePath(file_name).name, file_name):
        if len(found := set(_DATE_IN_NAME.findall(text))) == 1:
            with suppress(ValueError):
                return date(*map(int, found.pop()))
    raise Refusal(
        f'{name} has no column headed date. Name it with columns = {{ date = "..." }}, give the date in the '
        "[[market]] entry, or put it in the file's name like 2024-03-28."
    )


def _numbers(sheet: Sheet, columns: list[ValueColumn], notes: list[str], faults: Faults) -> tuple[Matrix, Matrix]:
    """`[row, column]`: the numbers as written, and the size of any unit written beside them, else zero."""
    numbers = np.full((len(sheet.rows), len(columns)), np.nan)
    units = np.zeros((len(sheet.rows), len(columns)))
    for place, column in enumerate(columns):
        with faults.gathered():
            (first, first_units), *second = (_cells(sheet, position) for position in column.positions)
            numbers[:, place] = first
            units[:, place] = first_units
            for ask, ask_units in second:
                numbers[:, place] = (first + ask) / 2
                for row in np.flatnonzero((first_units != ask_units) & ~np.isnan(first + ask))[:1]:
                    raise Refusal(f"{sheet.place(row)} has its bid and its ask in different units. Use one.")
                for rows, what in (
                    (first > ask, "a bid above its ask; the middle is used"),
                    (np.isnan(first) != np.isnan(ask), "only one side, and so no quote"),
                ):
                    if rows.any():
                        others = f", and so have {rows.sum() - 1} more rows" if rows.sum() > 1 else ""
                        notes.append(f"{sheet.place(int(rows.argmax()))} has {what}{others}.")
    return numbers, units


def _cells(sheet: Sheet, position: int) -> tuple[Vector, Vector]:
    try:
        return np.array([float(row[position] or "nan") for row in sheet.rows]), np.zeros(len(sheet.rows))
    except ValueError:
        header = sheet.header[position]
        parsed = replace(sheet, fields={header: position}).parsed(header, parse_rate)
        return np.array([number for number, _ in parsed]), np.array(
            [UNITS[unit] if unit else 0.0 for _, unit in parsed]
        )


def _parse_terms(terms: dict[str, Any], reader: TermReader, place: str, faults: Faults) -> dict[str, Any]:
    parsed = {}
    for field, value in terms.items():
        try:
            parsed[field] = value if isinstance(value, date) else reader.parsers[field](str(value))
        except EngineError as error:
            faults.add(f"{place}, {field}: {error}")
    return parsed


def _by_row(
    sheet: Sheet, field: str, parse: Callable[[str], Any], common: Any, given: dict[str, Any], faults: Faults
) -> list[Any]:
    """A field's value on every row, from its column or from the entry."""

    def read(cell: str) -> Any:
        value = common if cell.lower() in NO_VALUE else parse(cell)
        if common is not None and value != common:
            raise EngineError(
                f"{cell!r} contradicts {field} = {given[field]} in the file's [[market]] entry. Remove either, or pick "
                "rows with where."
            )
        return value

    with faults.gathered():
        return sheet.parsed(field, read) if field in sheet.fields else [common] * len(sheet.rows)
    return []


def _keys(
    sheet: Sheet, down: dict[str, list[Any]], across: list[dict[str, Any]], rows: Ints, places: Ints, indices: Indices
) -> tuple[list[QuoteKey], Ints]:
    """Each distinct pairing of a row's fields with a column's is made into a key once."""
    labels: dict[tuple[Any, ...], int] = {}
    numbers = np.array(
        [labels.setdefault(label, len(labels)) for label in zip(*(down[f] for f in KEY_FIELDS), strict=True)]
    )
    pairs, firsts, key_numbers = np.unique(numbers[rows] * len(across) + places, return_index=True, return_inverse=True)
    keys = []
    distinct = list(labels)
    faults = Faults()
    seen = set()
    for pair, first in zip(pairs.tolist(), firsts.tolist(), strict=True):
        label = distinct[pair // len(across)]
        own = across[pair % len(across)]
        try:
            keys.append(
                make_key(indices, *(own.get(field, value) for field, value in zip(KEY_FIELDS, label, strict=True)))
            )
        except EngineError as error:
            if str(error) not in seen:
                seen.add(str(error))
                faults.add(f"{sheet.place(rows[first])} {error}")
    faults.raise_any(MOST_FAULTS)
    return keys, key_numbers


def _days(sheet: Sheet, down: list[Any], across: list[dict[str, Any]], rows: Ints, places: Ints) -> Dates:
    by_row = np.array(down, dtype="datetime64[D]") if None in down else as_dates(down)
    by_column = np.array([terms.get("date") for terms in across], dtype="datetime64[D]")
    days = np.where(np.isnat(by_column[places]), by_row[rows], by_column[places])
    for row in rows[np.isnat(days)][:1]:
        raise Refusal(f"{sheet.place(row)} has no date. Fill it in.")
    return days

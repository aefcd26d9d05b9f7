"""Reading one table of quotes, in any layout, into flat arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Matrix, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import Indices
from riskengine.errors import EngineError
from riskengine.market.keys import QuoteKey
from storage.errors import Faults, Refusal
from storage.inputs.convexities import read_convexities
from storage.inputs.dates import date_in_name
from storage.inputs.grids import Grid
from storage.inputs.layout import ValueColumn, find_table, value_columns
from storage.inputs.numbers import NO_VALUE, UNITS, parse_rate
from storage.inputs.plausibility import to_decimals
from storage.inputs.quote_terms import KEY_FIELDS, FieldReader, make_key
from storage.inputs.sheet import MOST_FAULTS, Sheet
from storage.project import MarketSource, QuoteFields


@dataclass(frozen=True, slots=True, eq=False)
class QuoteFile:
    """The quotes of one file, or of one sheet of a workbook.

    Attributes:
        name: What messages call the table.
        keys: The keys of its quotes.
        key_numbers: `[quote]`, each quote's position in `keys`.
        days: `[quote]`, the dates.
        values: `[quote]`, in decimals.
        lines: `[quote]`, each quote's row number as an editor shows it.
        units: The units that the values were written in.
        notes: Sentences for the user on what was assumed or left out.
        convexities: The decimal adjustment of each future that has one, by the quote's position.
        doubt: A warning if the file's last row may be cut short.
    """

    name: str
    keys: list[QuoteKey]
    key_numbers: Ints
    days: Dates
    values: Vector
    lines: Ints
    units: list[str]
    notes: list[str]
    convexities: dict[int, float] | None = None
    doubt: str = ""

    def where(self, kept: Mask) -> "QuoteFile":
        """Return the table of some of these quotes, without the notes."""
        places = np.cumsum(kept) - 1
        convexities = {int(places[at]): value for at, value in (self.convexities or {}).items() if kept[at]}
        arrays = self.key_numbers[kept], self.days[kept], self.values[kept], self.lines[kept]
        doubt = self.doubt if kept[self.lines.argmax()] else ""
        return QuoteFile(self.name, self.keys, *arrays, self.units, [], convexities, doubt)


def read_quote_table(grid: Grid, file_name: str, source: MarketSource, indices: Indices) -> QuoteFile:
    """Return the quotes in a grid. A quote's fields come from its column's header, its row, or the file's entry.

    Args:
        grid: The cells of a file or a sheet.
        file_name: The file's path as the project gives it, which dates the quotes if nothing else does.
        source: The file's `[[market]]` entry.
        indices: The project's indices by name.

    Raises:
        Refusal: The layout is not understood, there are no quotes, or fields or values are missing or wrong.
    """
    notes = list[str]()
    faults = Faults()
    sheet = find_table(grid, source, notes)
    dates = (
        sheet.column("date") + sheet.column("expiry") + sheet.column("tenor") + sheet.header * (source.across == "date")
    )
    reader = FieldReader(source, indices, dates)
    columns = value_columns(sheet, source, reader, notes)
    numbers, cell_scales = _numbers(sheet, columns, notes, faults)
    quoted = np.flatnonzero(~np.isnan(numbers).all(axis=1) | bool(faults.messages)).tolist()
    if not quoted:
        raise Refusal(
            f"{sheet.name} holds no quotes. Fill it, check its where setting, or remove its [[market]] entry."
        )
    sheet = sheet.only(quoted)
    numbers = numbers[quoted]
    cell_scales = cell_scales[quoted]

    given = {field: value for field in QuoteFields.model_fields if (value := getattr(source, field)) is not None}
    if source.sheet_gives and grid.sheet:
        given[source.sheet_gives] = grid.sheet
    if "date" not in (*given, *sheet.fields, *columns[0].fields):
        given["date"] = _date_from_name(sheet.name, grid.sheet, file_name)
    common = _parse_fields(given, reader, f"the [[market]] entry of {sheet.name}", faults)
    column_fields = [
        _parse_fields(c.fields, reader, f"{sheet.name}, column {sheet.header[c.positions[0]]!r}", faults)
        for c in columns
    ]
    row_fields = {
        field: _by_row(sheet, field, parse, common.get(field), given, faults) for field, parse in reader.parsers.items()
    }
    faults.raise_any()

    rows, column_numbers = np.nonzero(~np.isnan(numbers))
    keys, key_numbers = _keys(sheet, row_fields, column_fields, rows, column_numbers, indices)
    days = _days(sheet, row_fields["date"], column_fields, rows, column_numbers)
    # A unit in the cell overrides the column's, which overrides the row's or the entry's.
    scales = np.array([UNITS[unit or "decimal"] for unit in row_fields["unit"]])[rows]
    column_scales = np.array([UNITS.get(fields.get("unit", ""), 0.0) for fields in column_fields])[column_numbers]
    scales = np.where(
        cell_scales[rows, column_numbers] > 0,
        cell_scales[rows, column_numbers],
        np.where(column_scales > 0, column_scales, scales),
    )
    values = to_decimals(
        keys, key_numbers, numbers[rows, column_numbers], scales, lambda quote: sheet.place(rows[quote])
    )
    units = [unit for unit, scale in UNITS.items() if scale in scales]
    convexities = None
    if any(row_fields["convexity"]) or any("convexity" in fields for fields in column_fields):
        cells = [
            (
                keys[number],
                column_fields[column].get("convexity", row_fields["convexity"][row]),
                column_fields[column].get("convexity_unit", row_fields["convexity_unit"][row]),
            )
            for number, row, column in zip(key_numbers.tolist(), rows.tolist(), column_numbers.tolist(), strict=True)
        ]
        convexities = read_convexities(cells, lambda quote: sheet.place(rows[quote]), notes)
    lines = np.array(sheet.lines)[rows]
    return QuoteFile(sheet.name, keys, key_numbers, days, values, lines, units, notes, convexities, sheet.doubt)


def _date_from_name(name: str, sheet_name: str | None, file_name: str) -> date:
    """Return the one date in the sheet's name, or else in the file's name, or else in its whole path."""
    if day := date_in_name(sheet_name or "", PurePath(file_name).name, file_name):
        return day
    raise Refusal(
        f'{name} has no column headed date. Name it with columns = {{ date = "..." }}, give the date in the '
        "[[market]] entry, or put it in the file's name like 2024-03-28."
    )


def _numbers(sheet: Sheet, columns: list[ValueColumn], notes: list[str], faults: Faults) -> tuple[Matrix, Matrix]:
    """Return two `[row, column]` arrays: the numbers as written, and the scale of any unit beside each, else zero."""
    numbers = np.full((len(sheet.rows), len(columns)), np.nan)
    units = np.zeros((len(sheet.rows), len(columns)))
    for place, column in enumerate(columns):
        with faults.gathered():
            (first, first_units), *second = (_cells(sheet, position) for position in column.positions)
            numbers[:, place] = first
            units[:, place] = first_units
            if second:
                ask, ask_units = second[0]
                numbers[:, place] = (first + ask) / 2
                if (mixed_units := (first_units != ask_units) & ~np.isnan(first + ask)).any():
                    row = int(mixed_units.argmax())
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


def _parse_fields(fields: dict[str, Any], reader: FieldReader, place: str, faults: Faults) -> dict[str, Any]:
    parsed = {}
    for field, value in fields.items():
        try:
            parsed[field] = value if isinstance(value, date) else reader.parsers[field](str(value))
        except EngineError as error:
            faults.add(f"{place}, {field}: {error}")
    return parsed


def _by_row(
    sheet: Sheet, field: str, parse: Callable[[str], Any], common: Any, given: dict[str, Any], faults: Faults
) -> list[Any]:
    """Return a field's value on every row, from its column or else `common`, the value that the entry gives."""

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
    sheet: Sheet,
    row_fields: dict[str, list[Any]],
    column_fields: list[dict[str, Any]],
    rows: Ints,
    column_numbers: Ints,
    indices: Indices,
) -> tuple[list[QuoteKey], Ints]:
    """Return the keys, and each quote's position among them. Each pair of row and column fields is keyed once."""
    labels: dict[tuple[Any, ...], int] = {}
    numbers = np.array(
        [labels.setdefault(label, len(labels)) for label in zip(*(row_fields[f] for f in KEY_FIELDS), strict=True)]
    )
    pairs, firsts, key_numbers = np.unique(
        numbers[rows] * len(column_fields) + column_numbers, return_index=True, return_inverse=True
    )
    keys = []
    distinct = list(labels)
    faults = Faults()
    seen = set()
    for pair, first in zip(pairs.tolist(), firsts.tolist(), strict=True):
        label = distinct[pair // len(column_fields)]
        own = column_fields[pair % len(column_fields)]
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


def _days(
    sheet: Sheet, row_days: list[Any], column_fields: list[dict[str, Any]], rows: Ints, column_numbers: Ints
) -> Dates:
    by_row = np.array(row_days, dtype="datetime64[D]") if None in row_days else as_dates(row_days)
    by_column = np.array([fields.get("date") for fields in column_fields], dtype="datetime64[D]")
    days = np.where(np.isnat(by_column[column_numbers]), by_row[rows], by_column[column_numbers])
    if len(undated := rows[np.isnat(days)]):
        raise Refusal(f"{sheet.place(undated[0])} has no date. Fill it in.")
    return days

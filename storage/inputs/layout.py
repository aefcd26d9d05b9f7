"""Finding the layout of a table of quotes: its header, the columns that hold values, and what their headers mean."""

import re
from dataclasses import replace
from typing import NamedTuple

from riskengine.dates.tenor import is_tenor
from storage.errors import Refusal, nearest
from storage.inputs.grids import Grid
from storage.inputs.quote_terms import KEY_FIELDS, FieldReader
from storage.inputs.sheet import Sheet, plain, read_sheet
from storage.project import MarketSource

FIELDS = ("date", *KEY_FIELDS, "unit", "convexity", "convexity_unit", "value", "bid", "ask")
_SYNONYMS = {"term": "tenor", "maturity": "tenor", "offer": "ask", "observation_date": "date"}
_STRIKE = re.compile(r"atm.*|[+\u2212-]?[\d.,]+(?:e[+-]?\d+)?\s*(?:%|bps?)?", re.IGNORECASE)


class ValueColumn(NamedTuple):
    """A column of quoted values.

    Attributes:
        positions: The column's position, or the positions of the bid and the ask.
        fields: The unparsed quote fields that hold for the whole column, such as the tenor in its header.
    """

    positions: tuple[int, ...]
    fields: dict[str, object]


def find_table(grid: Grid, source: MarketSource, notes: list[str]) -> Sheet:
    """Return the table of quotes in a grid, without any second header row.

    Args:
        grid: The cells of a file or a sheet.
        source: The file's `[[market]]` entry.
        notes: A list to which each assumption about the layout is appended, for the user.

    Raises:
        Refusal: There is no header, or the table does not fit its entry.
    """
    listed = {plain(header) for header in source.headers}

    def is_header(labels: list[str]) -> bool:
        known = [label for label in labels if label in FIELDS or label in listed]
        across = sum(is_tenor(label) or bool(_STRIKE.fullmatch(label)) for label in labels[1:])
        has_corner = not is_tenor(labels[0]) and not re.search(r"\d", labels[0]) and len(labels) > 2
        # A matrix may have any label in its corner, but a row of numbers must not pass for its header.
        if has_corner and not known:
            return sum(map(is_tenor, labels[1:])) > 1 or (not labels[0] and (across > 1 or bool(source.across)))
        return (
            len(labels) > 1
            and bool(known)
            and not any(re.match(r"\d{4}.\d\d.\d\d", c) for c in labels if source.across != "date")
        )

    wanted = 'a column headed date, tenor or expiry; name others with columns = { date = "..." }'
    sheet = read_sheet(grid, source, FIELDS, is_header, wanted, _SYNONYMS)
    if not sheet.fields.keys() & {"date", "tenor", "expiry"} and 0 in sheet.other_columns and sheet.rows:
        sheet = _with_first_column(sheet, source, notes)
    dates = sheet.column("date")
    if (
        "date" in sheet.fields
        and dates
        and not re.search(r"\d", dates[0])
        and (dates[0] or not any(re.search(r"\d", c) for c in sheet.rows[0]))
    ):
        notes.append(f"{sheet.place(0)} is taken as a second header.")
        sheet = sheet.only(range(1, len(dates)))
    return sheet


def _with_first_column(sheet: Sheet, source: MarketSource, notes: list[str]) -> Sheet:
    """Give a field to a matrix's first column: the date, or else the expiry for swaptions and the tenor otherwise."""
    if not is_tenor(sheet.rows[0][0]) and not (source.tenor_unit and len(sheet.rows[0][0]) < 5):
        field = "date"
    else:
        field = "expiry" if (source.kind or "").startswith("swaption") and source.across != "expiry" else "tenor"
    notes.append(f"{sheet.name}: the first column is taken as the {field}.")
    return replace(sheet, fields=sheet.fields | {field: 0})


def value_columns(sheet: Sheet, source: MarketSource, reader: FieldReader, notes: list[str]) -> list[ValueColumn]:
    """Return the columns of a table that hold quoted values.

    The first of these that applies decides: the entry's `headers`; a `value` column; `bid` and `ask` columns; headers
    that are tenors, strikes or the entry's `across` field; the only column that has no field.

    Args:
        sheet: The table.
        source: The file's `[[market]]` entry.
        reader: The table's field reader, which recognises tenors.
        notes: A list to which a note of the unused columns is appended.

    Raises:
        Refusal: None applies, a listed header is missing or repeated, or a field is both across the header and given
            elsewhere.
    """
    filters = {plain(header) for header in source.where}
    others = [c for c in sheet.other_columns if sheet.header[c] and plain(sheet.header[c]) not in filters]
    columns = _choose_value_columns(sheet, source, reader, others)
    if unused := [sheet.header[c] for c in others if all(c not in column.positions for column in columns)]:
        notes.append(f"{sheet.name}: columns not used: {', '.join(unused)}.")
    return columns


def _choose_value_columns(
    sheet: Sheet, source: MarketSource, reader: FieldReader, others: list[int]
) -> list[ValueColumn]:
    if source.headers:
        names = [plain(cell) for cell in sheet.header]
        if unmatched := [header for header in source.headers if names.count(plain(header)) != 1]:
            header = unmatched[0]
            raise Refusal(
                f"{sheet.name} needs exactly one column {header!r}. Did you mean {nearest(header, sheet.header)!r}?"
            )
        return [
            ValueColumn((names.index(plain(h)),), fields.model_dump(exclude_none=True))
            for h, fields in source.headers.items()
        ]
    if "value" in sheet.fields:
        return [ValueColumn((sheet.fields["value"],), {})]
    if "bid" in sheet.fields and "ask" in sheet.fields:
        return [ValueColumn((sheet.fields["bid"], sheet.fields["ask"]), {})]
    has_tenor = "tenor" in sheet.fields or source.tenor or source.sheet_gives == "tenor"
    tenors = [c for c in others if (is_tenor if has_tenor else reader.is_tenor)(sheet.header[c])]
    strikes = [c for c in others if _STRIKE.fullmatch(sheet.header[c])]
    field = source.across or ("tenor" if tenors else "strike")
    across = (
        strikes
        if field == "strike"
        else [c for c in others if re.search(r"\d", sheet.header[c])]
        if source.across
        else tenors
    )
    if across and (field in sheet.fields or getattr(source, field)):
        raise Refusal(
            f"{sheet.name} has {field}s across its header and a {field} field as well. Remove one of them, or say what "
            'the header holds, as in across = "expiry".'
        )
    if across:
        return [ValueColumn((column,), {field: sheet.header[column]}) for column in across]
    if len(others) != 1:
        raise Refusal(
            f"{sheet.name} has no column headed value and none headed by a tenor or a strike. "
            "Name the column of values "
            'with columns = { value = "..." } in its [[market]] entry, or describe each under headers.'
        )
    return [ValueColumn((others[0],), {})]

"""Giving each column of a trades file its part: a term, a tag, ignored or unknown."""

from dataclasses import dataclass

from storage.errors import Refusal, nearest
from storage.inputs.grids import Grid
from storage.inputs.numbers import NO_VALUE
from storage.inputs.sheet import Sheet, plain, read_sheet, squeezed
from storage.inputs.trade_headers import CORE_FIELDS, FIELDS, REQUIRED, Meaning, header_unit, meaning_of
from storage.inputs.workbook_marks import column_letters
from storage.project import TradeSource


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """A column that holds a term.

    Attributes:
        position: Its place in a row, from 0.
        header: Its header as written.
        name, kind: What the header stands for, as in a `Meaning`.
        is_core: Whether it is a core field's by its exact name or by `columns`, and so can refuse the whole file.
        unit: The unit that its header states: "%", "bp" or None.
    """

    position: int
    header: str
    name: str
    kind: str
    is_core: bool = False
    unit: str | None = None


@dataclass(frozen=True, slots=True)
class TradeTable:
    """One file or sheet of trades, with its columns sorted out.

    Attributes:
        sheet: The cells.
        headers: Each column's header, or a name such as `column D` where it has none.
        columns: The columns that hold terms, in the order in which they are read. A field's own comes first.
        tags: The position of each column that is stored as a tag, by the tag's name.
        unknown: The headers of the other columns that have a value, but for those that the project names.
    """

    sheet: Sheet
    headers: list[str]
    columns: list[Column]
    tags: dict[str, int]
    unknown: list[str]

    def cells(self, *names: str) -> list[str]:
        """Return the distinct cells of all the columns that stand for any of these names."""
        positions = [column.position for column in self.columns if column.name in names]
        return list(dict.fromkeys(row[position] for position in positions for row in self.sheet.rows))


def header_key(header: str) -> str:
    """Return the form in which a header is compared with the entries of `tags` and `ignore`."""
    return squeezed(header) + "%" * ("%" in header) or header


def read_table(grid: Grid, source: TradeSource) -> TradeTable:
    """Find the table of trades in a grid, and sort out its columns.

    Raises:
        Refusal: There is no header, a required field has no column, or a header is nearly that of a core field.
    """
    ignored = set(map(header_key, source.ignore))
    exact = [field for field in CORE_FIELDS if header_key(field) not in ignored] + list(source.columns)
    sheet = read_sheet(grid, source, exact, _is_header, "a column headed trade_id", strict=True)
    headers = [header or f"column {column_letters(position)}" for position, header in enumerate(sheet.header)]
    keys = list(map(header_key, headers))
    tagged = set(map(header_key, source.tags))
    filtered = set(map(header_key, source.where))
    columns = [
        Column(position, headers[position], field, "own", field in CORE_FIELDS, header_unit(headers[position]))
        for field, position in sheet.fields.items()
    ]
    meanings = {each: None if keys[each] in ignored else meaning_of(headers[each]) for each in sheet.other_columns}
    taken = {*sheet.fields, *(each.name for each in meanings.values() if each and each.kind in ("own", "synonym"))}
    unknown = []
    for position, meaning in meanings.items():
        header = headers[position]
        if (
            meaning
            and _is_read(meaning, header, source, taken)
            and (keys[position] not in tagged or meaning.kind == "own")
        ):
            columns.append(Column(position, header, *meaning, unit=header_unit(header)))
            taken.add(meaning.name)
        elif keys[position] not in tagged | ignored | filtered:
            _refuse_near_miss(sheet, header, taken)
            unknown += [header] * _has_values(sheet, position)
    # An error cell leaves it open whether `where` keeps its row, so these columns too bear on a value.
    columns += [Column(at, headers[at], "filter", "context") for at, key in enumerate(keys) if key in filtered]
    if missing := [field for field in REQUIRED if all(each.name != field or each.kind == "unsure" for each in columns)]:
        raise Refusal(
            f"{sheet.name} has no column for {', '.join(missing)}. Add it, or map a header to it with columns."
        )
    tags = {tag: keys.index(header_key(tag)) for tag in source.tags if header_key(tag) in keys}
    return TradeTable(sheet, headers, sorted(columns, key=_order), tags, unknown)


def _is_header(labels: list[str]) -> bool:
    if "trade_id" in labels:
        return True
    names = {meaning.name for label in labels if (meaning := meaning_of(label))}
    return "trade_id" in names and len(names) > 2


def _is_read(meaning: Meaning, header: str, source: TradeSource, taken: set[str]) -> bool:
    """Whether a usual name has its usual meaning, given the project's settings and the fields that have a column."""
    if meaning.kind == "own":
        return meaning.name not in source.columns
    if meaning.name in ("status", "is_live"):
        return plain(header) not in map(plain, source.where)  # the project has chosen its rows itself
    return meaning.kind != "stand_in" or meaning.name not in taken


def _refuse_near_miss(sheet: Sheet, header: str, taken: set[str]) -> None:
    """A misspelt core field is refused, because its default would apply to every trade."""
    if meant := nearest(plain(header), set(CORE_FIELDS) - taken, cutoff=0.8):
        raise Refusal(
            f"{sheet.name} has a column {header!r} and none for {meant}. Correct the header, or list it in "
            "[trades] tags or ignore."
        )


def _has_values(sheet: Sheet, position: int) -> bool:
    cells = {row[position].lower() for row in sheet.rows} - NO_VALUE
    numbers_the_rows = position == 0 and not sheet.header[0] and all(map(str.isdigit, cells))
    return bool(cells) and not numbers_the_rows


def _order(column: Column) -> tuple[int, bool, bool]:
    rank = (
        CORE_FIELDS.index(column.name) if column.name in CORE_FIELDS else len(CORE_FIELDS) + (column.name not in FIELDS)
    )
    return rank, not column.is_core, column.kind != "own"

"""Finding the header in a user's file, whatever stands above it, and reading the table of text cells below."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

from riskengine.errors import EngineError
from storage.errors import Faults, Refusal, nearest
from storage.inputs.cuts import doubt_about_end
from storage.inputs.grids import Grid
from storage.inputs.workbook_marks import is_error
from storage.project import Source

Value = TypeVar("Value")

MOST_FAULTS = 10  # the most faults of one kind that are reported for one file
_HEADER_WITHIN = 50  # rows that are not blank


def plain(header: str) -> str:
    """Return a header in the form in which headers are compared: `Trade ID` becomes `trade_id`."""
    return re.sub(r"[\s_-]+", "_", header.strip().lower())


def squeezed(text: str) -> str:
    """Return only the letters and digits of a text, in lower case: `Pay/Rec` and `PayRec` become `payrec`."""
    return re.sub(r"[\W_]+", "", text.lower())


@dataclass(frozen=True, slots=True)
class Sheet:
    """A table of text cells under a header.

    Attributes:
        name: What messages call the table.
        header: The header's cells as written.
        rows: The cells, `[row][column]`. Every row is as long as the header.
        lines: Each row's number as an editor shows it.
        fields: The column position of each field that has one.
        doubt: A warning if the file's last row may be cut short.
    """

    name: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    fields: dict[str, int]
    doubt: str = ""

    def place(self, row: int) -> str:
        """Return how messages name the row at a position in `rows`, such as `book.csv row 14`."""
        return f"{self.name} row {self.lines[row]}"

    def column(self, field: str) -> list[str]:
        """Return a field's cell on every row, or empty cells if the field has no column."""
        if field not in self.fields:
            return [""] * len(self.rows)
        position = self.fields[field]
        return [row[position] for row in self.rows]

    def parsed(self, field: str, parse: Callable[[str], Value]) -> list[Value]:
        """Return a field's value on every row, parsing each distinct cell once.

        Raises:
            Refusal: `parse` raised `EngineError`. The message gives each distinct fault with its first row.
        """
        cells = self.column(field)
        values = dict.fromkeys(cells)
        faults: dict[str, str] = {}
        for cell in values:
            try:
                values[cell] = parse(cell)
            except EngineError as error:
                faults[cell] = str(error)
        if faults:
            gathered = Faults()
            seen = set()
            for row, cell in enumerate(cells):
                if cell in faults and faults[cell] not in seen:
                    seen.add(faults[cell])
                    gathered.add(f"{self.place(row)}, {field}: {faults[cell]}")
            gathered.raise_any(MOST_FAULTS)
        return [values[cell] for cell in cells]  # type: ignore[misc]

    def only(self, rows: Sequence[int]) -> "Sheet":
        """Return a copy that has only the rows at the given positions."""
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    @property
    def other_columns(self) -> list[int]:
        """The positions of the columns that belong to no field."""
        return [position for position in range(len(self.header)) if position not in self.fields.values()]


def read_sheet(
    grid: Grid, source: Source, fields: Collection[str], is_header: Callable[[list[str]], bool], wanted: str,
    synonyms: Mapping[str, str] | None = None, strict: bool = False,
) -> Sheet:  # fmt: skip
    """Find the header in a grid, and return the table under it.

    Of a text file's possible separators, the one that gives the widest header is used. Repeats of the header, comments
    that start with `#`, and rows that fail the source's `where` setting are left out.

    Args:
        grid: The cells of a file or a sheet.
        source: The file's entry, whose `columns` and `where` apply here.
        fields: The names of the fields that a column can hold.
        is_header: Says whether a row is the header. It sees the cells made `plain`, with mapped headers and synonyms
            renamed to their fields.
        wanted: A description of the header, for the message when there is none.
        synonyms: Maps other headers to fields. A synonym stands for its field where that has no other column.
        strict: Whether to write a workbook's merged values, units and errors into the cells, to keep its columns that
            have no header, and to keep a row whose `where` cell is an error.

    Raises:
        Refusal: There is no header, the entry names a column or field that does not exist, a field has two columns, or
            a row of a text file is malformed, longer than the header, or surely cut short.
    """
    name = grid.name
    if unknown := [field for field in source.columns if field not in fields]:
        field = unknown[0]
        raise Refusal(f"{name}: columns maps the unknown field {field!r}. Did you mean {nearest(field, fields)!r}?")
    renamed = dict.fromkeys(source.columns, "") | {plain(to): field for field, to in source.columns.items()}

    def labels(cells: list[str]) -> list[str]:
        names = [renamed.get(plain(cell), plain(cell)) for cell in cells]
        for synonym, field in (synonyms or {}).items():
            if synonym in names and field not in names:
                names[names.index(synonym)] = field
        return names

    candidates = [
        (-len(cells), line, number, cells)
        for number, reader in enumerate(grid.readers)
        for line, cells in islice(
            (row for row in islice(reader.preview(), _HEADER_WITHIN) if is_header(labels(row[1]))), 1
        )
    ]
    if not candidates:
        raise Refusal(f"{name} has no header in its first {_HEADER_WITHIN} rows. It needs {wanted}.")
    _, header_line, number, header = min(candidates)
    written = header
    if strict and grid.marks:
        header = grid.marks().whole_header(dict(grid.readers[number].rows()), header_line)
    names = labels(header)
    for field, mapped in source.columns.items():
        if field not in names:
            raise Refusal(
                f"{name} row {header_line} has no column {mapped!r} for {field}. Correct the columns setting."
            )
    for field in fields:
        if names.count(field) > 1:
            raise Refusal(f"{name} row {header_line} has two columns for {field}. Remove or rename one.")
    conditions = _where_conditions(name, header, source)
    faults = Faults()
    rows = []
    lines = []
    body: Iterable[tuple[int, list[str]]] = (
        (line, cells)
        for line, cells in grid.readers[number].rows()
        if line > header_line and cells != written and not (len(cells) == 1 and cells[0].startswith("#"))
    )
    if strict and grid.marks:
        body = grid.marks().applied(body, header_line, len(header))
    for line, cells in body:
        if len(cells) > len(header) and len(grid.readers) > 1:
            faults.add(
                f"{name} row {line} has {len(cells)} cells under {len(header)} headers. "
                "Add the header, or put quotes around cells that hold the separator."
            )
        cells = cells[: len(header)] + [""] * (len(header) - len(cells))  # beside a workbook's table, cells are notes
        if any(cells) and all(
            cells[at].casefold() == value or (strict and is_error(cells[at])) for at, value in conditions
        ):
            rows.append(cells)
            lines.append(line)
    faults.raise_any(MOST_FAULTS)
    unended = grid.readers[number].unended
    under_header = (row for row in unended() if row[0] > header_line) if unended else ()
    doubt = doubt_about_end(under_header, len(header), name, has_footers=not strict)
    positions = {label: position for position, label in enumerate(names) if label in fields}
    return Sheet(name, header, rows, lines, positions, doubt)


def _where_conditions(name: str, header: Sequence[str], source: Source) -> list[tuple[int, str]]:
    """Return the source's `where` setting as pairs of a column's position and the case-folded text it must hold."""
    names = [plain(cell) for cell in header]
    for column in source.where:
        if plain(column) not in names:
            raise Refusal(f"{name} has no column {column!r} to filter on. Did you mean {nearest(column, header)!r}?")
    return [(names.index(plain(column)), value.strip().casefold()) for column, value in source.where.items()]

"""A user's file as tables of text cells under a header, whatever stands above it."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

from riskengine.errors import EngineError
from storage.errors import Faults, Refusal, nearest
from storage.inputs.grids import Grid
from storage.project import Source

Value = TypeVar("Value")

MOST_FAULTS = 10  # of one kind in one file
_HEADER_WITHIN = 50


def plain(header: str) -> str:
    """A header as it is compared: `Trade ID` is `trade_id`."""
    return re.sub(r"[\s_-]+", "_", header.strip().lower())


@dataclass(frozen=True, slots=True)
class Sheet:
    """`lines` holds each row's number as an editor shows it, and `fields` the column of each field that has one."""

    name: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    fields: dict[str, int]

    def place(self, row: int) -> str:
        return f"{self.name} row {self.lines[row]}"

    def column(self, field: str) -> list[str]:
        """A field's cells; empty ones if it has no column."""
        if field not in self.fields:
            return [""] * len(self.rows)
        position = self.fields[field]
        return [row[position] for row in self.rows]

    def parsed(self, field: str, parse: Callable[[str], Value]) -> list[Value]:
        """A field's values. Each distinct cell is parsed once, and a bad one is refused with its row."""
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
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    @property
    def other_columns(self) -> list[int]:
        return [position for position in range(len(self.header)) if position not in self.fields.values()]


def read_sheet(
    grid: Grid, source: Source, fields: Collection[str], is_header: Callable[[list[str]], bool], wanted: str,
    synonyms: Mapping[str, str] | None = None,
) -> Sheet:  # fmt: skip
    """`is_header` sees a row's cells made `plain`, with mapped headers renamed to their fields. `wanted` describes it.

    A synonym stands for its field where that has no other column.
    """
    name = grid.name
    for field in source.columns.keys() - set(fields):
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
        for number, reading in enumerate(grid.readings)
        for line, cells in islice(
            (row for row in islice(reading.top(), _HEADER_WITHIN) if is_header(labels(row[1]))), 1
        )
    ]
    if not candidates:
        raise Refusal(f"{name} has no header in its first {_HEADER_WITHIN} rows. It needs {wanted}.")
    _, header_line, number, header = min(candidates)
    names = labels(header)
    for field, mapped in source.columns.items():
        if field not in names:
            raise Refusal(
                f"{name} row {header_line} has no column {mapped!r} for {field}. Correct the columns setting."
            )
    for field in fields:
        if names.count(field) > 1:
            raise Refusal(f"{name} row {header_line} has two columns for {field}. Remove or rename one.")
    keep = _filter(name, header, source)
    faults = Faults()
    rows = []
    lines = []
    for line, cells in grid.readings[number].rows():
        if line <= header_line or cells == header or (len(cells) == 1 and cells[0].startswith("#")):
            continue
        if len(cells) > len(header) and len(grid.readings) > 1:
            faults.add(
                f"{name} row {line} has {len(cells)} cells under {len(header)} headers. "
                "Add the header, or put quotes around cells that hold the separator."
            )
        cells = cells[: len(header)] + [""] * (len(header) - len(cells))  # beside a workbook's table, cells are notes
        if any(cells) and all(cells[position].casefold() == value for position, value in keep):
            rows.append(cells)
            lines.append(line)
    faults.raise_any(MOST_FAULTS)
    return Sheet(
        name, header, rows, lines, {label: position for position, label in enumerate(names) if label in fields}
    )


def _filter(name: str, header: Sequence[str], source: Source) -> list[tuple[int, str]]:
    names = [plain(cell) for cell in header]
    for column in source.where:
        if plain(column) not in names:
            raise Refusal(f"{name} has no column {column!r} to filter on. Did you mean {nearest(column, header)!r}?")
    return [(names.index(plain(column)), value.strip().casefold()) for column, value in source.where.items()]

"""A user's file as a table of text cells under a header, whatever its separator and whatever stands above it."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from riskengine.errors import EngineError
from storage.errors import Refusal, nearest
from storage.inputs.encoding import read_text
from storage.project import Source

Value = TypeVar("Value")

_SEPARATORS = ",;\t|"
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
        cells, values = self.column(field), {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = parse(cell)
            except EngineError as error:
                raise Refusal(f"{self.place(cells.index(cell))}, {field}: {error}") from None
        return [values[cell] for cell in cells]

    @property
    def other_columns(self) -> list[int]:
        return [position for position in range(len(self.header)) if position not in self.fields.values()]


def read_sheet(
    file: Path, name: str, source: Source, fields: Collection[str], is_header: Callable[[list[str]], bool], wanted: str
) -> Sheet:
    """`is_header` sees a row's cells made `plain`, with mapped headers renamed to their fields.

    `wanted` describes it.
    """
    for field in source.columns.keys() - set(fields):
        raise Refusal(f"{name}: columns maps the unknown field {field!r}. Did you mean {nearest(field, fields)!r}?")
    text = read_text(file, name, source.encoding)
    renamed = {plain(field): "" for field in source.columns} | {
        plain(to): field for field, to in source.columns.items()
    }

    def labels(cells: list[str]) -> list[str]:
        return [renamed.get(plain(cell), plain(cell)) for cell in cells]

    candidates = [
        (-len(cells), line, separator, cells)
        for separator in _SEPARATORS
        for line, cells in islice((row for row in _top(text, separator) if is_header(labels(row[1]))), 1)
    ]
    if not candidates:
        raise Refusal(f"{name} has no header in its first {_HEADER_WITHIN} rows. It needs {wanted}.")
    _, header_line, separator, header = min(candidates)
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
    rows, lines = [], []
    for line, cells in _rows(text, separator, name):
        if line <= header_line or cells == header or (len(cells) == 1 and cells[0].startswith("#")):
            continue
        if len(cells) > len(header):
            raise Refusal(
                f"{name} row {line} has {len(cells)} cells under {len(header)} headers. "
                f"Add the header, or put quotes around cells that hold {separator!r}."
            )
        cells += [""] * (len(header) - len(cells))
        if all(cells[position].casefold() == value for position, value in keep):
            rows.append(cells)
            lines.append(line)
    return Sheet(
        name, header, rows, lines, {label: position for position, label in enumerate(names) if label in fields}
    )


def _top(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    return islice(_rows(text[:100_000], separator, None), _HEADER_WITHIN)


def _rows(text: str, separator: str, name: str | None) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, trimmed. Without a name this is a trial, which forgives bad quoting."""
    text = text.rstrip("\n") + "\n\n"  # only a cell whose quotation never ends reads into that last, empty line
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line, last_line = 1, text.count("\n") - 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if name and cells and reader.line_num > last_line:
                raise csv.Error("a quotation mark is never closed")
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if name:
            raise Refusal(f"{name} row {line} is not valid CSV: {error}. Check its quotation marks.") from None


def _filter(name: str, header: Sequence[str], source: Source) -> list[tuple[int, str]]:
    names = [plain(cell) for cell in header]
    for column in source.where:
        if plain(column) not in names:
            raise Refusal(f"{name} has no column {column!r} to filter on. Did you mean {nearest(column, header)!r}?")
    return [(names.index(plain(column)), value.strip().casefold()) for column, value in source.where.items()]

"""Reading CSV, workbooks and Parquet as rows of text cells. The content tells the format, and the name does not."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from fnmatch import fnmatchcase
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

from storage.errors import Refusal
from storage.inputs.encoding import decode
from storage.inputs.limits import MAX_BYTES, MAX_CELLS, MAX_ROWS, require_within
from storage.inputs.workbook_marks import Marks, read_marks
from storage.project import Source

# The rows that are not blank: each one's number as an editor shows it, and its trimmed cells.
Rows: TypeAlias = Iterator[tuple[int, list[str]]]

_SEPARATORS = ",;\t|"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"


class RowReader(NamedTuple):
    """One way to split a grid into rows of cells, such as with one separator.

    Attributes:
        preview: Yields at least the first rows, for finding the header. It forgives bad quoting.
        rows: Yields every row, and raises `Refusal` at bad quoting.
        unended: The same with the empty cells at each row's end, if this is text whose last line has no line end.
    """

    preview: Callable[[], Rows]
    rows: Callable[[], Rows]
    unended: Callable[[], Rows] | None = None


class Grid(NamedTuple):
    """The cells of a file, or of one sheet of a workbook, before any header is known.

    Attributes:
        name: What messages call the grid.
        sheet: The sheet's name, or None outside a workbook.
        readers: One for each possible separator of a text file, and a single one for other formats.
        marks: Reads a sheet's merged ranges and error cells, which `readers` give as empty. None outside a workbook.
    """

    name: str
    sheet: str | None
    readers: list[RowReader]
    marks: Callable[[], Marks] | None = None


def read_grids(data: bytes, name: str, source: Source) -> list[Grid]:
    """Return a grid for each chosen sheet of a workbook, or the one grid of a text or Parquet file.

    Args:
        data: The file's bytes.
        name: What messages call the file.
        source: The file's entry, whose `sheet` and `encoding` apply here.

    Raises:
        Refusal: The file is unreadable or too large, or the `sheet` setting does not fit it.
    """
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(data, name, source.sheet)
    if source.sheet:
        raise Refusal(f"{name} is no workbook, so it has no sheets. Remove the sheet setting.")
    if data.startswith(_PARQUET):
        return [_grid_of_values(name, None, _parquet(data, name))]
    text = decode(data, name, source.encoding)
    require_within(name, text.count("\n"), MAX_ROWS, "rows")
    readers = [
        RowReader(
            partial(_text_rows, text[:100_000], separator, None),
            partial(_text_rows, text, separator, name),
            None if text.endswith("\n") else partial(_text_rows, text, separator, name, trims=False),
        )
        for separator in _SEPARATORS
    ]
    return [Grid(name, None, readers)]


def _text_rows(text: str, separator: str, name: str | None, trims: bool = True) -> Rows:
    """Yield the rows of separated text. With no `name` for messages, bad quoting is not refused."""
    text = text.rstrip("\n") + "\n\n"  # only a cell whose quotation never ends reads into that last, empty line
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    last_line = text.count("\n") - 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while trims and cells and not cells[-1]:
                cells.pop()
            if name and cells and reader.line_num > last_line:
                raise csv.Error("a quotation mark is never closed")
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if name:
            raise Refusal(f"{name} row {line} is not valid CSV: {error}. Check its quotation marks.") from None


def _workbook(data: bytes, name: str, wanted: str | tuple[str, ...] | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            _check_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if wanted is None and len(chosen := [sheet for sheet in names if book.get_sheet_by_name(sheet).height]) > 1:
            raise Refusal(f'{name} has the sheets {", ".join(chosen)}. Name one with sheet = "...", or all with "*".')
        if wanted is not None:
            chosen = []
            for pattern in [wanted] if isinstance(wanted, str) else wanted:
                found = [s for s in names if s.casefold() == pattern.casefold() or fnmatchcase(s, pattern)]
                if not found:
                    raise Refusal(f"{name} has no sheet {pattern!r}. Choose among {', '.join(names)}.")
                chosen += found
        grids = []
        for sheet in dict.fromkeys(chosen or names[:1]):
            cells = book.get_sheet_by_name(sheet)
            title = f"{name}, sheet {sheet}," if len(names) > 1 else name
            marks = cache(partial(read_marks, data, name, sheet, cells.merged_cell_ranges or ()))
            grids.append(_grid_of_values(title, sheet, cells.to_python(skip_empty_area=False))._replace(marks=marks))
        return grids
    except (CalamineError, zipfile.BadZipFile) as error:
        raise Refusal(f"{name} cannot be read as a workbook: {error}. Save it again, without a password.") from None


def _check_size(data: bytes, name: str) -> None:
    """Refuse a workbook that would unpack to too many bytes, or whose one stray cell makes a sheet of billions."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_within(name, sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes unpacked")
        for part in (part for part in archive.namelist() if part.startswith("xl/worksheets/")):
            cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(part))
            letters = max({column for column, _ in cells}, key=lambda column: (len(column), column), default=b"")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            require_within(name, width * int(cells[-1][1]) if cells else 0, MAX_CELLS // 10, "cells up to its last")


def _parquet(data: bytes, name: str) -> list[Any]:
    """Return a Parquet file's header, followed by its rows of values."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        require_within(name, file.metadata.num_rows, MAX_ROWS, "rows")
        require_within(name, file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells")
        table = file.read()
        # pandas saves a frame's unnamed index as the last column, though it is shown as the first.
        table = table.select(sorted(table.column_names, key=lambda column: not column.startswith("__index_level")))
        header = ["" if column.startswith("__index_level") else column for column in table.column_names]
        plain = [
            c.cast(pa.string()) if c.type == pa.float32() or pa.types.is_timestamp(c.type) else c for c in table.columns
        ]
        return [header, *zip(*(column.to_pylist() for column in plain), strict=True)]
    except (pa.ArrowException, OSError, KeyError) as error:
        raise Refusal(f"{name} cannot be read as Parquet: {error}. Write it again.") from None


def _grid_of_values(name: str, sheet: str | None, values: Iterable[Iterable[Any]]) -> Grid:
    def rows() -> Rows:
        for line, row in enumerate(values, 1):
            cells = list(map(_cell_text, row))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells

    return Grid(name, sheet, [RowReader(rows, rows)])


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if value.is_integer() else _unambiguous(repr(value))
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return "" if value is None else str(value).strip()


def _unambiguous(number: str) -> str:
    """Add an exponent to a number with three decimals, so that 1.234 is not read as having a thousands separator."""
    return f"{number}e0" if number[-4:-3] == "." else number

"""What a sheet's values leave out: its merged ranges, its error cells and its formulas with no stored value.

The library that reads the values gives all of these as empty cells, so the last two come from the sheet's own XML.
"""

import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

from storage.errors import Refusal

Cell: TypeAlias = tuple[int, int]  # the row's number as an editor shows it, and the column's position from 0

NO_STORED_VALUE = "#NO STORED VALUE"  # the text that stands for a formula whose result was not saved

_ERROR = re.compile(r"#[^\W\d][\w/ ]*[!?]|#N/A\b.*|#(?:NV|GETTING_DATA|NO STORED VALUE)|#{3,}|Err:\d{3}", re.IGNORECASE)
_WORKBOOK = "xl/workbook.xml"
_ERROR_TYPES = (b't="e"', b"t='e'")
_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


class Marks(NamedTuple):
    """The cells of one sheet that are not as empty as they read.

    Attributes:
        merged: The first and the last cell of each merged range.
        errors: The text of each error cell, or `NO_STORED_VALUE`. None if the file's format hides them.
    """

    merged: list[tuple[Cell, Cell]]
    errors: dict[Cell, str] | None

    def applied(
        self, rows: Iterable[tuple[int, list[str]]], header_line: int, width: int
    ) -> list[tuple[int, list[str]]]:
        """Return the numbered rows under a header of `width` cells, with errors and merged values written in.

        A blank row stays blank under a merged range, since a table's rows may each be two lines high.
        """
        table = {line: cells + [""] * (width - len(cells)) for line, cells in rows}
        for (line, column), text in (self.errors or {}).items():
            if line > header_line and column < width:
                table.setdefault(line, [""] * width)[column] = text
        lines = sorted(table)
        for (top, left), (bottom, right) in self.merged:
            if top in table and left < width:
                values = [table[top][left]] * (min(right + 1, width) - left)
                for line in lines[bisect_left(lines, top) : bisect_right(lines, bottom)]:
                    table[line][left : left + len(values)] = values
        return [(line, table[line]) for line in lines]


def is_error(cell: str) -> bool:
    """Whether a cell's text is a spreadsheet's error, such as `#REF!`, or stands for a formula with no stored value."""
    return cell[:1] in "#E" and bool(_ERROR.fullmatch(cell))


def column_letters(position: int) -> str:
    """Return a spreadsheet's name for the column at a position from 0: A, B and so on."""
    before, last = divmod(position, 26)
    return (column_letters(before - 1) if before else "") + chr(65 + last)


def read_marks(data: bytes, name: str, sheet: str, merged: Iterable[tuple[Cell, Cell]]) -> Marks:
    """Return the marks of one sheet.

    Args:
        data: The workbook's bytes, already checked for size.
        name: What messages call the workbook.
        sheet: The sheet's name.
        merged: The corners of its merged ranges, with rows and columns both counted from 0.

    Raises:
        Refusal: The workbook's XML is damaged.
    """
    ranges = [((top + 1, left), (bottom + 1, right)) for (top, left), (bottom, right) in merged]
    if not data.startswith(b"PK"):
        return Marks(ranges, None)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if _WORKBOOK not in archive.namelist():
                return Marks(ranges, None)
            xml = archive.read(_sheet_part(archive, sheet))
        may_have_errors = any(mark in xml for mark in _ERROR_TYPES) or _FORMULA_WITHOUT_VALUE.search(xml)
        errors, arrays = _errors(xml) if may_have_errors else ({}, [])
    except (KeyError, ValueError, ElementTree.ParseError, zipfile.BadZipFile) as error:
        raise Refusal(f"{name} cannot be read as a workbook: {error}. Save it again.") from None
    return Marks(ranges + arrays, errors)


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    """Return the name in the archive of a sheet's XML."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    entries = {
        entry.get("name"): entry for entry in ElementTree.fromstring(archive.read(_WORKBOOK)).iterfind("*/{*}sheet")
    }
    (link_id,) = (value for key, value in entries[sheet].attrib.items() if key.endswith("}id"))
    part = "xl/" + targets[link_id].removeprefix("/").removeprefix("xl/")
    return next((name for name in archive.namelist() if name.lower() == part.lower()), part)


def _errors(xml: bytes) -> tuple[dict[Cell, str], list[tuple[Cell, Cell]]]:
    """Return a sheet's error cells, and the ranges of the array formulas among them that have no stored value."""
    errors = {}
    arrays = []
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        space = row.tag.removesuffix("row")
        line = int(row.get("r", line + 1))
        column = -1
        for cell in row.iterfind(f"{space}c"):
            column = _cell(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            kind = cell.get("t")
            value = cell.findtext(f"{space}v")
            if kind == "e":
                errors[line, column] = value if value and is_error(value) else "#VALUE!"
            elif not value and (formula := cell.find(f"{space}f")) is not None:
                is_stored_text = (kind == "str" and value is not None) or cell.find(f"{space}is") is not None
                if not is_stored_text:
                    errors[line, column] = NO_STORED_VALUE
                    if formula.get("t") == "array" and "ref" in formula.attrib:
                        arrays.append(((line, column), _cell(formula.attrib["ref"].rpartition(":")[2])))
        row.clear()
    return errors, arrays


def _cell(reference: str) -> Cell:
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters.upper():
        column = 26 * column + ord(letter) - 64
    return int(reference[len(letters) :]), column - 1

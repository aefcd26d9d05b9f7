"""What a sheet's values leave out: merged ranges, error cells, formulas with no stored value, and units in formats.

The library that reads the values gives only the first of these, so the others come from the sheet's own XML.
"""

import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

from storage.errors import Refusal

Cell: TypeAlias = tuple[int, int]  # the row's number as an editor shows it, and the column's position from 0

NO_STORED_VALUE = "#NO STORED VALUE"  # the text that stands for a formula whose result was not saved

_ERROR = re.compile(r"#[^\W\d][\w/ ]*[!?]|#N/A\b.*|#(?:NV|GETTING_DATA|NO STORED VALUE)|#{3,}|Err:\d{3}", re.IGNORECASE)
_WORKBOOK = "xl/workbook.xml"
_STYLES = "xl/styles.xml"
_BUILT_IN_PERCENTAGES: dict[str | None, str] = {"9": "0%", "10": "0.00%"}
_HUNDREDTHS = "hundredths"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')  # the parts of a number format that stand for no digits
_ERROR_TYPES = (b't="e"', b"t='e'")
_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


class Marks(NamedTuple):
    """The cells of one sheet that are not as empty as they read.

    Attributes:
        merged: The first and the last cell of each merged range.
        errors: The text of each error cell, or `NO_STORED_VALUE`. None if the file's format hides them.
        units: The unit that each number's format shows it in, where it shows one: see `_shown_unit`.
    """

    merged: list[tuple[Cell, Cell]]
    errors: dict[Cell, str] | None
    units: Mapping[Cell, str] = {}

    def whole_header(self, rows: Mapping[int, list[str]], header_line: int) -> list[str]:
        """Return the header with the texts that are merged down into it, and as wide as the widest row below."""
        width = max(len(cells) for line, cells in rows.items() if line >= header_line)
        header = dict(enumerate(rows[header_line]))
        for (top, left), (bottom, right) in self.merged:
            if top < header_line <= bottom and left == right and left < len(rows.get(top, ())):
                header[left] = rows[top][left]
        return [header.get(column, "") for column in range(max(width, max(header) + 1))]

    def applied(
        self, rows: Iterable[tuple[int, list[str]]], header_line: int, width: int
    ) -> list[tuple[int, list[str]]]:
        """Return the numbered rows under a header of `width` cells, with errors, units and merges written in.

        A blank row stays blank under a merged range, since a table's rows may each be two lines high.
        """
        table = {line: cells + [""] * (width - len(cells)) for line, cells in rows}
        for (line, column), text in (self.errors or {}).items():
            if line > header_line and column < width:
                table.setdefault(line, [""] * width)[column] = text
        for (line, column), unit in self.units.items():
            if line in table and column < width:
                table[line][column] = _with_unit(table[line][column], unit)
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
            styles = _styles_with_units(archive.read(_STYLES)) if _STYLES in archive.namelist() else {}
        may_have_errors = any(mark in xml for mark in _ERROR_TYPES) or _FORMULA_WITHOUT_VALUE.search(xml)
        errors, arrays, units = _scan(xml, styles) if may_have_errors or styles else ({}, [], {})
    except (KeyError, ValueError, ElementTree.ParseError, zipfile.BadZipFile) as error:
        raise Refusal(f"{name} cannot be read as a workbook: {error}. Save it again.") from None
    return Marks(ranges + arrays, errors, units)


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


def _styles_with_units(xml: bytes) -> dict[str, str]:
    """Return, by the number that cells refer to it by, the `_shown_unit` of each style that has one."""
    styles = ElementTree.fromstring(xml)
    own = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = _BUILT_IN_PERCENTAGES | own
    units = (_shown_unit(codes.get(each.get("numFmtId"), "")) for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number): unit for number, unit in enumerate(units) if unit}


def _shown_unit(code: str) -> str:
    """Return `_HUNDREDTHS` for a percentage's format, "%" or "bp" for one that only writes that, or else no text."""
    positive = code.partition(";")[0]
    if "%" in _LITERAL.sub("", positive):
        return _HUNDREDTHS
    written = "".join(part.strip('"\\') for part in _LITERAL.findall(positive) if part[0] in '"\\').strip().lower()
    return {"%": "%", "bp": "bp", "bps": "bp"}.get(written, "")


def _with_unit(cell: str, unit: str) -> str:
    """Return a number as its format shows it, but with all its digits."""
    try:
        number = Decimal(cell)
    except InvalidOperation:
        return cell
    return f"{number.scaleb(2):f}%" if unit == _HUNDREDTHS else f"{number:f}{unit}"


def _scan(xml: bytes, styles: Mapping[str, str]) -> tuple[dict[Cell, str], list[tuple[Cell, Cell]], dict[Cell, str]]:
    """Return a sheet's error cells, the array formulas among them that have no stored value, and its numbers' units."""
    errors = {}
    units = {}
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
            if value and kind in (None, "n") and (style := cell.get("s", "0")) in styles:
                units[line, column] = styles[style]
            elif kind == "e":
                errors[line, column] = value if value and is_error(value) else "#VALUE!"
            elif not value and (formula := cell.find(f"{space}f")) is not None:
                is_stored_text = (kind == "str" and value is not None) or cell.find(f"{space}is") is not None
                if not is_stored_text:
                    errors[line, column] = NO_STORED_VALUE
                    if formula.get("t") == "array" and "ref" in formula.attrib:
                        arrays.append(((line, column), _cell(formula.attrib["ref"].rpartition(":")[2])))
        row.clear()
    return errors, arrays, units


def _cell(reference: str) -> Cell:
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters.upper():
        column = 26 * column + ord(letter) - 64
    return int(reference[len(letters) :]), column - 1

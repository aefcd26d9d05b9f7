"""Signs that a text file was cut short. Only one whose last line has no line end can show any."""

import re
from collections import deque
from collections.abc import Iterable

from storage.errors import Refusal

_COMPARED = 500  # rows before the last
_NUMBER = re.compile(r"[-+]?\d*(?:[.,](\d*))?\s*([a-z%]*)", re.IGNORECASE)
_TOTAL = re.compile(r"\b(?:total|sum|subtotal)s?\b", re.IGNORECASE)
_REMEDY = "Wait until it is written, or if it is whole, end it with a line break."


def doubt_about_end(rows: Iterable[tuple[int, list[str]]], width: int, name: str, has_footers: bool) -> str:
    """Return a warning if the last of a file's rows looks cut short, or else nothing.

    Args:
        rows: The number and the cells of each row under the header, empty cells at its end included.
        width: The number of the header's cells.
        name: What messages call the file.
        has_footers: Whether a line of text under the table is to be expected.

    Raises:
        Refusal: The row has fewer cells than the header and than every other row.
    """
    recent = deque((row for row in rows if any(row[1]) and not row[1][0].startswith("#")), maxlen=_COMPARED + 1)
    if not recent:
        return ""
    line, last = recent.pop()
    others = [cells for _, cells in recent]
    if len(last) < width and _is_footer(last, others, has_footers):
        return ""
    if others and len(last) < min(width, *map(len, others)):
        raise Refusal(f"{name} stops in the middle of row {line}, so it is not whole. {_REMEDY}")
    column = [cells[len(last) - 1] if len(last) <= len(cells) else "" for cells in others]
    if len(last) < width or _looks_cut(last[-1], column):
        return f"{name} may be cut short: row {line} stops at {last[-1]!r} with no line end, and is used so. {_REMEDY}"
    return ""


def _is_footer(last: list[str], others: list[list[str]], has_footers: bool) -> bool:
    if any(map(_TOTAL.search, last[:2])):
        return True
    starts_a_row = last[0][:1].isdigit() or any(cells[0].startswith(last[0]) for cells in others)
    return has_footers and not starts_a_row and not any(map(_is_number, last))


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and any(map(str.isdigit, cell))


def _looks_cut(cell: str, column: list[str]) -> bool:
    """Whether a cell is like the start of those above it, and not like the whole of them."""
    if not cell:
        return bool(column) and all(column)
    if cell in column:
        return False
    if not _is_number(cell):
        return cell in "+-." or any(other.startswith(cell) for other in column)
    decimals, unit = _shape(cell)
    shapes = {_shape(other) for other in column if _is_number(other)}
    has_fewer_decimals = len({each for each, _ in shapes}) == 1 and decimals < min(shapes)[0]
    lacks_unit = bool(shapes) and all(each != unit and each.startswith(unit) for _, each in shapes)
    is_a_start = not decimals and any(other.startswith(cell) for other in column)
    return cell[-1] in ".," or lacks_unit or (not unit and (has_fewer_decimals or is_a_start))


def _shape(number: str) -> tuple[int, str]:
    """A number's count of decimals, and its unit."""
    match = _NUMBER.fullmatch(number)
    assert match
    return len(match[1] or ""), match[2].lower()

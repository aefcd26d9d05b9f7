"""Parsing numbers as people and spreadsheets write them."""

import math
import re

from riskengine.errors import EngineError

UNITS = {"decimal": 1.0, "%": 100.0, "bp": 10_000.0}  # how many of each make one
NO_VALUE = {"", ".", "-", "--", "n/a", "na", "#n/a", "#n/a n/a", "nan", "null", "none"}

_RATE = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?)\s*(%|bp)?s?")
_AMOUNT = re.compile(r"([+-]?)(\d[\d.,]*)(e[+-]?\d{1,2})?(k|m|mm|mn|b|bn)?")
_MULTIPLES = {None: 1.0, "k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "b": 1e9, "bn": 1e9}


def parse_rate(cell: str) -> tuple[float, str | None]:
    """Parse a rate or a volatility, in which a comma can only be the decimal mark.

    Returns:
        The number as written, or NaN for a cell that means no value; and the unit beside it: "%", "bp" or None.

    Raises:
        EngineError: The cell is not a number.
    """
    text = _normalised(cell)
    if text in NO_VALUE:
        return math.nan, None
    if not (match := _RATE.fullmatch(text)):
        raise EngineError(f"{cell!r} is not a number. Write one like 4.25, or leave the cell empty.")
    return float(match[1].replace(",", ".")), match[2]


def parse_amount(cell: str, decimal_mark: str | None) -> float:
    """Parse an amount of money, such as `10,000,000`, `1.250,50` or `10m`.

    Args:
        cell: The text.
        decimal_mark: The file's decimal mark, if known. `1,250` is 1250 where that is a point.

    Raises:
        EngineError: The cell is not an amount, or its one mark could be a decimal mark or a thousands separator.
    """
    match = _AMOUNT.fullmatch(re.sub(r"[\s'\u2019]", "", _normalised(cell)))
    digits = match[2] if match else ""
    marks = re.findall("[.,]", digits)
    mark = marks[-1] if marks and marks.count(marks[-1]) == 1 else None
    if match and not match[3] and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        if decimal_mark in (None, mark):  # money seldom has three decimals, so the file's own mark settles nothing
            raise EngineError(f"{cell!r} may hold a decimal mark or a thousands separator. Write it without either.")
        mark = None
    whole, _, fraction = digits.partition(mark) if mark else (digits, "", "")
    if not match or not re.fullmatch(r"\d+|\d{1,3}([.,])(\d{2,3}\1)*\d{3}", whole):
        raise EngineError(f"{cell!r} is not an amount. Write it like 10000000, 10,000,000 or 10m.")
    return float(f"{match[1]}{re.sub('[.,]', '', whole)}.{fraction}{match[3] or ''}") * _MULTIPLES[match[4]]


def _normalised(cell: str) -> str:
    """Return a cell in lower case, with a typographic minus or an accountant's brackets made a plain minus."""
    text = cell.strip().lower().replace("\u2212", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text

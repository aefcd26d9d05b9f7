"""Lengths of time as the market writes them."""

import re
from typing import NamedTuple

from riskengine.errors import EngineError

MAX_YEARS = 100

_UNITS = {
    **dict.fromkeys(["D", "DY", "DAY", "DAYS"], (1, "D")),
    **dict.fromkeys(["W", "WK", "WKS", "WEEK", "WEEKS"], (1, "W")),
    **dict.fromkeys(["M", "MO", "MOS", "MTH", "MTHS", "MONTH", "MONTHS"], (1, "M")),
    **dict.fromkeys(["Y", "YR", "YRS", "YEAR", "YEARS"], (12, "M")),
}
_PER_YEAR = {"D": 365, "W": 365 / 7, "M": 12}
_PART = re.compile(r"(\d{1,9})\s*([A-Z]+)\s*")


class Tenor(NamedTuple):
    """A number of business days (`D`), weeks (`W`) or months (`M`). Years are held as months, so 12M equals 1Y."""

    length: int
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Tenor":
        """The tenor that text such as `10Y`, `3Mo`, `1 wk` or `1Y6M` stands for.

        Raises:
            EngineError: If the text is no tenor, or one of over 100 years.
        """
        if not is_tenor(text):
            raise EngineError(f"{text!r} is not a tenor. Write it like 1W, 6M or 10Y.")
        parts = [(int(number), *_UNITS[word]) for number, word in _PART.findall(text.upper())]
        tenor = cls(sum(number * size for number, size, _ in parts), parts[0][2])
        if tenor.years > MAX_YEARS:
            raise EngineError(f"the tenor {text} is too long. Use {MAX_YEARS} years at most.")
        return tenor

    @property
    def years(self) -> float:
        """The nominal length in years, for ordering and for the axes of grids."""
        return self.length / _PER_YEAR[self.unit]

    def __str__(self) -> str:
        if self.unit == "M" and self.length % 12 == 0:
            return f"{self.length // 12}Y"
        return f"{self.length}{self.unit}"


def is_tenor(text: str) -> bool:
    """Whether the text has the form of a tenor."""
    text = text.strip().upper()
    words = [word for _, word in _PART.findall(text)]
    known = not _PART.sub("", text) and all(word in _UNITS for word in words)
    return known and len({_UNITS[word][1] for word in words}) == 1

"""Parsing the fields of a quote as people write them, and making its key from them."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from riskengine.dates.indices import Indices, find_index
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError
from riskengine.market.keys import ATM, CURVE_KINDS, FAMILIES, NEED_AN_EXPIRY, QuoteKey, Strike
from storage.inputs.dates import DateReader
from storage.inputs.numbers import UNITS, parse_rate
from storage.inputs.plausibility import WrongUnit, rate_term
from storage.inputs.sheet import plain
from storage.project import MarketSource

PUBLISHED_KINDS = ("fixing", "compounded_index")
KINDS = (*PUBLISHED_KINDS, *FAMILIES)
KEY_FIELDS = ("index", "kind", "expiry", "tenor", "strike", "shift", "other_index")
OVERNIGHT = Tenor(1, "D")
NO_TIME = Tenor(0, "D")

_UNIT_WORDS = {"percent": "%", "pct": "%", "bps": "bp"}
_BARE_NUMBER = re.compile(r"[+-]?\d{1,3}(?:[.,]\d+)?(?:e0)?")
_FRA = re.compile(r"(\d+)\s*([dmy]?)\s*[x\u00d7-]\s*(\d+)\s*([my]?)", re.IGNORECASE)


class ForwardPeriod(NamedTuple):
    """A forward period written in one cell, as `3x6` or `3m-9m`. It starts `expiry` after spot and lasts `tenor`."""

    expiry: Tenor
    tenor: Tenor


class FieldReader:
    """The parsers of one table's quote fields. Each takes a cell's text, and raises `EngineError` for a bad one.

    Args:
        source: The file's `[[market]]` entry, which gives the date format and the units of bare numbers.
        indices: The project's indices by name.
        dates: The table's cells that may settle whether the day or the month comes first.

    Attributes:
        parsers: The parser of each field, by the field's name.
    """

    def __init__(self, source: MarketSource, indices: Indices, dates: Iterable[str]) -> None:
        self.source = source
        self.date = DateReader(dates, source.date_format)
        self.parsers: dict[str, Callable[[str], Any]] = {
            "date": self.date,
            "unit": _unit,
            "index": lambda cell: find_index(cell, indices).name,
            "other_index": lambda cell: find_index(cell, indices).name,
            "kind": _kind,
            "expiry": self.tenor_or_date,
            "tenor": self.tenor,
            "strike": self.strike,
            "shift": lambda cell: rate_term("shift", cell),
            "convexity": parse_rate,
            "convexity_unit": _unit,
        }

    def is_tenor(self, cell: str) -> bool:
        """Return whether a cell is a tenor. A bare number is one if the entry has a `tenor_unit`."""
        return is_tenor(cell) or bool(self.source.tenor_unit and _BARE_NUMBER.fullmatch(cell))

    def tenor_or_date(self, cell: str) -> Tenor | date:
        """Parse a tenor or a date. A bare number other than zero needs the entry's `tenor_unit`."""
        if not _BARE_NUMBER.fullmatch(cell):
            if not is_tenor(cell) and not re.search(r"\d\D+\d|\d{5}", cell):
                Tenor.parse(cell)  # raises, with the message for a bad tenor
            return Tenor.parse(cell) if is_tenor(cell) else self.date(cell)
        months = float(cell.replace(",", ".")) * (12 if self.source.tenor_unit == "Y" else 1)
        if months and not self.source.tenor_unit:
            raise EngineError(f'{cell!r} has no unit. Write it like 10Y, or set tenor_unit = "Y" or "M" in the entry.')
        if months < 0 or abs(months - round(months)) > 0.05:
            raise EngineError(f"{cell!r} is no whole number of months. Write it like 1W or 18M.")
        return Tenor.parse(f"{round(months)}M")

    def tenor(self, cell: str) -> Tenor | date | ForwardPeriod:
        """Parse the tenor field: a tenor, `ON` for overnight, an end date, or a forward period such as `3x6`."""
        if cell.upper() in ("ON", "O/N"):
            return OVERNIGHT
        if not (match := _FRA.fullmatch(cell)):
            return self.tenor_or_date(cell)
        start, end = (int(match[n]) * (12 if match[n + 1].lower() == "y" else 1) for n in (1, 3))
        if end <= start or (start and match[2].lower() == "d"):
            raise EngineError(f"{cell!r} is no forward period. Write it like 3x6, in months from spot.")
        return ForwardPeriod(Tenor.parse(f"{start}M"), Tenor.parse(f"{end - start}M"))

    def strike(self, cell: str) -> Strike:
        """Parse a strike: `ATM`, an offset from the money in basis points, or an absolute rate.

        A bare number is in the entry's `strike_unit`, or else a decimal.
        """
        text = cell.replace(",", ".").replace("\u2212", "-").strip()
        unit = self.source.strike_unit
        if text.upper().startswith("ATM"):
            return Strike.parse(text)
        if re.fullmatch(r"[+-]?\d+\.?\d*e[+-]?\d\d?", text, re.IGNORECASE):
            text = f"{Decimal(text):f}"
        bare = _BARE_NUMBER.fullmatch(text)
        if (bare and unit == "bp") or re.fullmatch(r"[+-]?[\d.]+\s*bps?", text, re.IGNORECASE):
            return Strike.parse(f"ATM{'' if text[0] in '+-' else '+'}{text}")
        try:
            return Strike(False, rate_term("strike", f"{text}%" if bare and unit else text))
        except WrongUnit as error:
            raise WrongUnit(f'{error} Or set strike_unit = "%", or "bp" for offsets from the money.') from None


def make_key(
    indices: Indices, index: str | None, kind: str | None, expiry: Tenor | date | None,
    tenor: Tenor | date | ForwardPeriod | None,
    strike: Strike | None, shift: float | None, other_index: str | None,
) -> QuoteKey:  # fmt: skip
    """Return the key of a quote from its parsed fields, any of which is None where the file does not give it.

    Fields that the kind does not use are dropped, so that a quote has the same key in every layout.

    Args:
        indices: The project's indices by name.
        index: The name of the quoted index.
        kind: One of `KINDS`.
        expiry: The option's expiry or the forward start. An FRA that starts at spot becomes a deposit.
        tenor: The length. Deposits, FRAs, futures and caplets default to the index's own term; on an overnight index,
            to one day for a deposit and three months for the others. A swap from a date may have its end date.
        strike: The strike of a volatility, by default at the money.
        shift: The shift of a Black volatility, as a decimal.
        other_index: The name of a basis swap's second index.

    Raises:
        EngineError: A field is missing or does not suit the kind. The message is written to follow a row's name.
    """
    if index is None or kind is None:
        raise _missing("index" if index is None else "kind")
    term = indices[index].term_months
    if kind in PUBLISHED_KINDS:
        if kind == "compounded_index" and term:
            raise EngineError(f"is a compounded index of {index}, which is no overnight rate. Give its fixings.")
        is_swap_rate = kind == "fixing" and isinstance(tenor, Tenor) and tenor.unit == "M" and tenor.length != term
        return QuoteKey(index, kind, None, tenor if is_swap_rate and isinstance(tenor, Tenor) else OVERNIGHT)
    if isinstance(tenor, ForwardPeriod):
        expiry, tenor = tenor
    if kind in ("zero", "discount") and (end := tenor or expiry):
        return QuoteKey(index, kind, end, NO_TIME) if isinstance(end, date) else QuoteKey(index, kind, None, end)
    if isinstance(tenor, date):
        if kind != "swap":
            raise EngineError(f"has the date {tenor} for the tenor of a {kind}. Write it like 10Y.")
        if not isinstance(expiry, date) or expiry >= tenor:
            raise EngineError(
                f"has the date {tenor} for the tenor of a swap. Write it like 10Y, or give the swap's start, an "
                "earlier date, as its expiry."
            )
        return QuoteKey.between(index, expiry, tenor)
    if tenor is None and kind in ("deposit", "fra", "future", "caplet_normal", "caplet_black"):
        tenor = Tenor(term or 3, "M") if term or kind != "deposit" else OVERNIGHT
    if tenor is None or not tenor.length:
        raise _missing("tenor")
    if isinstance(expiry, Tenor) and not expiry.length:
        expiry = None
        kind = "deposit" if kind == "fra" else kind
    if expiry is None and kind in NEED_AN_EXPIRY:
        raise _missing("expiry")
    if kind == "basis" and (
        other_index in (None, index) or indices[other_index or index].currency != indices[index].currency
    ):
        raise EngineError(f"is a basis swap, which needs an other_index in {indices[index].currency}. Give one.")
    if kind in CURVE_KINDS:
        return QuoteKey(index, kind, expiry, tenor, None, other_index if kind == "basis" else None)
    return QuoteKey(index, kind, expiry, tenor, strike or ATM, None, (shift or 0.0) * kind.endswith("black"))


def _missing(field: str) -> EngineError:
    return EngineError(f"has no {field}. Give it in a column, or in the file's [[market]] entry.")


def _kind(cell: str) -> str:
    if plain(cell) not in KINDS:
        raise EngineError(f"{cell!r} is not a kind of quote that can be read. Write one of {', '.join(KINDS)}.")
    return plain(cell)


def _unit(cell: str) -> str:
    if (unit := _UNIT_WORDS.get(cell.lower(), cell.lower())) not in UNITS:
        raise EngineError(f"{cell!r} is not a unit. Write one of {', '.join(UNITS)}.")
    return unit

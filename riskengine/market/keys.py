"""What identifies a quote."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from riskengine.arrays import BASIS_POINT
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError

CURVE_KINDS = ("deposit", "fra", "future", "swap", "basis", "zero", "discount")
SWAPTION_KINDS = ("swaption_normal", "swaption_black")
CAP_KINDS = ("cap_normal", "cap_black", "caplet_normal", "caplet_black")
FAMILIES = {kind: family for family, kinds in enumerate((CURVE_KINDS, SWAPTION_KINDS, CAP_KINDS)) for kind in kinds}
NEED_AN_EXPIRY = ("fra", "future", *SWAPTION_KINDS, "caplet_normal", "caplet_black")


class Strike(NamedTuple):
    """An offset from the forward if `relative`, otherwise a level. A decimal either way."""

    relative: bool
    value: float

    @classmethod
    def parse(cls, text: str) -> "Strike":
        """Read `ATM`, `ATM+25` (basis points), `3.5%` or `0.035`."""
        number = r"(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?"
        plain = "".join(text.split()).upper()
        if match := re.fullmatch(rf"ATM(?:([+-]{number})(?:BP|BPS)?)?", plain or "ATM"):
            return cls(True, round(float(match[1] or 0) * BASIS_POINT, 12) + 0.0)
        if match := re.fullmatch(rf"([+-]?{number})(%?)", plain):
            return cls(False, round(float(match[1]) / (100 if match[2] else 1), 12) + 0.0)
        raise EngineError(f"{text!r} is not a strike. Write it like ATM, ATM+25, 3.5% or 0.035.")

    def __str__(self) -> str:
        if not self.relative:
            return f"{100 * self.value:.10g}%"
        return f"ATM{self.value / BASIS_POINT:+.10g}" if self.value else "ATM"


ATM = Strike(True, 0.0)


class QuoteKey(NamedTuple):
    """What a quote is of.

    It prints as its `quote_id`. A `zero` or `discount` quote to a date has that as its expiry.
    """

    rate_index: str
    kind: str
    expiry: Tenor | date | None
    tenor: Tenor
    strike: Strike | None = None
    other_index: str | None = None
    shift: float = 0.0

    @classmethod
    def parse(cls, quote_id: str, shift: float = 0.0) -> "QuoteKey":
        """Read `USD-SOFR/swap/10Y` or `USD-SOFR/swaption_normal/1Y/10Y/ATM+25`."""
        try:
            index, kind, *terms = quote_id.split("/")
            strike = Strike.parse(terms.pop()) if FAMILIES[kind] else None
            other_index = terms.pop().upper() if kind == "basis" else None
            tenor = Tenor.parse(terms.pop())
            expiry: Tenor | date | None = None
            if terms or kind in NEED_AN_EXPIRY:
                (term,) = terms
                expiry = Tenor.parse(term) if is_tenor(term) else date.fromisoformat(term)
        except (ValueError, IndexError, KeyError):
            raise EngineError(
                f"{quote_id!r} is not a quote id. Write it like USD-SOFR/swap/10Y, USD-SOFR/cap_normal/5Y/4% or "
                "USD-SOFR/swaption_normal/1Y/10Y/ATM."
            ) from None
        return cls(index.upper(), kind, expiry, tenor, strike, other_index, shift)

    def __str__(self) -> str:
        return _quote_id(self)

    @property
    def is_black(self) -> bool:
        return self.kind.endswith("_black")

    def expiry_years(self, day: date) -> float:
        """Nominally; zero if it has no expiry."""
        return (
            (self.expiry - day).days / 365
            if isinstance(self.expiry, date)
            else self.expiry.years
            if self.expiry
            else 0.0
        )

    def order(self) -> tuple[object, ...]:
        """A sort key that makes results independent of the order of files and rows."""
        expiry = self.expiry.years if isinstance(self.expiry, Tenor) else self.expiry.toordinal() if self.expiry else 0
        family = FAMILIES.get(self.kind, -1), self.rate_index
        return family, self.kind, expiry, self.tenor.years, self.strike or ATM, str(self), self.shift


@lru_cache(maxsize=100_000)
def _quote_id(key: QuoteKey) -> str:
    return "/".join(str(part) for part in key[:6] if part is not None)

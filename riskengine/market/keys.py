"""The keys that identify quotes, and their written form, the quote id."""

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
# The family of each kind of quote: 0 for curves, 1 for swaptions and 2 for caps.
FAMILIES = {kind: family for family, kinds in enumerate((CURVE_KINDS, SWAPTION_KINDS, CAP_KINDS)) for kind in kinds}
NEED_AN_EXPIRY = ("fra", "future", *SWAPTION_KINDS, "caplet_normal", "caplet_black")


class Strike(NamedTuple):
    """A strike. Its `value` is a decimal: an offset from the forward if `relative`, and otherwise the rate itself."""

    relative: bool
    value: float

    @classmethod
    def parse(cls, text: str) -> "Strike":
        """Read `ATM`, `ATM+25` (basis points), `3.5%` or `0.035`. Empty text is ATM; any other raises `EngineError`."""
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
    """The instrument that a quote is for. It prints as its `quote_id`, which leaves out the shift.

    Attributes:
        rate_index: The name of the rate index, such as "USD-SOFR".
        kind: The kind of instrument: one of `CURVE_KINDS`, `SWAPTION_KINDS` or `CAP_KINDS`.
        expiry: The option's expiry or the instrument's forward start, if it has one. A `zero` or `discount` quote to a
            date has that date here.
        tenor: The length of the instrument, or of an option's underlying.
        strike: The strike of a volatility quote.
        other_index: The second index of a basis swap.
        shift: The decimal shift of a Black volatility.
        end: The last date of a swap between two dates, which its id has in place of the tenor. Make one with `between`.
    """

    rate_index: str
    kind: str
    expiry: Tenor | date | None
    tenor: Tenor
    strike: Strike | None = None
    other_index: str | None = None
    shift: float = 0.0
    end: date | None = None

    @classmethod
    def between(cls, rate_index: str, start: date, end: date) -> "QuoteKey":
        """The key of an index's swap between two dates. Its `tenor` is their distance in calendar days.

        Raises `EngineError` unless the end is after the start.
        """
        if end <= start:
            raise EngineError(
                f"a swap from {start} cannot end on {end}. Give its start as the expiry, and its end as the tenor."
            )
        return cls(rate_index, "swap", start, Tenor((end - start).days, "D"), end=end)

    @classmethod
    def parse(cls, quote_id: str, shift: float = 0.0) -> "QuoteKey":
        """Read a quote id, such as `USD-SOFR/swap/10Y` or `USD-SOFR/swaption_normal/1Y/10Y/ATM+25`.

        `shift` is that of a Black volatility, which the id does not hold. Raises `EngineError` if the id is malformed.
        """
        try:
            index, kind, *terms = quote_id.split("/")
            if kind == "swap" and len(terms) == 2 and not is_tenor(terms[1]):
                return cls.between(index.upper(), *map(date.fromisoformat, terms))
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
        """Whether the quote is a Black (lognormal) volatility."""
        return self.kind.endswith("_black")

    def expiry_years(self, day: date) -> float:
        """Return the nominal years from `day` to the expiry, without any calendar, or zero if there is no expiry."""
        if isinstance(self.expiry, date):
            return (self.expiry - day).days / 365
        return self.expiry.years if self.expiry else 0.0

    def order(self) -> tuple[object, ...]:
        """Return a sort key that makes results independent of the order of files and rows.

        It sorts by family and index, then by kind, expiry, tenor and strike.
        """
        expiry = self.expiry.years if isinstance(self.expiry, Tenor) else self.expiry.toordinal() if self.expiry else 0
        family = FAMILIES.get(self.kind, -1), self.rate_index
        return family, self.kind, expiry, self.tenor.years, self.strike or ATM, str(self), self.shift


@lru_cache(maxsize=100_000)
def _quote_id(key: QuoteKey) -> str:
    parts = key.rate_index, key.kind, key.expiry, key.end or key.tenor, key.strike, key.other_index
    return "/".join(str(part) for part in parts if part is not None)

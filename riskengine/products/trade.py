"""The terms of a trade, as a row of the trades file gives them."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal

from riskengine.dates.calendar import FIRST_YEAR, LAST_YEAR
from riskengine.errors import EngineError

CHOICES = {
    "position": ("long", "short"),
    "type": ("payer", "receiver"),
    "settlement": ("physical", "cash"),
    "method": ("bridge", "drift", "interpolation"),
}
# Those that only some products take. Any other product refuses them, rather than ignore a term of the trade.
SPECIAL_TERMS = ("amortisation", "cms_tenor", "spread", "gearing", "lower", "upper", "method", "age", "mortality")


@dataclass(frozen=True, slots=True, kw_only=True)
class Trade:
    """The terms of a trade. The manual's page on inputs describes each, as a column of the trades file.

    Amounts are in the index's currency, and rates are decimals. `expiry`, `start` and `maturity` are dates, or tenors
    such as "10Y". `amortisation` is "linear", or pairs of a date and the notional from then on. `mortality` has pairs
    of an age and the number still alive at it. Wrong terms fail the trade when it is valued, and not when it is made.
    """

    trade_id: str
    product: str
    index: str
    notional: float
    maturity: date | str
    strike: float | None = None
    type: str | None = None
    book: str = ""
    position: str = "long"
    trade_date: date | None = None
    expiry: date | str | None = None
    start: date | str | None = None
    premium: float = 0.0
    settlement: str | None = None
    exercised_on: date | Literal["never"] | None = None
    model: str | None = None
    amortisation: Literal["linear"] | tuple[tuple[date, float], ...] | None = None
    cms_tenor: str | None = None
    spread: float | None = None
    gearing: float | None = None
    lower: float | None = None
    upper: float | None = None
    method: str | None = None
    age: float | None = None
    mortality: tuple[tuple[float, float], ...] | None = None

    def check(self) -> None:
        """Raises `EngineError` for terms that are wrong whatever the product."""
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise EngineError(f"{name} {getattr(self, name)!r} is unknown. Write {' or '.join(allowed)}.")
        if not 0 < self.notional < math.inf:
            raise EngineError(f"notional {self.notional:g} is not positive. Give the direction in position and type.")
        for name in ("strike", "spread", "lower", "upper"):
            if not abs(rate := getattr(self, name) or 0) < 1:
                raise EngineError(f"{name} {rate:g} reads as {rate:.0%}. Give it as a decimal.")
        for name in ("premium", "gearing", "age"):
            if not math.isfinite(getattr(self, name) or 0):
                raise EngineError(f"{name} {getattr(self, name)} is not a number. Give one, or leave it out.")
        for name in ("trade_date", "expiry", "start", "maturity"):
            if isinstance(day := getattr(self, name), date) and not FIRST_YEAR <= day.year < LAST_YEAR:
                raise EngineError(
                    f"{name} {day} is outside the calendars. Use a year from {FIRST_YEAR} to {LAST_YEAR - 1}."
                )

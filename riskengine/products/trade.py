"""The terms of a trade, as a row of the trades file gives them."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal

from riskengine.dates.calendar import FIRST_YEAR, LAST_YEAR
from riskengine.errors import EngineError

CHOICES = {"position": ("long", "short"), "type": ("payer", "receiver"), "settlement": ("physical", "cash")}


@dataclass(frozen=True, slots=True, kw_only=True)
class Trade:
    """Rates are decimals. `expiry`, `start` and `maturity` are dates, or tenors such as "10Y"."""

    trade_id: str
    product: str
    index: str
    notional: float
    strike: float
    maturity: date | str
    type: str | None = None
    book: str = ""
    position: str = "long"
    trade_date: date | None = None
    expiry: date | str | None = None
    start: date | str | None = None
    premium: float = 0.0
    settlement: str = "physical"
    exercised_on: date | Literal["never"] | None = None
    model: str | None = None

    def check(self) -> None:
        """Refuse terms that are wrong whatever the product."""
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise EngineError(f"{name} {getattr(self, name)!r} is unknown. Write {' or '.join(allowed)}.")
        if not 0 < self.notional < math.inf:
            raise EngineError(f"notional {self.notional:g} is not positive. Give the direction in position and type.")
        if not abs(self.strike) < 1:
            raise EngineError(f"strike {self.strike:g} reads as {self.strike:.0%}. Give it as a decimal.")
        if not math.isfinite(self.premium):
            raise EngineError(f"premium {self.premium} is not an amount. Give one, or leave it out.")
        for name in ("trade_date", "expiry", "start", "maturity"):
            if isinstance(day := getattr(self, name), date) and not FIRST_YEAR <= day.year < LAST_YEAR:
                raise EngineError(
                    f"{name} {day} is outside the calendars. Use a year from {FIRST_YEAR} to {LAST_YEAR - 1}."
                )

"""The terms of a trade, as a row of the trades file gives them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Literal

from riskengine.dates.calendar import BUSINESS_DAY_RULES, FIRST_YEAR, LAST_YEAR
from riskengine.dates.schedule import STUBS
from riskengine.errors import EngineError

CHOICES = {
    "position": ("long", "short"),
    "type": ("payer", "receiver", "straddle"),
    "settlement": ("physical", "cash", "cash_par_yield"),
    "method": ("bridge", "drift", "interpolation"),
    "stub": STUBS,
    "business_day": tuple(BUSINESS_DAY_RULES),
    "averaging": ("compound", "simple"),
    "other_averaging": ("compound", "simple"),
}
MAX_NOTIONAL = 1e16
MAX_LAG = 30  # business days, of a payment lag, a lookback or a lockout

# The terms that only some products have, in sets. Any other product refuses them, rather than ignore one.
DATE_TERMS = ("stub", "roll", "calendar", "business_day", "payment_lag")
OVERNIGHT_TERMS = ("lookback", "lockout", "observation_shift")
FIXED_TERMS = ("fixed_frequency", "fixed_day_count")
FLOATING_TERMS = ("float_frequency", "float_day_count", "spread", "gearing", "averaging", *OVERNIGHT_TERMS)
OTHER_LEG_TERMS = (
    "other_index", "other_frequency", "other_day_count", "other_spread", "other_notional", "other_currency",
    "other_averaging",
)  # fmt: skip
SWAP_TERMS = (*DATE_TERMS, *FIXED_TERMS, *FLOATING_TERMS)
SPECIAL_TERMS = (
    "strike", "amortisation", "cms_tenor", "lower", "upper", "method", "age", "mortality", "exercise_dates",
    *SWAP_TERMS, *OTHER_LEG_TERMS,
)  # fmt: skip


@dataclass(frozen=True, slots=True, kw_only=True)
class Trade:
    """The terms of a trade. The manual's page on inputs describes each, as a column of the trades file.

    Amounts are in the index's currency, and rates are decimals. `expiry`, `start` and `maturity` are dates, or tenors
    such as "10Y". A convention that is None is the index's. `amortisation` is "linear", or pairs of a date and the
    notional from then on. `mortality` has pairs of an age and the number still alive at it, and `tags` pairs of a name
    and a text. A trade ends on `terminated_on`, when we receive the `termination_fee` whatever the position.
    Wrong terms fail the trade when it is valued, and not when it is made.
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
    fixed_frequency: str | None = None
    float_frequency: str | None = None
    fixed_day_count: str | None = None
    float_day_count: str | None = None
    stub: str | None = None
    roll: int | str | None = None
    calendar: str | None = None
    business_day: str | None = None
    payment_lag: int | None = None
    averaging: str | None = None
    lookback: int | None = None
    lockout: int | None = None
    observation_shift: bool | None = None
    other_index: str | None = None
    other_frequency: str | None = None
    other_day_count: str | None = None
    other_spread: float | None = None
    other_notional: float | None = None
    other_currency: str | None = None
    other_averaging: str | None = None
    premium_date: date | Literal["forward"] | None = None
    exercise_dates: tuple[date, ...] | None = None
    currency: str | None = None
    counterparty: str | None = None
    netting_set: str | None = None
    terminated_on: date | None = None
    termination_fee: float | None = None
    tags: tuple[tuple[str, str], ...] = ()

    @property
    def has_price_strike(self) -> bool:
        """Whether it is a future whose `strike` is a price, from 50 to 110, and not a rate."""
        return self.product == "future" and 50 <= (self.strike or 0) <= 110

    def check(self) -> None:
        """Raises `EngineError` for terms that are wrong whatever the product."""
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in allowed:
                raise EngineError(f"{name} {value!r} is unknown. Write {' or '.join(allowed)}.")
        self._check_numbers()
        if self.roll is not None and self.roll not in ("eom", "imm", *range(1, 32)):
            raise EngineError(f"roll {self.roll!r} is unknown. Write a day of the month, eom or imm.")
        if self.observation_shift not in (None, True, False):
            raise EngineError(f"observation_shift {self.observation_shift!r} is unknown. Write true or false.")
        if self.observation_shift and self.lookback is None:
            raise EngineError("observation_shift needs a lookback, which is the size of the shift. Fill it in.")
        if self.termination_fee and self.terminated_on is None:
            raise EngineError("termination_fee needs the date on which the trade ends. Fill in terminated_on.")
        names = "trade_date", "expiry", "start", "maturity", "premium_date", "terminated_on"
        dates = [(name, getattr(self, name)) for name in names]
        for name, day in (*dates, *(("exercise_dates", day) for day in self.exercise_dates or ())):
            if isinstance(day, date) and not FIRST_YEAR <= day.year < LAST_YEAR:
                raise EngineError(
                    f"{name} {day} is outside the calendars. Use a year from {FIRST_YEAR} to {LAST_YEAR - 1}."
                )

    def _check_numbers(self) -> None:
        for name in ("notional", "other_notional"):
            if (amount := getattr(self, name)) is not None and not amount > 0:
                raise EngineError(f"{name} {amount:g} is not positive. Give the direction in position and type.")
            if amount is not None and amount > MAX_NOTIONAL:
                raise EngineError(f"{name} {amount:g} is over the limit of {MAX_NOTIONAL:g}. Correct it.")
        for name in ("strike", "spread", "other_spread", "lower", "upper"):
            if not abs(rate := getattr(self, name) or 0) < 1 and not (name == "strike" and self.has_price_strike):
                raise EngineError(f"{name} {rate:g} reads as {rate:.0%}. Give it as a decimal.")
        for name in ("premium", "termination_fee", "gearing", "age"):
            if not math.isfinite(getattr(self, name) or 0):
                raise EngineError(f"{name} {getattr(self, name)} is not a number. Give one, or leave it out.")
        for name in ("payment_lag", "lookback", "lockout"):
            if (days := getattr(self, name)) is not None and not (isinstance(days, int) and 0 <= days <= MAX_LAG):
                raise EngineError(
                    f"{name} {days!r} is no whole number of business days from 0 to {MAX_LAG}. Correct it."
                )


@contextmanager
def naming(field: str) -> Iterator[None]:
    """A context in which an `EngineError` gains the name of the trade's field that it is about."""
    try:
        yield
    except EngineError as error:
        raise EngineError(f"{field}: {error}") from None

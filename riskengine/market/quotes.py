"""Market quotes: what identifies one, a date's vector of them, and their history."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from riskengine.arrays import BASIS_POINT, Dates, Ints, Mask, Vector
from riskengine.dates.indices import RateIndex, find_index
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError

CURVE_KINDS = ("swap",)
SWAPTION_KINDS = ("swaption_normal", "swaption_black")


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
    """What a quote is of. It prints as its `quote_id`."""

    rate_index: str
    kind: str
    expiry: Tenor | date | None
    tenor: Tenor
    strike: Strike | None = None
    shift: float = 0.0

    @classmethod
    def parse(cls, quote_id: str, shift: float = 0.0) -> "QuoteKey":
        """Read `USD-SOFR/swap/10Y` or `USD-SOFR/swaption_normal/1Y/10Y/ATM+25`."""
        try:
            index, kind, *terms = quote_id.split("/")
            strike = Strike.parse(terms.pop()) if kind in SWAPTION_KINDS else None
            tenor = Tenor.parse(terms.pop())
            expiry: Tenor | date | None = None
            if terms:
                (term,) = terms
                expiry = Tenor.parse(term) if is_tenor(term) else date.fromisoformat(term)
        except (ValueError, IndexError):
            raise EngineError(
                f"{quote_id!r} is not a quote id. Write it like USD-SOFR/swap/10Y or "
                "USD-SOFR/swaption_normal/1Y/10Y/ATM."
            ) from None
        if kind not in CURVE_KINDS + SWAPTION_KINDS or (strike is not None and expiry is None):
            raise EngineError(f"{quote_id!r} is not a swap, or a swaption with an expiry, a tenor and a strike.")
        return cls(find_index(index).name, kind, expiry, tenor, strike, shift)

    def __str__(self) -> str:
        return _quote_id(self)

    def order(self) -> tuple[object, ...]:
        """A sort key that makes results independent of the order of files and rows."""
        expiry = self.expiry.years if isinstance(self.expiry, Tenor) else self.expiry.toordinal() if self.expiry else 0
        return (
            self.kind not in CURVE_KINDS,
            self.kind,
            expiry,
            self.tenor.years,
            self.strike or ATM,
            str(self),
            self.shift,
        )


@lru_cache(maxsize=100_000)
def _quote_id(key: QuoteKey) -> str:
    return "/".join(str(part) for part in key[:5] if part is not None)


@dataclass(frozen=True, slots=True, eq=False)
class Quotes:
    """One index's quotes on one date, as decimals, in the order of `QuoteKey.order`: curve quotes come first.

    `flagged` marks those that screening found implausible.
    """

    index: RateIndex
    day: date
    keys: tuple[QuoteKey, ...]
    values: Vector
    flagged: Mask

    @classmethod
    def of(cls, day: date, values: Mapping[str, float] | Mapping[QuoteKey, float]) -> "Quotes":
        """From decimal values by quote id, or by key where a Black quote has a shift."""
        by_key = {QuoteKey.parse(key) if isinstance(key, str) else key: value for key, value in values.items()}
        if len({key.rate_index for key in by_key}) != 1:
            raise EngineError("give the quotes of exactly one index.")
        if len(by_key) < len(values):
            raise EngineError("two quote ids name the same quote, as 12M and 1Y do. Remove one.")
        for key, value in by_key.items():
            if not (0 if key.kind in SWAPTION_KINDS else -1) < value < (10 if key.kind == "swaption_black" else 1):
                raise EngineError(f"{key} is {value}, which is implausible. Give decimals: 0.0425 for 4.25%.")
        keys = tuple(sorted(by_key, key=QuoteKey.order))
        numbers = np.array([by_key[key] for key in keys], dtype=np.float64)
        return cls(find_index(keys[0].rate_index), day, keys, numbers, np.zeros(len(keys), dtype=bool))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: slice) -> "Quotes":
        return Quotes(self.index, self.day, self.keys[rows], self.values[rows], self.flagged[rows])

    def __add__(self, later: "Quotes") -> "Quotes":
        """These quotes followed by others, on this date."""
        values, flagged = np.append(self.values, later.values), np.append(self.flagged, later.flagged)
        return Quotes(self.index, self.day, self.keys + later.keys, values, flagged)

    @property
    def content(self) -> Hashable:
        """Equal for equal quotes."""
        return self.day, self.keys, self.values.tobytes(), self.flagged.tobytes()

    def where(self, kept: Mask) -> "Quotes":
        keys = self.keys if kept.all() else tuple(compress(self.keys, kept.tolist()))
        return Quotes(self.index, self.day, keys, self.values[kept], self.flagged[kept])

    def moved(self, change: Vector) -> "Quotes":
        return replace(self, values=self.values + change)

    @property
    def curve(self) -> "Quotes":
        return self[: self._curve_count]

    @property
    def volatilities(self) -> "Quotes":
        return self[self._curve_count :]

    @property
    def _curve_count(self) -> int:
        return next((row for row, key in enumerate(self.keys) if key.kind not in CURVE_KINDS), len(self.keys))


@dataclass(frozen=True, slots=True, eq=False)
class QuoteHistory:
    """One index's quotes on many dates. Those of `days[i]` are the rows from `offsets[i]` to `offsets[i + 1]`."""

    index: RateIndex
    keys: tuple[QuoteKey, ...]
    days: Dates
    offsets: Ints
    key_numbers: Ints
    values: Vector

    def position(self, day: date) -> int:
        """How many of the dates are on or before this one."""
        return int(np.searchsorted(self.days, np.datetime64(day, "D"), side="right"))

    def has(self, day: date) -> bool:
        return (count := self.position(day)) > 0 and self.days[count - 1].item() == day

    def rows(self, position: int) -> slice:
        return slice(self.offsets[position], self.offsets[position + 1])

    def at(self, position: int) -> Quotes:
        rows = self.rows(position)
        keys = tuple([self.keys[number] for number in self.key_numbers[rows].tolist()])
        return Quotes(self.index, self.days[position].item(), keys, self.values[rows], np.zeros(len(keys), dtype=bool))

    def window(self, day: date, length: int) -> "QuoteHistory":
        """The last `length` dates on or before this one."""
        end = self.position(day)
        first = max(end - length, 0)
        offsets, rows = self.offsets[first : end + 1], slice(self.offsets[first], self.offsets[end])
        return QuoteHistory(
            self.index, self.keys, self.days[first:end], offsets - offsets[0], self.key_numbers[rows], self.values[rows]
        )

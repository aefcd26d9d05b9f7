"""A date's vector of quotes, and their history."""

from bisect import bisect_left
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import compress

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import INDICES, Indices, RateIndex, find_index
from riskengine.errors import EngineError
from riskengine.market.keys import FAMILIES, QuoteKey


@dataclass(frozen=True, slots=True)
class QuoteLayout:
    """What is quoted on a date, without the values."""

    index: RateIndex
    day: date
    keys: tuple[QuoteKey, ...] = field(hash=False)  # thousands of them are slow to hash, and quick to compare


@dataclass(frozen=True, slots=True, eq=False)
class Quotes:
    """One index's quotes on one date, as decimals, in the order of `QuoteKey.order`: curves, swaptions, then caps.

    They include the curve quotes of the `others`, on which its own curve is built. `flagged` marks the quotes that
    screening found implausible.
    """

    index: RateIndex
    day: date
    keys: tuple[QuoteKey, ...]
    values: Vector
    flagged: Mask
    others: tuple[RateIndex, ...] = ()

    @classmethod
    def of(
        cls,
        day: date,
        values: Mapping[str, float] | Mapping[QuoteKey, float],
        index: str | None = None,
        indices: Indices = INDICES,
    ) -> "Quotes":
        """From decimal values by quote id, or by key where a Black quote has a shift.

        `index` says whose market it is, where the quotes are of several term rates.
        """
        by_key = {QuoteKey.parse(key) if isinstance(key, str) else key: value for key, value in values.items()}
        quoted = [find_index(name, indices) for name in sorted({key.rate_index for key in by_key})]
        tops = [each for each in quoted if each.name not in {other.discount for other in quoted}]
        if index is None and len(tops) != 1:
            raise EngineError("give the quotes of one index and of its discount curve, or say which index is meant.")
        own = find_index(index, indices) if index else tops[0]
        if len(by_key) < len(values):
            raise EngineError("two quote ids name the same quote, as 12M and 1Y do. Remove one.")
        for key, value in by_key.items():
            if FAMILIES[key.kind] and key.rate_index != own.name:
                raise EngineError(f"{key} is no volatility of {own.name}. Leave it out.")
            positive = FAMILIES[key.kind] or key.kind == "discount"
            large = key.is_black or key.kind == "discount"
            if not (0 if positive else -1) < value < (10 if large else 1):
                raise EngineError(f"{key} is {value}, which is implausible. Give decimals: 0.0425 for 4.25%.")
        keys = tuple(sorted(by_key, key=QuoteKey.order))
        numbers = np.array([by_key[key] for key in keys], dtype=np.float64)
        others = [o for o in quoted if o != own]
        return cls(own, day, keys, numbers, np.zeros(len(keys), dtype=bool), tuple(others))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: slice) -> "Quotes":
        return Quotes(self.index, self.day, self.keys[rows], self.values[rows], self.flagged[rows], self.others)

    def __add__(self, later: "Quotes") -> "Quotes":
        """These quotes followed by others, on this date."""
        values = np.append(self.values, later.values)
        flagged = np.append(self.flagged, later.flagged)
        return replace(self, keys=self.keys + later.keys, values=values, flagged=flagged)

    @property
    def layout(self) -> QuoteLayout:
        return QuoteLayout(self.index, self.day, self.keys)

    @property
    def content(self) -> Hashable:
        """Equal for equal quotes."""
        return self.layout, self.values.tobytes(), self.flagged.tobytes()

    def where(self, kept: Mask) -> "Quotes":
        keys = self.keys if kept.all() else tuple(compress(self.keys, kept.tolist()))
        return replace(self, keys=keys, values=self.values[kept], flagged=self.flagged[kept])

    def moved(self, change: Vector) -> "Quotes":
        return replace(self, values=self.values + change)

    @property
    def curve(self) -> "Quotes":
        return self[: self._first(1)]

    @property
    def volatilities(self) -> "Quotes":
        return self[self._first(1) :]

    @property
    def swaptions(self) -> "Quotes":
        return self[self._first(1) : self._first(2)]

    @property
    def caps(self) -> "Quotes":
        return self[self._first(2) :]

    def _first(self, family: int) -> int:
        return bisect_left(self.keys, family, key=lambda key: FAMILIES[key.kind])


@dataclass(frozen=True, slots=True, eq=False)
class QuoteHistory:
    """One index's quotes on many dates. Those of `days[i]` are the rows from `offsets[i]` to `offsets[i + 1]`."""

    index: RateIndex
    keys: tuple[QuoteKey, ...]
    days: Dates
    offsets: Ints
    key_numbers: Ints
    values: Vector
    others: tuple[RateIndex, ...] = ()

    @classmethod
    def of(cls, index: RateIndex, dates: Sequence[Quotes]) -> "QuoteHistory":
        keys = sorted({key for quotes in dates for key in quotes.keys}, key=QuoteKey.order)
        ranks = {key: rank for rank, key in enumerate(keys)}
        numbers = np.array([ranks[key] for quotes in dates for key in quotes.keys], dtype=np.int64)
        offsets = np.cumsum([0, *map(len, dates)])
        values = np.concatenate([[], *(quotes.values for quotes in dates)])
        others = tuple(dict.fromkeys(other for quotes in dates for other in quotes.others))
        return cls(index, tuple(keys), as_dates([quotes.day for quotes in dates]), offsets, numbers, values, others)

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
        return Quotes(
            self.index,
            self.days[position].item(),
            keys,
            self.values[rows],
            np.zeros(len(keys), dtype=bool),
            self.others,
        )

    def window(self, day: date, length: int) -> "QuoteHistory":
        """The last `length` dates on or before this one."""
        end = self.position(day)
        first = max(end - length, 0)
        offsets = self.offsets[first : end + 1]
        rows = slice(self.offsets[first], self.offsets[end])
        return QuoteHistory(
            self.index,
            self.keys,
            self.days[first:end],
            offsets - offsets[0],
            self.key_numbers[rows],
            self.values[rows],
            self.others,
        )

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

MAX_CONVEXITY = 0.02


@dataclass(frozen=True, slots=True)
class QuoteLayout:
    """What is quoted on a date, without the values. It is hashable, and keys the caches that moved quotes share."""

    index: RateIndex
    day: date
    keys: tuple[QuoteKey, ...] = field(hash=False)  # thousands of them are slow to hash, and quick to compare


@dataclass(frozen=True, slots=True, eq=False)
class Quotes:
    """One index's quotes on one date, in the order of `QuoteKey.order`: curves, then swaptions, then caps.

    Build one with `Quotes.of`.

    Attributes:
        index: The index whose market this is.
        day: The date of the quotes.
        keys: The instrument of each quote.
        values: The value of each quote, as a decimal: 0.0425 for 4.25%.
        flagged: Whether each value is implausible, and so stays out of the fits. Where screening has put a stand-in in
            a quote's place, `values` has the stand-in and it is not flagged.
        others: The other indices on which this one's curve is built. Their curve quotes are included.
        convexities: For the futures that come with one, the futures rate less the forward rate, as a decimal.
    """

    index: RateIndex
    day: date
    keys: tuple[QuoteKey, ...]
    values: Vector
    flagged: Mask
    others: tuple[RateIndex, ...] = ()
    convexities: Mapping[QuoteKey, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        day: date,
        values: Mapping[str, float] | Mapping[QuoteKey, float],
        index: str | None = None,
        indices: Indices = INDICES,
        convexities: Mapping[str, float] | None = None,
    ) -> "Quotes":
        """Check and sort one date's quotes. None is flagged.

        Args:
            day: The date of the quotes.
            values: The decimal values by quote id, such as `{"USD-SOFR/swap/10Y": 0.0425}`. Give them by `QuoteKey`
                where a Black quote has a shift.
            index: The name of the index whose market this is. It is needed where the quotes are of several term rates.
            indices: The definitions in which the indices are looked up.
            convexities: By quote id, a future's rate less its forward rate, as a decimal. A future's value is its
                rate: 0.0375 for a price of 96.25.

        Raises:
            EngineError: If a quote id or an index is unknown, it is unclear which index is meant, two ids name the same
                quote, a volatility belongs to another index, a value is implausible as a decimal, or a convexity is
                not that of a quoted future.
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
        adjustments = {QuoteKey.parse(quote_id): value for quote_id, value in (convexities or {}).items()}
        for key, value in adjustments.items():
            if key.kind != "future" or key not in by_key:
                raise EngineError(f"{key} has a convexity, but is no future among the quotes. Leave it out.")
            if not 0 <= value <= MAX_CONVEXITY:
                raise EngineError(f"{key} has the implausible convexity {value}. Give decimals: 0.0002 for 2 bp.")
        keys = tuple(sorted(by_key, key=QuoteKey.order))
        numbers = np.array([by_key[key] for key in keys], dtype=np.float64)
        others = [o for o in quoted if o != own]
        return cls(own, day, keys, numbers, np.zeros(len(keys), dtype=bool), tuple(others), adjustments)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: slice) -> "Quotes":
        keys = self.keys[rows]
        return Quotes(self.index, self.day, keys, self.values[rows], self.flagged[rows], self.others, self.convexities)

    def __add__(self, later: "Quotes") -> "Quotes":
        """Return these quotes followed by `later`, with the date and indices of these. Nothing is sorted."""
        values = np.append(self.values, later.values)
        flagged = np.append(self.flagged, later.flagged)
        convexities = {**self.convexities, **later.convexities}
        return replace(self, keys=self.keys + later.keys, values=values, flagged=flagged, convexities=convexities)

    def index_of(self, key: QuoteKey) -> RateIndex:
        """Return the index that one of the quotes is of."""
        return next(index for index in (self.index, *self.others) if index.name == key.rate_index)

    @property
    def layout(self) -> QuoteLayout:
        """The index, date and keys, without the values."""
        return QuoteLayout(self.index, self.day, self.keys)

    @property
    def content(self) -> Hashable:
        """A hashable value that is equal for quotes with the same layout, values and flags."""
        return self.layout, self.values.tobytes(), self.flagged.tobytes()

    def where(self, kept: Mask) -> "Quotes":
        """Return the quotes at which the mask `kept` is true."""
        keys = self.keys if kept.all() else tuple(compress(self.keys, kept.tolist()))
        return replace(self, keys=keys, values=self.values[kept], flagged=self.flagged[kept])

    def moved(self, change: Vector) -> "Quotes":
        """Return a copy with `change`, one decimal a quote, added to the values."""
        return replace(self, values=self.values + change)

    @property
    def curve(self) -> "Quotes":
        """The quotes from which the curves are built."""
        return self[: self._first(1)]

    @property
    def volatilities(self) -> "Quotes":
        """The volatility quotes: those of swaptions, then those of caps and caplets."""
        return self[self._first(1) :]

    @property
    def swaptions(self) -> "Quotes":
        """The swaption volatility quotes."""
        return self[self._first(1) : self._first(2)]

    @property
    def caps(self) -> "Quotes":
        """The cap and caplet volatility quotes."""
        return self[self._first(2) :]

    def _first(self, family: int) -> int:
        """Return the row at which the quotes of this family (see `FAMILIES`) start."""
        return bisect_left(self.keys, family, key=lambda key: FAMILIES[key.kind])


@dataclass(frozen=True, slots=True, eq=False)
class QuoteHistory:
    """One index's quotes on many dates, stored end to end.

    Attributes:
        index: The index whose quotes these are.
        keys: Every key that is quoted on any date, in the order of `QuoteKey.order`.
        days: The dates, in rising order.
        offsets: The quotes of `days[i]` are the rows from `offsets[i]` to `offsets[i + 1] - 1`.
        key_numbers: The place in `keys` of each row's key.
        values: The value of each row, as a decimal.
        others: The other indices whose curve quotes are included.
        convexities: The `Quotes.convexities` of each date that has any.
    """

    index: RateIndex
    keys: tuple[QuoteKey, ...]
    days: Dates
    offsets: Ints
    key_numbers: Ints
    values: Vector
    others: tuple[RateIndex, ...] = ()
    convexities: Mapping[date, Mapping[QuoteKey, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, index: RateIndex, dates: Sequence[Quotes]) -> "QuoteHistory":
        """Join the quotes of several dates, which must be given in rising order of date. Their flags are not kept."""
        keys = sorted({key for quotes in dates for key in quotes.keys}, key=QuoteKey.order)
        ranks = {key: rank for rank, key in enumerate(keys)}
        numbers = np.array([ranks[key] for quotes in dates for key in quotes.keys], dtype=np.int64)
        offsets = np.cumsum([0, *map(len, dates)])
        values = np.concatenate([[], *(quotes.values for quotes in dates)])
        others = tuple(dict.fromkeys(other for quotes in dates for other in quotes.others))
        days = as_dates([quotes.day for quotes in dates])
        convexities = {quotes.day: quotes.convexities for quotes in dates if quotes.convexities}
        return cls(index, tuple(keys), days, offsets, numbers, values, others, convexities)

    def position(self, day: date) -> int:
        """Return how many of the dates are on or before `day`. The last of those is `days[position - 1]`."""
        return int(np.searchsorted(self.days, np.datetime64(day, "D"), side="right"))

    def has(self, day: date) -> bool:
        """Return whether `day` is one of the dates."""
        return (count := self.position(day)) > 0 and self.days[count - 1].item() == day

    def rows(self, position: int) -> slice:
        """Return the rows of `values` and `key_numbers` that belong to `days[position]`."""
        return slice(self.offsets[position], self.offsets[position + 1])

    def at(self, position: int) -> Quotes:
        """Return the quotes of `days[position]`, with none flagged."""
        rows = self.rows(position)
        keys = tuple([self.keys[number] for number in self.key_numbers[rows].tolist()])
        day = self.days[position].item()
        flagged = np.zeros(len(keys), dtype=bool)
        return Quotes(self.index, day, keys, self.values[rows], flagged, self.others, self.convexities.get(day, {}))

    def window(self, day: date, length: int) -> "QuoteHistory":
        """Return the history of the last `length` dates on or before `day`, or of all those if there are fewer."""
        end = self.position(day)
        first = max(end - length, 0)
        offsets = self.offsets[first : end + 1]
        rows = slice(self.offsets[first], self.offsets[end])
        days = self.days[first:end].tolist() if self.convexities else ()
        return QuoteHistory(
            self.index,
            self.keys,
            self.days[first:end],
            offsets - offsets[0],
            self.key_numbers[rows],
            self.values[rows],
            self.others,
            {each: self.convexities[each] for each in days if each in self.convexities},
        )

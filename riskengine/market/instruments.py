"""The instruments behind a date's curve quotes, and what any curve gives for them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Protocol

import numpy as np

from riskengine.arrays import Dates, Matrix, Vector
from riskengine.dates.calendar import add_months, as_dates, years_from
from riskengine.dates.indices import RateIndex, basis_conventions
from riskengine.dates.standard_swaps import deposits, standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.curve import Curve, Span
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import Quotes
from riskengine.market.swap_values import SwapValues

_ONE_DAY = Tenor(1, "D")


class InstrumentGroup(Protocol):
    """The instruments behind the quotes of one kind and index. `pillars` holds each one's last payment date.

    In its methods, `own` is that index's curve, and `other` is the second leg's, or the same again.
    """

    pillars: Dates

    def implied(self, own: Curve, other: Curve) -> Vector:
        """The value that the curves give for each quote."""

    def jacobian(self, own: Curve, other: Curve) -> Matrix:
        """The derivatives `[quote, pillar]` of `implied` to the log discount factors."""


def start_dates(index: RateIndex, day: date, keys: Sequence[QuoteKey]) -> Dates:
    """The start of each quote's instrument on `day`: spot, or its expiry as a date or a tenor from spot.

    An overnight deposit starts on `day` itself.

    Raises:
        EngineError: If an instrument has already started or fixed.
    """
    spot = index.spot(day)
    starts = []
    for key in keys:
        usual = day if (key.kind, key.tenor) == ("deposit", _ONE_DAY) else spot
        starts.append(index.after(spot, key.expiry).item() if isinstance(key.expiry, Tenor) else key.expiry or usual)
        if starts[-1] < (spot if index.term_months and key.expiry else day):
            raise EngineError(f"{key} has already started or fixed by {day}. Remove the quote.")
    return as_dates(starts)


class _Rates:
    """Swaps, or deposits, FRAs and futures. A future's rate is taken as a forward rate, with no convexity."""

    def __init__(self, index: RateIndex, other: RateIndex, day: date, keys: Sequence[QuoteKey]) -> None:
        starts = start_dates(index, day, keys)
        if keys[0].kind == "swap":
            self.swaps = standard_swaps(index, starts, [key.tenor for key in keys])
        else:
            starts = index.calendar.adjust(starts)
            ends = as_dates([_period_end(index, start, key) for start, key in zip(starts.tolist(), keys, strict=True)])
            self.swaps = deposits(index, starts, ends)
        self.pillars = self.swaps.last_payments

    def implied(self, own: Curve, other: Curve) -> Vector:
        return SwapValues(self.swaps, own).par_rates

    def jacobian(self, own: Curve, other: Curve) -> Matrix:
        return SwapValues(self.swaps, own).par_rate_jacobian


def _period_end(index: RateIndex, start: date, key: QuoteKey) -> date:
    if key.kind == "future" and not index.term_months and start.weekday() == 2 and 15 <= start.day <= 21:
        later = add_months(start.replace(day=15), key.tenor.length).item()  # compounded to a later third Wednesday
        return index.calendar.adjust(later.replace(day=15 + (2 - later.weekday()) % 7)).item()
    return index.after(start, index.length(key.tenor)).item()


class _Basis:
    """The spread is added to the leg with the shorter rate. An overnight leg compounds over the other's periods."""

    def __init__(self, index: RateIndex, other: RateIndex, day: date, keys: Sequence[QuoteKey]) -> None:
        starts = start_dates(index, day, keys)
        tenors = [key.tenor for key in keys]
        self.legs = [standard_swaps(each, starts, tenors) for each in basis_conventions(index, other)]
        self.own_has_spread = index.term_months <= other.term_months
        self.pillars = self.legs[0].last_payments

    def implied(self, own: Curve, other: Curve) -> Vector:
        spread, flat = self._valued(own, other)
        return flat.swaps.total(flat.floating) / spread.annuities - spread.par_rates

    def jacobian(self, own: Curve, other: Curve) -> Matrix:
        spread, flat = self._valued(own, other)
        per_annuity = 1 / spread.annuities
        return flat.pull_back(per_annuity, 0 * per_annuity) - spread.pull_back(
            per_annuity, self.implied(own, other) * per_annuity
        )

    def _valued(self, own: Curve, other: Curve) -> tuple[SwapValues, SwapValues]:
        first = SwapValues(self.legs[0], own)
        second = SwapValues(self.legs[1], replace(other, discounting=own.discounting))
        return (first, second) if self.own_has_spread else (second, first)


class _Points:
    """Discount factors, or zero rates that compound continuously on ACT/365F. Both run from the date itself."""

    def __init__(self, index: RateIndex, other: RateIndex, day: date, keys: Sequence[QuoteKey]) -> None:
        ends = [key.expiry if isinstance(key.expiry, date) else index.after(day, key.tenor).item() for key in keys]
        if past := [key for key, end in zip(keys, ends, strict=True) if end <= day]:
            raise EngineError(f"{past[0]} does not lie after {day}. Remove the quote.")
        self.day = day
        self.pillars = as_dates(ends)
        self.are_rates = keys[0].kind == "zero"
        self.years = years_from(day, ends)

    def implied(self, own: Curve, other: Curve) -> Vector:
        logs = own.log_projection(own.times(self.pillars)) - own.log_projection(own.times([self.day]))
        return -logs / self.years if self.are_rates else np.exp(logs)

    def jacobian(self, own: Curve, other: Curve) -> Matrix:
        by_log = -1 / self.years if self.are_rates else self.implied(own, other)
        return own.pull_back_each(own.times(self.pillars), by_log, projected=True)


_GROUPS: dict[str, Callable[[RateIndex, RateIndex, date, Sequence[QuoteKey]], InstrumentGroup]] = {
    "basis": _Basis,
    "zero": _Points,
    "discount": _Points,
}


class Instruments:
    """The instruments behind a date's curve quotes. They depend on what is quoted, and not on the values.

    `pillars` holds each quote's last payment date, and `owners` the place of its index in `quoted`.

    Raises:
        EngineError: If a quote has started, or needs the curve of an index that has no quotes.
    """

    def __init__(self, indices: tuple[RateIndex, ...], day: date, keys: tuple[QuoteKey, ...]) -> None:
        self.indices = {index.name: index for index in indices}
        self.quoted = sorted({key.rate_index for key in keys})
        rows: dict[tuple[str, str, str], list[int]] = {}
        for row, key in enumerate(keys):
            rows.setdefault((key.rate_index, key.other_index or key.rate_index, key.kind), []).append(row)
        self.groups: list[tuple[str, str, list[int], InstrumentGroup]] = []
        self.pillars = as_dates([day] * len(keys))
        for (name, other, kind), members in rows.items():
            if other not in self.quoted:
                raise EngineError(f"{keys[members[0]]} needs the curve of {other} on {day}. Add its quotes.")
            group = _GROUPS.get(kind, _Rates)(
                self.indices[name], self.indices[other], day, [keys[row] for row in members]
            )
            self.groups.append((name, other, members, group))
            self.pillars[members] = group.pillars
        self.owners = np.array([self.quoted.index(key.rate_index) for key in keys], dtype=np.int64)

    def spans(self, name: str) -> tuple[Span, Span]:
        """The pillars that forecast the named index and those that discount it, with all in order of index."""
        discount = self.indices[name].discount
        own, other = (self.quoted.index(each) for each in (name, discount if discount in self.quoted else name))
        firsts = np.searchsorted(self.owners, np.arange(len(self.quoted) + 1)).tolist()
        return (firsts[own], firsts[own + 1]), (firsts[other], firsts[other + 1])

    def implied(self, curve: Curve, built_from: "Instruments | None" = None) -> Vector:
        """The value that a curve gives for each quote. `built_from` are its own instruments, if not these."""
        views = (built_from or self)._views(curve)
        values = np.empty(len(self.pillars))
        for name, other, rows, group in self.groups:
            values[rows] = group.implied(views[name], views[other])
        return values

    def jacobian(self, curve: Curve) -> Matrix:
        """The derivatives `[quote, pillar]` of `implied` to the curve's log discount factors."""
        views = self._views(curve)
        jacobian = np.empty((len(self.pillars), len(curve.pillars)))
        for name, other, rows, group in self.groups:
            jacobian[rows] = group.jacobian(views[name], views[other])
        return jacobian

    def _views(self, curve: Curve) -> dict[str, Curve]:
        if len(self.quoted) == 1:
            return {self.quoted[0]: curve}
        spans = {name: self.spans(name) for name in self.quoted}
        return {name: replace(curve, projection=own, discounting=other) for name, (own, other) in spans.items()}


_instruments = lru_cache(maxsize=32)(Instruments)


def instruments(quotes: Quotes) -> Instruments:
    """The instruments of these curve quotes. Recent ones are remembered."""
    return _instruments((quotes.index, *quotes.others), quotes.day, quotes.keys)

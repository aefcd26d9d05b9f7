"""Where a market's quotes end, and what stands in for them beyond."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from riskengine.arrays import BASIS_POINT, Ints, Mask, Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.day_counts import year_fractions
from riskengine.market.cube import normal_volatilities
from riskengine.market.instruments import instruments
from riskengine.market.keys import QuoteKey
from riskengine.market.swap_values import SwapValues
from riskengine.market.swaption_grid import swaption_grid
from riskengine.pricing.spans import OptionSpan

SLACK = timedelta(days=10)  # holidays, rolls and payment lags move a date by this much, which is no news
_SHORTER = 1.0  # years by which an expiry or a tenor may fall short of the first quoted, as every option's expiry does
_LATER = 2.0  # times the last quoted expiry, up to which a minor option may expire
_FORWARD_START = 45 / 365  # a swap that starts this long after its expiry takes volatility from the swap in between
_WING = 100 * BASIS_POINT  # by which a strike may lie outside the quoted ones
_NEAR = 25 * BASIS_POINT  # from the money, within which a smile hardly counts
_FAR = 4.0  # standard deviations from the money, beyond which an option has no time value to speak of


class Excess(NamedTuple):
    """One way in which a trade goes beyond the quotes.

    Attributes:
        quote: The id of the last quote.
        need: A clause that says what the trade needs, and names that quote.
        used: A clause that says what stands in for the quotes that are lacking.
    """

    quote: str
    need: str
    used: str


class CurveEnd(NamedTuple):
    """A curve's last `pillar`, its `quote`, and the continuously compounded decimal `forward` rate beyond it."""

    pillar: date
    quote: QuoteKey
    forward: float

    @classmethod
    def of(cls, market: Market, discounts: bool) -> "CurveEnd":
        """The end of a market's discount curve, or else of its projection curve.

        A curve of basis spreads ends where the curve that they are added to does, if that is sooner.

        Raises:
            EngineError: If the quotes give no curve.
        """
        curve = market.curve
        quotes = market.quotes.curve
        quoted = instruments(quotes)
        pillars: list[date] = quoted.pillars.tolist()
        last = {quotes.keys[row].rate_index: row for row in np.argsort(quoted.pillars).tolist()}
        index = quotes.index
        name = index.discount if discounts and index.discount and index.discount in last else index.name
        while shorter := [
            key.other_index
            for key, pillar in zip(quotes.keys, pillars, strict=True)
            if key.rate_index == name and key.other_index and pillars[last[key.other_index]] + SLACK < pillar
        ]:
            name = min(shorter, key=lambda other: pillars[last[other]])
        row = last[name]
        logs = quoted.views(curve)[name].log_projection(curve.times(pillars[row]) + np.arange(2.0))
        return cls(pillars[row], quotes.keys[row], float(logs[0] - logs[1]))

    def excess(self, until: date) -> Excess:
        """What to say of a trade that reads the curve `until` a later date."""
        need = f"It needs rates to {until}, and the last quote, {self.quote}, ends on {self.pillar}"
        return Excess(str(self.quote), need, f"the forward rate there, {self.forward:.2%}, is carried on")


class _Options:
    """Options as arrays. Their `times`, `starts` and `ends` are in years from the market's date."""

    def __init__(self, market: Market, spans: Sequence[OptionSpan]) -> None:
        self.market = market
        self.spans = spans
        self.times = years_from(market.day, [span.expiry for span in spans])
        self.starts = years_from(market.day, [span.start for span in spans])
        self.ends = years_from(market.day, [span.end for span in spans])
        self.strikes = np.array([span.strike for span in spans])

    def forwards(self) -> Vector:
        """Each par rate on yearly periods, which is within a few basis points of that on the option's own."""
        index = self.market.quotes.index
        curve = self.market.curve
        years = np.arange(np.ceil((self.ends - self.starts).max()) + 1)
        edges = np.minimum(self.starts[:, None] + years, self.ends[:, None])
        discounts = np.exp(curve.log_discount(edges[:, 1:].ravel())).reshape(len(edges), -1)
        growth = np.expm1(-np.diff(curve.log_projection(edges.ravel()).reshape(edges.shape)))
        day = np.array([self.market.day], dtype="datetime64[D]")
        accrual = year_fractions(index.day_count, day, day + 365).item()
        return (growth * discounts).sum(axis=1) / (accrual * np.diff(edges) * discounts).sum(axis=1)


def beyond_swaptions(market: Market, spans: Sequence[OptionSpan]) -> Iterator[tuple[int, Excess]]:
    """Each way in which one of some options lies outside the swaption quotes, after that option's place.

    Raises:
        EngineError: If the quotes give no curve or no grid.
    """
    swaptions = _Swaptions(market, spans)
    yield from swaptions.outside_grid()
    yield from swaptions.outside_smiles()


class _Swaptions(_Options):
    """Options beside the grid of swaption quotes. `rows` and `columns` give each quote's expiry and tenor on it."""

    def __init__(self, market: Market, spans: Sequence[OptionSpan]) -> None:
        super().__init__(market, spans)
        self.grid = swaption_grid(market.quotes.swaptions.layout)
        self.rows, self.columns = np.divmod(self.grid.nodes, len(self.grid.tenors))
        starts = np.where(self.starts - self.times > _FORWARD_START, self.times, self.starts)
        self.tenors = np.round((self.ends - starts) * 365 * 12 / 365.25) / 12

    def outside_grid(self) -> Iterator[tuple[int, Excess]]:
        """The options whose expiry or tenor is outside the quoted ones."""
        grid = self.grid
        expiries = grid.expiry_axis
        tenors = grid.tenor_axis[self.columns]
        # A grid may be ragged, as one of co-terminals is. A tenor counts as quoted at all earlier expiries too.
        longest = np.zeros(len(expiries))
        np.maximum.at(longest, self.rows, tenors)
        longest = np.maximum.accumulate(longest[::-1])[::-1]
        slack = SLACK.days / 365
        is_major = np.array([not span.is_minor for span in self.spans])
        too_late = self.times > expiries[-1] * np.where(is_major, 1, _LATER) + slack
        too_long = self.tenors > np.interp(self.times - slack, expiries, longest) + 1 / 24
        too_early = is_major & (self.times < expiries[0] - _SHORTER - slack)
        too_short = is_major & (self.tenors < grid.tenor_axis[0] - _SHORTER)
        found = np.zeros(len(self.spans), dtype=bool)
        for outside, edge, how in (
            (too_late, self.rows == len(expiries) - 1, "expires later than the last"),
            (too_long, tenors == longest[self.rows], "is longer than the last"),
            (too_early, self.rows == 0, "expires far sooner than the first"),
            (too_short, self.columns == 0, "is far shorter than the first"),
        ):
            for place, row in self._nearest(outside & ~found, np.flatnonzero(edge)):
                span = self.spans[place]
                quote = str(grid.keys[row])
                need = f"Its option of {span.expiry} on the rate to {span.end} {how} quote, {quote}"
                yield place, Excess(quote, need, "the nearest quotes' volatilities are carried on")
            found |= outside

    def outside_smiles(self) -> Iterator[tuple[int, Excess]]:
        """The options whose expiry or strike is far outside those of the nearest smile, if any is quoted."""
        grid = self.grid
        in_smile = np.flatnonzero(np.bincount(grid.nodes)[grid.nodes] > 1)
        if not len(in_smile):
            return
        node_forwards = SwapValues(grid.swaps, self.market.curve).par_rates
        offsets = grid.strikes(node_forwards) - node_forwards[grid.nodes]
        highest = np.zeros(grid.size)
        np.maximum.at(
            highest, grid.nodes, normal_volatilities(grid, self.market.quotes.swaptions.values, node_forwards)
        )
        distances = self.strikes - self.forwards()
        if (last := self.rows[in_smile].max()) < len(grid.expiry_axis) - 1:
            is_major = np.array([not span.is_minor for span in self.spans])
            too_late = is_major & (self.times > _LATER * grid.expiry_axis[last]) & ~(np.abs(distances) < _NEAR)
            for place, row in self._nearest(too_late, in_smile[self.rows[in_smile] == last]):
                quote = str(grid.keys[row])
                need = f"Its option of {self.spans[place].expiry} expires far later than the last smile, at {quote}"
                yield place, Excess(quote, need, "that shape is carried on, although smiles flatten with expiry")
        for side in (-1, 1):
            ordered = in_smile[np.lexsort((-side * offsets[in_smile], grid.nodes[in_smile]))]
            outermost = ordered[np.diff(grid.nodes[ordered], prepend=-1) > 0]
            suspect = side * distances > (side * offsets[outermost]).min() + _WING
            for place, row in self._nearest(suspect, outermost):
                deviation = highest[grid.nodes[row]] * np.sqrt(self.times[place])
                if side * offsets[row] + _WING < side * distances[place] and abs(distances[place]) < _FAR * deviation:
                    yield place, _far_strike(self.spans[place], side, grid.keys[row], "the smile is extrapolated")

    def _nearest(self, chosen: Mask, candidates: Ints) -> Iterator[tuple[int, int]]:
        """The place of each chosen option, and the row of the nearest candidate quote: at the money, if one is."""
        candidates = candidates[np.argsort(~self.grid.at_money[candidates], kind="stable")]
        expiries = np.sqrt(self.grid.expiry_axis[self.rows[candidates]])
        tenors = np.sqrt(self.grid.tenor_axis[self.columns[candidates]])
        for place in np.flatnonzero(chosen).tolist():
            gaps = np.abs(expiries - self.times[place] ** 0.5) + np.abs(tenors - self.tenors[place] ** 0.5)
            yield place, int(candidates[gaps.argmin()])


def beyond_caps(market: Market, spans: Sequence[OptionSpan]) -> Iterator[tuple[int, Excess]]:
    """Each way in which one of some options lies outside the cap quotes in use, after that option's place.

    Raises:
        EngineError: If the quotes give no caplets.
    """
    caplets = market.caplets
    surface = caplets.surface
    keys = [caplets.quotes.keys[row] for row in caplets.sources.tolist()]
    last = market.day + timedelta(days=round(365 * surface.edges[-1]))
    knots = np.arange(surface.offsets[-2], surface.offsets[-1])
    for place, span in enumerate(spans):
        if span.end > last + SLACK:
            quote = str(keys[knots[np.abs(surface.strikes[knots] - span.strike).argmin()]])
            need = f"It needs caplets to {span.end}, and the last quote, {quote}, ends on {last}"
            yield place, Excess(quote, need, "the volatility of its last caplets is carried on")
    if np.diff(surface.offsets).max() < 2:
        return
    options = _Options(market, spans)
    deviations = surface.values.max() * np.sqrt(options.times + (options.ends - options.starts) / 3)
    has_time_value = np.abs(options.strikes - options.forwards()) < _FAR * deviations
    for side in (-1, 1):
        knot = len(keys) - 1 - int(np.argmax(side * surface.strikes[::-1]))
        for place in np.flatnonzero(
            has_time_value & (side * (options.strikes - surface.strikes[knot]) > _WING)
        ).tolist():
            yield place, _far_strike(spans[place], side, keys[knot], "the smile is held flat beyond the quotes")


def _far_strike(span: OptionSpan, side: int, quote: QuoteKey, used: str) -> Excess:
    where = "above" if side > 0 else "below"
    return Excess(str(quote), f"Its strike of {span.strike:.2%} is far {where} that of the last quote, {quote}", used)

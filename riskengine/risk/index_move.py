"""The move of one index's quotes from one date to the next."""

from dataclasses import replace

import numpy as np

from riskengine.arrays import Ints, Mask, Vector
from riskengine.calibration import Layers, Market
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.market.keys import ATM, CAP_KINDS, QuoteKey
from riskengine.market.quotes import Quotes
from riskengine.market.selection import displaced, without
from riskengine.risk.rolling import rolled


class IndexMove:
    """One index's market on two dates. The base is the `previous` one, carried to the later date with no news.

    A quote under way changes both with the curve and with its new fixings. Only the first is a move of rates, so its
    base value is restated on the real fixings, and every mixed curve is built on those.

    Attributes:
        keys: The quotes that either date has.
        changed: Which of those differ from the base in value, in their flag or in being there.
        convexity_changed: Whether the convexities that come with the quotes differ.
    """

    def __init__(self, previous: Market, market: Market) -> None:
        self.previous = previous
        self.market = market
        base, self._base_history = rolled(previous, market.day)
        self._curve_fixings = dict(market.curve_fixings)
        if forecasts := self._base_history.curve_fixings:
            for name, forecast in forecasts.items():
                self._curve_fixings[name] = forecast.updated(market.curve_fixings.get(name, Fixings()))
            carried = previous.moved(base, self._base_history)
            surprise = carried.implied(base.curve, self._curve_fixings) - carried.implied(base.curve)
            base = base.moved(np.pad(surprise, (0, len(base.volatilities))))
        self.convexity_changed = previous.quotes.convexities != market.quotes.convexities
        self.keys = market.quotes.keys
        if not previous.quotes.keys == base.keys == self.keys:
            self.keys = tuple(sorted({*previous.quotes.keys, *self.keys}, key=QuoteKey.order))
        self._places = {key: row for row, key in enumerate(self.keys)}
        self._before = before = self._on_all_keys(base)
        self._after = after = self._on_all_keys(market.quotes)
        absent = np.isnan(before.values) & np.isnan(after.values)
        self.changed = ((before.values != after.values) & ~absent) | (before.flagged != after.flagged)

    def mixed(
        self,
        moved: Mask,
        new_fixings: bool,
        new_correlation: bool,
        new_convexity: bool,
        old_optimum: bool,
        shared: Layers | None,
    ) -> Market:
        """A market of the later date that is partly that date's own, and partly the base.

        Args:
            moved: Which of the `keys` take the later date's quote.
            new_fixings: Whether the fixings are the real ones, and not the earlier curve's forecasts.
            new_correlation: Whether the correlation is the later date's estimate.
            new_convexity: Whether the convexities that come with the quotes are the later date's.
            old_optimum: Whether the LMM keeps to the earlier date's method and optimum.
            shared: The layers that mixed markets reuse among themselves, if any.
        """
        values = np.where(moved, self._after.values, self._before.values)
        flagged = np.where(moved, self._after.flagged, self._before.flagged)
        quotes = replace(self._after, values=values, flagged=flagged).where(~np.isnan(values))
        if quotes.keys != self.market.quotes.keys:
            quotes = without(quotes, list(displaced(quotes)))
        if self.convexity_changed:
            quotes = self._with_convexities(quotes, new_convexity)
        history = self.market.history if new_correlation else self._base_history
        fixings = (self.market.history if new_fixings else self._base_history).fixings
        history = history.with_fixings(fixings, self._curve_fixings)
        return self.market.moved(quotes, history, shared, self.previous if old_optimum else None)

    def quote_changes(self, simulated: bool) -> tuple[Ints, Vector]:
        """The places among the `keys` of the earlier date's quotes, and how far each moved from the base.

        One that the later date lacks or leaves out moves as the later cube implies, or if `simulated` the later LMM.
        """
        quotes = self.previous.quotes
        rows = self._rows(quotes)
        before = self._before.values[rows]
        after = self._after.values[rows]
        unused = self._after.flagged[rows]
        rates = len(quotes.curve)
        caps = len(quotes) - len(quotes.caps)
        alive = ~np.isnan(before)
        if unused.any() and not simulated and self.market.settings.screen.drop_flagged_atm is False:
            unused &= np.array([key.strike != ATM or key.kind in CAP_KINDS for key in quotes.keys])
        gone = alive & (np.isnan(after) | unused)
        if (lost := gone & (np.arange(len(quotes)) < rates)).any():
            wanted = replace(quotes, day=self.market.day).where(lost)
            after[lost] = self.market.implied(wanted, self._curve_fixings)
        if len(unquoted := np.flatnonzero(gone[rates:caps])):
            after[rates + unquoted] = before[rates + unquoted] * self._swaption_growth(unquoted, simulated)
        if len(unquoted := np.flatnonzero(gone[caps:])):
            after[caps + unquoted] = before[caps + unquoted] * self._cap_growth(unquoted)
        return rows, np.where(alive, after - before, 0.0)

    def _with_convexities(self, quotes: Quotes, new: bool) -> Quotes:
        """The quotes with one date's convexities. A future that only the other date quotes keeps its own."""
        chosen, other = (
            (self.market.quotes, self.previous.quotes) if new else (self.previous.quotes, self.market.quotes)
        )
        only_other = set(quotes.curve.keys).difference(chosen.curve.keys)
        kept = {key: value for key, value in other.convexities.items() if key in only_other}
        return replace(quotes, convexities={**kept, **chosen.convexities})

    def _swaption_growth(self, rows: Ints, simulated: bool) -> Vector:
        """The later volatility at the money over the earlier one, at the nodes of these swaption quotes."""
        try:
            earlier, later = (
                market.lmm.atm_volatilities(market.cube) if simulated else market.cube.parameters[:, 0]
                for market in (self.previous, self.market)
            )
        except EngineError:  # then no trade that depends on them has a P&L to predict
            return np.ones(len(rows))
        grid = self.previous.cube.grid
        nodes = grid.nodes[rows]
        weights = self.market.cube.weights(grid.times[nodes], grid.tenor_axis[nodes % len(grid.tenors)])
        return weights @ later / earlier[nodes]

    def _cap_growth(self, rows: Ints) -> Vector:
        """The later mean volatility of the caplets of each of these cap quotes, over the earlier one."""
        try:
            earlier = self.previous.caplets
            later = self.market.caplets
        except EngineError:
            return np.ones(len(rows))
        caps = earlier.layout.on(earlier.curve)
        old, new = (
            caps.total(each.surface.volatilities(caps.spans, caps.strikes[caps.owners])) for each in (earlier, later)
        )
        return np.divide(new, old, out=np.ones(len(old)), where=old > 0)[rows]

    def _rows(self, quotes: Quotes) -> Ints:
        return np.array([self._places[key] for key in quotes.keys], dtype=np.int64)

    def _on_all_keys(self, quotes: Quotes) -> Quotes:
        """The quotes on both dates' keys, with NaN for those that they lack."""
        values = np.full(len(self.keys), np.nan)
        flagged = np.zeros(len(self.keys), dtype=bool)
        rows = self._rows(quotes)
        values[rows] = quotes.values
        flagged[rows] = quotes.flagged
        others = tuple(dict.fromkeys((*self.market.quotes.others, *self.previous.quotes.others)))
        return Quotes(quotes.index, quotes.day, self.keys, values, flagged, others, quotes.convexities)

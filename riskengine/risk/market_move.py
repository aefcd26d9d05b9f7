"""The move from one date's market to the next, taken apart into groups."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import sparse

from riskengine.arrays import Ints, Vector
from riskengine.calibration import Layers, Market
from riskengine.errors import EngineError
from riskengine.market.bootstrap import implied_quotes
from riskengine.market.keys import ATM, CAP_KINDS, QuoteKey
from riskengine.market.quotes import Quotes
from riskengine.risk.bumps import Bumps
from riskengine.risk.groups import assign_groups
from riskengine.risk.rolling import rolled
from riskengine.settings import STANDARD_GROUPS

_MOST_SHARED = 8  # with more groups than this moving, keeping every mixed calibration would take too much memory


class MarketMove:
    """`names` are the groups in order, and `moving` the places of those in which anything changed.

    The base is the earlier market carried to the later date. A quote that only one of the dates has comes or goes with
    its group, and so does a flag.
    """

    def __init__(self, previous: Market, market: Market) -> None:
        if previous.quotes.index != market.quotes.index or previous.day >= market.day:
            raise EngineError("give two markets of one index, the earlier one first.")
        self.previous = previous
        self.market = market
        self.bumps = Bumps(previous)
        base, self._base_history = rolled(previous, market.day)
        keys = market.quotes.keys
        if not previous.quotes.keys == base.keys == keys:
            keys = tuple(sorted({*previous.quotes.keys, *keys}, key=QuoteKey.order))
        self._places = {key: row for row, key in enumerate(keys)}
        self._before = self._spread(base, keys)
        self._after = self._spread(market.quotes, keys)
        self.names, self._groups = assign_groups(keys, market.day, market.settings.attribution)
        self.fixings, self.correlation, self.calibration = (self.names.index(name) for name in STANDARD_GROUPS[3:])
        before = self._before
        after = self._after
        changed = (before.values != after.values) & ~(np.isnan(before.values) & np.isnan(after.values))
        moving = {*self._groups[changed | (before.flagged != after.flagged)].tolist(), self.fixings}
        # Only the surface is sure to have one optimum. Any other method may fall back, or find another, between dates.
        moving |= {self.calibration} if market.settings.lmm.calibration != "surface" else set()
        self.moving = sorted(
            moving | {self.correlation} if previous.history.curves or market.history.curves else moving
        )
        self.shares_layers = len(self.moving) <= _MOST_SHARED
        self._shared: Layers | None = {} if self.shares_layers else None

    def mixed(self, moved: Collection[int]) -> Market:
        """The later date's market with these groups moved, and the others at the base."""
        taken = np.isin(self._groups, list(moved))
        before = self._before
        after = self._after
        values = np.where(taken, after.values, before.values)
        flagged = np.where(taken, after.flagged, before.flagged)
        history = self.market.history if self.correlation in moved else self._base_history
        fixings = (self.market.history if self.fixings in moved else self._base_history).fixings
        quotes = replace(after, values=values, flagged=flagged).where(~np.isnan(values))
        like = self.previous if self.calibration in self.moving and self.calibration not in moved else None
        return self.market.moved(quotes, history.with_fixings(fixings), self._shared, like)

    def moves(self, simulated: bool) -> sparse.csr_array:
        """How far each of the earlier date's quotes moved from the base, as `[quote, group]`.

        One that the later date lacks or leaves out moves as the later market implies: its cube, or for a `simulated`
        trade its LMM, which leaves out more.
        """
        quotes = self.previous.quotes
        rows = self._rows(self.previous.quotes)
        before = self._before.values[rows]
        after = self._after.values[rows]
        unused = self._after.flagged[rows]
        rates = len(quotes.curve)
        alive = ~np.isnan(before)
        if unused.any() and not (simulated or self.market.settings.screen.drop_flagged_atm):
            unused &= np.array([key.strike != ATM or key.kind in CAP_KINDS for key in quotes.keys])
        gone = alive & (np.isnan(after) | unused)
        if (lost := gone & (np.arange(len(quotes)) < rates)).any():
            after[lost] = implied_quotes(
                replace(quotes, day=self.market.day).where(lost), self.market.curve, self.market.quotes.curve
            )
        caps = len(quotes) - len(quotes.caps)
        if len(unquoted := np.flatnonzero(gone[rates:caps])):
            after[rates + unquoted] = before[rates + unquoted] * self._volatility_growth(unquoted, simulated)
        if len(unquoted := np.flatnonzero(gone[caps:])):
            after[caps + unquoted] = before[caps + unquoted] * self._cap_growth(unquoted)
        cells = np.arange(len(rows)), self._groups[rows]
        return sparse.csr_array((np.where(alive, after - before, 0.0), cells), shape=(len(rows), len(self.names)))

    def _volatility_growth(self, rows: Ints, simulated: bool) -> Vector:
        """The later volatility at the money over the earlier one, at the nodes of these quotes."""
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
        """Likewise for these cap quotes: of the mean volatility of their caplets."""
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

    def _spread(self, quotes: Quotes, keys: tuple[QuoteKey, ...]) -> Quotes:
        """On both dates' keys, with NaN for those that it lacks."""
        values = np.full(len(keys), np.nan)
        flagged = np.zeros(len(keys), dtype=bool)
        rows = self._rows(quotes)
        values[rows] = quotes.values
        flagged[rows] = quotes.flagged
        others = tuple(dict.fromkeys((*self.market.quotes.others, *self.previous.quotes.others)))
        return Quotes(quotes.index, quotes.day, keys, values, flagged, others)

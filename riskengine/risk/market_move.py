"""The move from one date's markets to the next, taken apart into the groups that P&L is attributed to."""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from riskengine.calibration import Layers
from riskengine.errors import EngineError
from riskengine.market_set import MarketSet
from riskengine.risk.bumps import Bumps
from riskengine.risk.groups import assign_groups
from riskengine.risk.index_move import IndexMove
from riskengine.settings import STANDARD_GROUPS

_MOST_SHARED = 8  # with more groups than this moving, keeping every mixed calibration would take too much memory


def require_successive(previous: MarketSet, markets: MarketSet) -> None:
    """Raises `EngineError` unless two sets are of the same indices, and the first is of an earlier date."""
    before, after = ([market.quotes.index for market in each] for each in (previous, markets))
    if before != after or previous.day >= markets.day:
        raise EngineError("give two markets of one index, the earlier one first.")


class MarketMove:
    """The change from the `previous` set of markets to a later one of the same indices. Each group spans the set.

    The base is the earlier set carried to the later date. A quote that only one of the dates has comes or goes with
    its group, and so does a flag. Making one raises `EngineError` if the earlier curves cannot be built.

    Attributes:
        names: The groups, in the waterfall's order. A group's number is its place here.
        moving: The numbers of the groups in which anything changed.
        fixings, correlation, calibration: The numbers of the three groups that hold no quotes.
        bumps: The bumped markets of the earlier date.
        shares_layers: Whether the mixed markets keep their calibrations for each other.
    """

    def __init__(self, previous: MarketSet, markets: MarketSet) -> None:
        require_successive(previous, markets)
        self.previous = previous
        self.markets = markets
        self.bumps = Bumps(previous)
        self._moves = [IndexMove(before, after) for before, after in zip(previous, markets, strict=True)]
        keys = [key for move in self._moves for key in move.keys]
        self.names, groups = assign_groups(keys, markets.day, markets.settings.attribution)
        self._groups = np.split(groups, np.cumsum([len(move.keys) for move in self._moves])[:-1])
        self.fixings, self.correlation, self.calibration = (self.names.index(name) for name in STANDARD_GROUPS[3:])
        moving = {self.fixings, *groups[np.concatenate([move.changed for move in self._moves])].tolist()}
        # Only the surface is sure to have one optimum. Any other method may fall back, or find another, between dates.
        self._several_optima = markets.settings.lmm.calibration != "surface"
        if self._several_optima or any(move.convexity_changed for move in self._moves):
            moving.add(self.calibration)
        if any(market.history.curves for market in (*previous, *markets)):
            moving.add(self.correlation)
        self.moving = sorted(moving)
        self.shares_layers = len(self.moving) <= _MOST_SHARED
        self._shared: list[Layers | None] = [{} if self.shares_layers else None for _ in self._moves]

    def mixed(self, moved: Collection[int]) -> MarketSet:
        """The later date's markets with the groups of these numbers moved, and the others at the base."""
        return MarketSet(
            move.mixed(
                np.isin(groups, list(moved)),
                new_fixings=self.fixings in moved,
                new_correlation=self.correlation in moved,
                new_convexity=self.calibration in moved,
                old_optimum=self._several_optima and self.calibration not in moved,
                shared=shared,
            )
            for move, groups, shared in zip(self._moves, self._groups, self._shared, strict=True)
        )

    def quote_changes(self, simulated: bool) -> sparse.csr_array:
        """How far each of the earlier set's quotes moved from the base, as decimals `[quote, group]`.

        One that the later date lacks or leaves out moves as the later market implies: its cube, or for a `simulated`
        trade its LMM, which leaves out more.
        """
        parts = []
        for move, groups in zip(self._moves, self._groups, strict=True):
            rows, changes = move.quote_changes(simulated)
            cells = np.arange(len(rows)), groups[rows]
            parts.append(sparse.csr_array((changes, cells), shape=(len(rows), len(self.names))))
        return self.previous.gathered_rows(parts)

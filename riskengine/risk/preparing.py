"""Calibrating ahead of the trades, so that tasks on other workers do not each repeat it."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from riskengine.arrays import Vector
from riskengine.errors import EngineError
from riskengine.market_set import MarketSet
from riskengine.pricing.smile import grouped_bumps, parallel_bumps
from riskengine.risk.attribution import revalued_shares
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import SECOND_ORDER
from riskengine.risk.market_move import MarketMove
from riskengine.settings import SMILE_MODELS


def prepare_for_simulation(bumps: Bumps, move: MarketMove | None, index: str, models: Collection[str]) -> None:
    """Fits every LMM and smile model that the risk and P&L of trades on `index` under these models will ask for.

    A failure is kept in its market, and reaches the trades that it concerns.
    """
    settings = bumps.markets.settings
    measures = set(settings.sensitivities.measures)
    # The dates on which trades are differentiated, each with whether that is to second order.
    differentiated = [(bumps, bool(measures & set(SECOND_ORDER)))] if measures - {"theta"} else []
    differentiated += [(move.bumps, True)] if move and "taylor" in settings.attribution.methods else []
    for model in models:
        with suppress(EngineError):
            sets = [*(_mixed_markets(move) if move else ()), *([bumps.tomorrow] if "theta" in measures else ())]
            markets = [each[index] for each in sets]
            for each, second_order in differentiated:
                market = each.markets[index]
                _ = market.lmm_jacobian
                if model in SMILE_MODELS:
                    pairs = grouped_bumps(market, model) + (parallel_bumps(market) if second_order else [])
                    markets += [bumped for _, *both in pairs for bumped in both]
                elif second_order:
                    _ = [bump.markets[index].lmm_jacobian for bump in each.parallel(simulated=True)]
            _ = [market.smile_model(model) if model in SMILE_MODELS else market.lmm for market in markets]


def _mixed_markets(move: MarketMove) -> Iterator[MarketSet]:
    settings = move.markets.settings
    subsets: set[frozenset[int]] = {frozenset()}

    def note(moved: frozenset[int]) -> Vector:
        subsets.add(moved)
        return np.zeros(1)

    for method in settings.attribution.methods:
        if method != "taylor" and move.shares_layers:
            revalued_shares(method, note, move.moving, settings.attribution)
    yield move.previous
    yield from map(move.mixed, subsets)

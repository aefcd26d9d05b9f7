"""Calibrating ahead of the trades, so that tasks on other workers do not each repeat it."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.pricing.smile import grouped_bumps, parallel_bumps
from riskengine.risk.attribution import revalued_shares
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import SECOND_ORDER
from riskengine.risk.market_move import MarketMove
from riskengine.settings import SMILE_MODELS


def prepare_for_simulation(bumps: Bumps, step: MarketMove | None, models: Collection[str]) -> None:
    """Fit all that trades under these models will ask for. A failure is kept, and reaches the trades it concerns."""
    settings = bumps.market.settings
    measures = set(settings.sensitivities.measures)
    # Each with whether it needs second derivatives.
    differentiated = [(bumps, bool(measures & set(SECOND_ORDER)))] if measures - {"theta"} else []
    differentiated += [(step.bumps, True)] if step and "taylor" in settings.attribution.methods else []
    for model in models:
        with suppress(EngineError):
            markets = [*(_mixed_markets(step) if step else ()), *([bumps.tomorrow] if "theta" in measures else ())]
            for each, curved in differentiated:
                _ = each.market.lmm_jacobian
                if model in SMILE_MODELS:
                    pairs = grouped_bumps(each.market, model) + (parallel_bumps(each.market) if curved else [])
                    markets += [market for _, *both in pairs for market in both]
                elif curved:
                    _ = [bumped.market.lmm_jacobian for bumped in each.parallel(simulated=True)]
            _ = [market.smile_model(model) if model in SMILE_MODELS else market.lmm for market in markets]


def _mixed_markets(step: MarketMove) -> Iterator[Market]:
    settings = step.market.settings
    subsets: set[frozenset[int]] = {frozenset()}

    def note(moved: frozenset[int]) -> Vector:
        subsets.add(moved)
        return np.zeros(1)

    for method in settings.attribution.methods:
        if method != "taylor" and step.shares_layers:
            revalued_shares(method, note, step.moving, settings.attribution)
    yield step.previous
    yield from map(step.mixed, subsets)

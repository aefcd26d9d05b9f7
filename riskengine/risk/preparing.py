"""Calibrating ahead of the trades, so that tasks on other workers do not each repeat it."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.risk.attribution import revalued_shares
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import SECOND_ORDER
from riskengine.risk.step import Step


def prepare_for_simulation(bumps: Bumps, step: Step | None) -> None:
    """Fit every LMM that simulated trades will ask for. A failure is kept, and reaches the trades that it concerns."""
    settings = bumps.market.settings
    measures = set(settings.sensitivities.measures)
    differentiated = [bumps.market] if measures - {"theta"} else []
    if measures & set(SECOND_ORDER):
        differentiated += [bumped.market for bumped in bumps.parallel(simulated=True)]
    if step and "taylor" in settings.attribution.methods:
        differentiated += [step.previous, *(bumped.market for bumped in step.bumps.parallel(simulated=True))]
    with suppress(EngineError):
        _ = [market.lmm_slopes for market in differentiated]
        _ = [market.lmm for market in _mixed_markets(step)] if step else []
        _ = bumps.tomorrow.lmm if "theta" in measures else None


def _mixed_markets(step: Step) -> Iterator[Market]:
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

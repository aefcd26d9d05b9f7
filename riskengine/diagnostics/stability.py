"""How much the model's volatilities move when its quotes do. All changes are of shifted Black volatility."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.diagnostics.finding import Finding
from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration, calibrate_lmm
from riskengine.lmm.model import LiborModel
from riskengine.lmm.sources import Quoted
from riskengine.lmm.swaptions import Targets
from riskengine.market.grid import overlaps

_YEARS = 30  # the forwards that are compared


def volatility_changes(before: LiborModel, after: LiborModel) -> Vector:
    """The sizes of those of each forward's root mean square volatility in each year up to its fixing."""
    count = min(len(before.forwards), len(after.forwards), _YEARS)
    years = np.arange(count - 1.0)
    old, new = (np.sqrt(overlaps(years, years + 1, m.times) @ m.volatilities[:, 1:count] ** 2) for m in (before, after))
    return np.abs(new - old)[np.triu_indices(count - 1)]


def check_stability(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Since the previous date. The reference is the same figure for the quotes at the money that both dates have."""
    try:
        earlier = previous.lmm if previous else None
    except EngineError:  # that date reports its own failure
        earlier = None
    if earlier:
        changes = volatility_changes(earlier.model, market.lmm.model)
        old, new = map(_by_place, (earlier, market.lmm))
        moves = np.abs([new[place] - old[place] for place in new if place in old])
        for name, size in (("mean_change", np.mean), ("largest_change", np.max)):
            yield Finding(name, float(size(changes)), reference=float(size(moves)) if len(moves) else None)


def check_shifted_quotes(market: Market, previous: Market | None) -> Iterator[Finding]:
    """A new fit with every quote at the money one volatility point up, and one with them down."""
    lmm = market.lmm
    levels = market.lmm.frame.atm
    targets = _quoted(lmm)
    for move in (0.01, -0.01):
        black = np.sqrt(targets.variances / targets.swaptions.expiries) + move
        if (black > 0).all():
            moved = replace(levels, values=Targets.of_black(targets.swaptions, black).volatilities)
            refit = calibrate_lmm(moved, lmm.estimates)
            changes = volatility_changes(lmm.model, refit.model)
            yield Finding("mean_change", changes.mean(), point=move, reference=abs(move))
            yield Finding("largest_change", changes.max(), point=move, reference=abs(move))
            yield Finding("changed_method", float(refit.method != lmm.method), point=move, reference=0.0)


def check_leave_one_out(market: Market, previous: Market | None) -> Iterator[Finding]:
    """A new fit without each swaption in turn: the normal volatility that it gives there, and its largest change."""
    lmm = market.lmm
    levels = market.lmm.frame.atm
    cube = market.lmm.frame.atm.cube
    for place, node in enumerate(levels.nodes.tolist()) if cube and len(levels.nodes) > 1 else ():
        assert cube is not None
        refit = calibrate_lmm(levels.without(place), lmm.estimates, lmm)
        row, column = divmod(node, len(cube.tenor_axis))
        where = cube.expiry_axis[row], cube.tenor_axis[column]
        yield Finding("normal_volatility", refit.atm_volatilities(cube)[node], *where, reference=levels.values[place])
        yield Finding("largest_change", volatility_changes(lmm.model, refit.model).max(), *where)


def _quoted(lmm: LmmCalibration) -> Targets:
    return Quoted(lmm.frame, np.arange(len(lmm.frame.atm.values))).on(lmm.frame.atm.curve)


def _by_place(lmm: LmmCalibration) -> dict[object, float]:
    levels = lmm.frame.atm
    targets = _quoted(lmm)
    places = [
        *(map(levels.cube.grid.label, levels.nodes.tolist()) if levels.cube else ()),
        *range(len(levels.periods or ())),
    ]
    return dict(zip(places, (targets.volatilities / targets.swaptions.shifted_rates).tolist(), strict=True))

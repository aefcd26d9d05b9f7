"""Checks of how far the LMM's volatilities move when its quotes do. All changes are of shifted Black volatility."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.diagnostics.finding import Finding
from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration, calibrate_lmm
from riskengine.lmm.model import LiborModel
from riskengine.lmm.sources import QuotedTargets
from riskengine.lmm.swaptions import Targets
from riskengine.market.grid import overlaps

_YEARS = 30  # the forwards that are compared


def volatility_changes(before: LiborModel, after: LiborModel) -> Vector:
    """Return the absolute change in each forward's RMS volatility in each year up to its fixing, as a flat array."""
    count = min(len(before.forwards), len(after.forwards), _YEARS)
    years = np.arange(count - 1.0)
    old, new = (np.sqrt(overlaps(years, years + 1, m.times) @ m.volatilities[:, 1:count] ** 2) for m in (before, after))
    return np.abs(new - old)[np.triu_indices(count - 1)]


def check_stability(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield the mean and the largest of the `volatility_changes` since the previous date, if that has an LMM.

    The reference is the same figure for the at-the-money quotes that both dates have.
    """
    try:
        earlier = previous.lmm if previous else None
    except EngineError:  # that date reports its own failure
        earlier = None
    if earlier:
        changes = volatility_changes(earlier.model, market.lmm.model)
        old, new = map(_black_by_label, (earlier, market.lmm))
        moves = np.abs([new[place] - old[place] for place in new if place in old])
        for name, size in (("mean_change", np.mean), ("largest_change", np.max)):
            yield Finding(name, float(size(changes)), reference=float(size(moves)) if len(moves) else None)


def check_shifted_quotes(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Calibrate afresh with every at-the-money volatility one point (0.01) higher, and again one point lower.

    Each time, it yields the mean and the largest of the `volatility_changes`, and whether the method changed. A move
    that would leave a volatility at or below zero is skipped.
    """
    lmm = market.lmm
    atm = lmm.frame.atm
    targets = _quoted(lmm)
    for move in (0.01, -0.01):
        black = np.sqrt(targets.variances / targets.swaptions.expiries) + move
        if (black > 0).all():
            moved = replace(atm, values=Targets.of_black(targets.swaptions, black).volatilities)
            refit = calibrate_lmm(moved, lmm.estimates)
            changes = volatility_changes(lmm.model, refit.model)
            yield Finding("mean_change", changes.mean(), point=move, reference=abs(move))
            yield Finding("largest_change", changes.max(), point=move, reference=abs(move))
            yield Finding("changed_method", float(refit.method != lmm.method), point=move, reference=0.0)


def check_leave_one_out(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Calibrate again without each swaption in turn.

    For each, it yields the normal volatility that the new fit gives it, beside the quote, and the largest of the
    `volatility_changes`.
    """
    lmm = market.lmm
    atm = lmm.frame.atm
    cube = atm.cube
    if cube is None or len(atm.nodes) <= 1:
        return
    for place, node in enumerate(atm.nodes.tolist()):
        refit = calibrate_lmm(atm.without(place), lmm.estimates, lmm)
        row, column = divmod(node, len(cube.tenor_axis))
        where = cube.expiry_axis[row], cube.tenor_axis[column]
        yield Finding("normal_volatility", refit.atm_volatilities(cube)[node], *where, reference=atm.values[place])
        yield Finding("largest_change", volatility_changes(lmm.model, refit.model).max(), *where)


def _quoted(lmm: LmmCalibration) -> Targets:
    """Return all of a calibration's at-the-money volatilities as targets on their real dates."""
    return QuotedTargets(lmm.frame, np.arange(len(lmm.frame.atm.values))).on(lmm.frame.atm.curve)


def _black_by_label(lmm: LmmCalibration) -> dict[object, float]:
    """Return the quotes' approximate shifted Black volatilities, by a swaption's label or a caplet's number."""
    atm = lmm.frame.atm
    targets = _quoted(lmm)
    places = [
        *(map(atm.cube.grid.label, atm.nodes.tolist()) if atm.cube else ()),
        *range(len(atm.periods or ())),
    ]
    return dict(zip(places, (targets.volatilities / targets.swaptions.shifted_rates).tolist(), strict=True))

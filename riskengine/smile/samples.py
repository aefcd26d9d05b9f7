"""The market's smiles at a few strikes each, which is what a smile model is fitted to."""

from typing import NamedTuple

import numpy as np

from riskengine.arrays import Ints, Mask, Matrix, Vector
from riskengine.errors import EngineError
from riskengine.lmm.sources import Frame, QuotedTargets
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.caplet_surface import caplet_spans

_DEVIATIONS = np.array([0.0, -2, -1, 1, 2])
_EXPIRIES = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20])
_TENORS = np.array([1.0, 2, 5, 10, 20])
_HORIZON = 30.2  # years within which a sampled swap ends


class SmileSample(NamedTuple):
    """The smiles that a smile model is fitted to.

    Attributes:
        swaptions: The options, one a smile. A caplet is a swaption on one period.
        offsets: The strikes less the forward `[swaption, strike]`, as decimals. The first column is zero.
        volatilities: The market's normal volatilities `[swaption, strike]`.
        nodes: Each swaption's node in the cube. Empty for caplets.
    """

    swaptions: Swaptions
    offsets: Matrix
    volatilities: Matrix
    nodes: Ints  # of the cube; none for caplets


def sample_smiles(frame: Frame, single_periods: bool) -> SmileSample:
    """Sample the swaptions' smiles, or the caplets' if the swaptions have none.

    The strikes are at the money, and one and two standard deviations either side, but within the quoted strikes. With
    `single_periods`, only the swaptions of the shortest tenor are taken.

    Raises:
        EngineError: If neither swaptions nor caps are quoted away from the money.
    """
    atm = frame.atm
    cube = frame.atm.cube
    caplets = frame.atm.caplets
    swaptions, money = QuotedTargets(frame, np.arange(len(atm.values))).on(atm.curve)
    rates = swaptions.shifted_rates[:, None] - frame.shift
    offsets = np.outer(money * np.sqrt(swaptions.expiries), _DEVIATIONS)
    offsets = np.maximum(offsets, -0.7 * swaptions.shifted_rates[:, None])
    if cube and cube.has_shape[atm.nodes].any():
        grid = cube.grid
        nodes = atm.nodes
        times = grid.times[nodes]
        tenors = grid.tenor_axis[nodes % len(grid.tenors)]
        shaped = cube.has_shape[nodes]
        usual = _nearest(times, shaped, _EXPIRIES) & _nearest(
            tenors, shaped, np.zeros(1) if single_periods else _TENORS
        )
        rows = np.flatnonzero(early if (early := usual & (times + tenors < _HORIZON)).any() else shaped)
        quoted = (grid.strikes(cube.quoted.forwards) - cube.quoted.forwards[grid.nodes])[grid.wing_quotes[nodes[rows]]]
        quoted = quoted * cube.quoted.wings_used[nodes[rows]]
        offsets = offsets[rows].clip(quoted.min(1, initial=0)[:, None], quoted.max(1, initial=0)[:, None])
        parameters = cube.parameters[nodes[rows]]
        smiles = np.column_stack(
            [cube.smile(parameters, times[rows], rates[rows, 0], k) for k in (rates[rows] + offsets).T]
        )
        return SmileSample(swaptions[rows], offsets, smiles, nodes[rows])
    if caplets and atm.periods and np.diff(caplets.surface.offsets).max() > 2:
        rows = np.arange(len(atm.nodes), len(money))
        surface = caplets.surface
        low, high = (end - rates[rows] for end in (surface.strikes.min(), surface.strikes.max()))
        offsets = offsets[rows].clip(np.minimum(low, 0), np.maximum(high, 0))
        spans = caplet_spans(atm.periods, atm.curve.day)
        smiles = np.column_stack([surface.volatilities(spans, strikes) for strikes in (rates[rows] + offsets).T])
        return SmileSample(swaptions[rows], offsets, smiles, atm.nodes[:0])
    raise EngineError(
        f"{atm.index.name} has no smiles on {atm.curve.day} for this model to follow. Add swaption or cap quotes "
        "away from the money, or use the model lmm."
    )


def _nearest(values: Vector, among: Mask, wanted: Vector) -> Mask:
    """Mark the entries within `among` whose value is the nearest there to one of the `wanted` values."""
    axis = np.unique(values[among])
    return among & np.isin(values, axis[np.abs(axis[:, None] - wanted).argmin(axis=0)])

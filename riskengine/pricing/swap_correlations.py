"""The LMM's correlation between two swap rates, from today to the date on which both are set."""

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector, total_by
from riskengine.calibration import Market
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.curve import Curve
from riskengine.market.grid import overlaps
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues

_STEP = 1e-7
_MOMENT = 1e-9  # in years: rates that are set today have the correlation of so short a time


class SwapCorrelations:
    """Pairs of swap rates, each with its weights on the model's forwards frozen at today's curve.

    Args:
        first, second: The two swaps of each pair.
        times: The years until each pair's rates are set.
    """

    def __init__(self, first: StandardSwaps, second: StandardSwaps, times: Vector) -> None:
        self.swaps = first, second
        self.times = np.maximum(times, _MOMENT)

    def on(self, market: Market) -> Vector:
        """Each pair's correlation in the market's LMM."""
        model = market.lmm.model
        return self._correlations(model, self._exposures(model, market.curve))[0]

    def pull_back(self, market: Market, by_correlation: Vector, owners: Ints, count: int) -> MarketJacobian:
        """The Jacobian of `count` values, given each pair's owner among them and its derivative to that pair's."""
        model = market.lmm.model
        curve = market.curve
        exposures = self._exposures(model, curve)
        by_vector = self._correlations(model, exposures)[1] * by_correlation[:, None, None]
        by_exposure = np.einsum("spcf,ckf->spk", by_vector, model.vectors, optimize=True)
        changes = (self._exposures(model, curve.moved(step)) - exposures for step in _STEP * np.eye(len(curve.pillars)))
        by_curve = [total_by(owners, (by_exposure * change).sum(axis=(0, 2)), count) / _STEP for change in changes]
        by_growth = exposures / growth_weights(model.forwards, 1.0, model.shift)
        rows = [
            market.lmm_jacobian.pull_back(
                np.einsum("spk,spcf->ckf", by_growth[:, own], by_vector[:, own], optimize=True)
            )
            for own in (owners == owner for owner in range(count))
        ]
        return MarketJacobian.stacked(rows).plus(np.column_stack(by_curve))

    def _exposures(self, model: LiborModel, curve: Curve) -> Matrix:
        """The frozen weights `[swap of the pair, pair, forward]`."""
        values = (SwapValues(swaps, curve) for swaps in self.swaps)
        return np.stack([Swaptions.on(each, self.times, model.forwards, model.shift).exposures for each in values])

    def _correlations(self, model: LiborModel, exposures: Matrix) -> tuple[Vector, Matrix]:
        """The correlations, and their derivatives to the rates' volatility vectors `[swap, pair, cell, factor]`."""
        vectors = np.tensordot(exposures, model.vectors, (2, 1))
        weighted = vectors * overlaps(np.zeros(len(self.times)), self.times, model.times)[:, :, None]
        variances = (weighted * vectors).sum(axis=(2, 3))
        scale = np.sqrt(variances.prod(axis=0))
        correlations = (weighted[0] * vectors[1]).sum(axis=(1, 2)) / scale
        own = (correlations / variances)[:, :, None, None] * weighted
        return correlations, weighted[::-1] / scale[:, None, None] - own

"""Swap rates that are each paid once, and what their replication takes from a market."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.calibration import Market
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.formulas.replication import Replication
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues
from riskengine.pricing.slopes import by_node

FORWARD, TILT, AT_MONEY = range(3)  # the first rows of `CmsRates.inputs`
_MOMENT = 1e-12  # in years: the time that is left to a rate that is set today
_REACH = 0.9  # the share of the way down to minus SABR's shift over which a smile is read


class CmsRates:
    """The par rates of standard swaps.

    Args:
        swaps: The swaps in groups, each numbered on from any first number.
        times, paid: The years until each rate is set, and until it is paid.
    """

    def __init__(self, swaps: Sequence[StandardSwaps], times: Vector, paid: Vector) -> None:
        firsts = np.concatenate([np.diff(each.owners, prepend=-1) > 0 for each in swaps])
        self.swaps = replace(StandardSwaps.join(swaps), count=len(times), owners=np.cumsum(firsts) - 1)
        self.times = np.maximum(times, _MOMENT)
        self.paid = paid
        days = self.swaps.total((self.swaps.ends - self.swaps.starts).astype(np.float64))
        self.tenors = np.round(days * 12 / 365.25) / 12
        self._is_last = np.append(firsts[1:], True)

    def inputs(self, market: Market) -> Matrix:
        """As `[input, rate]`: the forward, the tilt, and the parameters of the smile."""
        values = SwapValues(self.swaps, market.curve)
        parameters = market.cube.weights(self.times, self.tenors) @ market.cube.parameters
        return np.vstack([values.par_rates, self._tilts(values)[0], parameters.T])

    def replication(self, market: Market, inputs: Matrix) -> Replication:
        """The rates with these inputs, whose smiles have the market's beta, shift and extent."""
        cube = market.cube
        forwards = inputs[FORWARD]

        def deviations(offsets: Matrix) -> Matrix:
            rows = np.arange(offsets.size) % len(forwards)
            strikes = (forwards + offsets).ravel()
            smile = cube.smile(inputs[AT_MONEY:].T[rows], self.times[rows], forwards[rows], strikes)
            return smile.reshape(offsets.shape) * np.sqrt(self.times)

        extents = np.full(len(forwards), market.settings.cms.smile_extent)
        below = np.minimum(extents, _REACH * (forwards + cube.sabr.shift)) if cube.sabr.beta else extents
        return Replication(deviations, -below, extents, inputs[TILT])

    def pull_back(self, market: Market, by_input: Matrix) -> MarketJacobian:
        """Turns derivatives to each rate's `inputs` into a row of derivatives to the market."""
        swaps = self.swaps
        owners = swaps.owners
        values = SwapValues(swaps, market.curve)
        tilts, later, moments, slopes = self._tilts(values)
        by_tilt = by_input[TILT] / slopes
        by_moment = by_tilt * (1 - tilts * values.par_rates)
        by_payment = later * (
            by_moment[owners] * values.fixed - (by_tilt * tilts)[owners] * self._is_last * values.paid
        )
        by_floating = (by_input[FORWARD] - by_tilt * tilts * moments) / values.annuities
        by_annuity = -by_floating * values.par_rates - by_tilt * (self.paid - self.times)
        by_curve = values.pull_back(by_floating, by_annuity)
        by_curve += market.curve.pull_back(values.times[2], by_payment, owners, swaps.count)
        weights = market.cube.weights(self.times, self.tenors)
        return market.cube_jacobian.combined(by_node(weights, by_input[AT_MONEY:].T)).plus(by_curve)

    def _tilts(self, values: SwapValues) -> tuple[Vector, Vector, Vector, Vector]:
        """The slope in the rate of `ln(bond / annuity)`, in a Gaussian model of one factor with no mean reversion.

        With it come the years from the fixing to each of the swap's payments, the annuity weighted by those years, and
        the annuity times the rate's derivative to the factor.
        """
        swaps = self.swaps
        later = values.times[2] - self.times[swaps.owners]
        moments = swaps.total(later * values.fixed)
        slopes = (later * values.paid)[self._is_last] + values.par_rates * moments
        return (moments - (self.paid - self.times) * values.annuities) / slopes, later, moments, slopes

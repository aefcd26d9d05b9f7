"""Options on a swap that starts well after their expiry, from the two swaptions on the cube that span it.

The swap is a long one less a short one, which both start spot from the expiry. With `v` the short swap's annuity as
a share of its own, its rate is `(1 + v) long - v short`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskengine.arrays import Dates, Matrix, Vector
from riskengine.calibration import Market
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.formulas.options import bachelier
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.smile_grid import SmileGrid
from riskengine.market.swap_values import SwapValues
from riskengine.pricing.slopes import by_node, slopes
from riskengine.pricing.swap_correlations import SwapCorrelations
from riskengine.products.gaps import counted_share, decorrelated_share, gap_days

_LEAST_VARIANCE = 1e-16
_LEAST_SHIFTED_STRIKE = 1e-4


class Underlying(NamedTuple):
    """Each option's standard swap: its length in years, its par rate and annuity, and the strike on it."""

    tenors: Vector
    forwards: Vector
    annuities: Vector
    strikes: Vector


class MidCurveSlopes(NamedTuple):
    """The derivatives of prices to the terms of their `Underlying`, and to the market with those held."""

    by_forward: Vector
    by_annuity: Vector
    by_strike: Vector
    by_market: MarketJacobian


class MidCurves:
    """Prices mid-curve options, in annuities of their own swaps.

    Args:
        expiries, times: Each expiry, as a date and in years from today.
        starts, ends: The dates between which each swap runs.
        sides: 1 for a payer, and -1 for a receiver.
    """

    def __init__(
        self, index: RateIndex, expiries: Dates, times: Vector, starts: Dates, ends: Dates, sides: Vector
    ) -> None:
        self.times = times
        self.sides = sides
        spots = index.spot_dates(expiries)
        days = gap_days(index, expiries, starts)
        self.short_swaps = standard_swaps(index, spots, starts.tolist())
        self.counted = counted_share(days)
        self.gaps = self.counted * np.maximum(np.round(days * 12 / 365.25), 1) / 12
        self.decorrelated = decorrelated_share(days)
        self._modelled = rows = np.flatnonzero(self.decorrelated)
        self._correlations = None
        if len(rows):
            long, short = (standard_swaps(index, spots[rows], last[rows].tolist()) for last in (ends, starts))
            self._correlations = SwapCorrelations(long, short, times[rows])

    def prices(self, market: Market, underlying: Underlying) -> Vector:
        """Each option's value over its annuity."""
        short = SwapValues(self.short_swaps, market.curve)
        return self._prices(market.cube, self._inputs(market, underlying, short))

    def slopes(self, market: Market, underlying: Underlying) -> MidCurveSlopes:
        """The derivatives of `prices`."""
        short = SwapValues(self.short_swaps, market.curve)
        inputs = self._inputs(market, underlying, short)
        found = slopes(partial(self._prices, market.cube), inputs)
        by_forward, by_strike, by_short_rate, by_ratio, by_correlation = found[:5]
        long_weights, short_weights = self._weights(market.cube, underlying)
        by_cube = by_node(long_weights, found[5:8].T) + by_node(short_weights, found[8:].T)
        by_floating = by_short_rate / short.annuities
        by_short_annuity = by_ratio * self.counted / underlying.annuities - by_floating * short.par_rates
        by_market = market.cube_jacobian.combined(by_cube).plus(short.pull_back(by_floating, by_short_annuity))
        if self._correlations:
            rows = self._modelled
            by_modelled = (by_correlation * self.decorrelated)[rows]
            modelled = self._correlations.pull_back(market, by_modelled, np.arange(len(rows)), len(rows))
            by_market += modelled.combined(sparse.eye_array(len(self.times), format="csr")[:, rows])
        return MidCurveSlopes(by_forward, -by_ratio * inputs[3] / underlying.annuities, by_strike, by_market)

    def _weights(self, cube: SmileGrid, underlying: Underlying) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Where the long swaps and the short ones lie on the cube."""
        return cube.weights(self.times, underlying.tenors + self.gaps), cube.weights(self.times, self.gaps)

    def _inputs(self, market: Market, underlying: Underlying, short: SwapValues) -> Matrix:
        """All that `_prices` takes from the market, as `[input, option]`."""
        correlations = np.ones(len(self.times))
        if self._correlations:
            correlations[self._modelled] = self._correlations.on(market)
        return np.vstack(
            [
                underlying.forwards,
                underlying.strikes,
                short.par_rates,
                self.counted * short.annuities / underlying.annuities,
                1 - self.decorrelated * (1 - correlations),
                *((weights @ market.cube.parameters).T for weights in self._weights(market.cube, underlying)),
            ]
        )

    def _prices(self, cube: SmileGrid, inputs: Matrix) -> Vector:
        """Bachelier's price, or the long option less the short one if that is more, as it is in any model.

        Each of the two volatilities is taken as many of its own deviations from the money as the strike is. Arrays
        with two rows have the long swap's first.
        """
        forwards, strikes, short_rates, ratios, correlations = inputs[:5]
        rates = np.stack([(forwards + ratios * short_rates) / (1 + ratios), short_rates])
        sizes = np.stack([1 + ratios, ratios])
        parameters = np.vstack([inputs[5:8].T, inputs[8:].T])
        root = np.sqrt(self.times)

        def smiles(at: Matrix) -> Matrix:
            return cube.smile(parameters, np.tile(self.times, 2), rates.ravel(), at.ravel()).reshape(2, -1)

        def combined(volatilities: Matrix) -> Vector:
            long, short = sizes * volatilities
            return np.sqrt(np.maximum(long**2 + short**2 - 2 * correlations * long * short, _LEAST_VARIANCE))

        at_money = parameters[:, 0].reshape(2, -1)
        matching = rates + (strikes - forwards) * at_money / combined(at_money)
        if cube.sabr.beta:
            matching = np.maximum(matching, _LEAST_SHIFTED_STRIKE - cube.sabr.shift)
        price = bachelier(forwards, strikes, combined(smiles(matching)) * root, self.sides).price
        long, short = sizes * bachelier(rates, strikes, smiles(np.tile(strikes, (2, 1))) * root, self.sides).price
        return np.maximum(price, long - short)

"""European swaptions, by Bachelier's formula at the cube's volatility."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.formulas.options import bachelier
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues
from riskengine.pricing.pricer import Values
from riskengine.products.claims import European
from riskengine.simulation.engine import BlockExecutor

_STEP = 1e-7  # in the forward, for the slope of the smile


class EuropeanPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[European], day: date) -> None:
        self.coupons = StandardSwaps.join([claim.swap.coupons for claim in claims])
        self.strikes = np.array([claim.swap.strike for claim in claims])
        self.sides = np.array([claim.swap.side for claim in claims])
        self.tenors = np.array([claim.tenor for claim in claims])
        self.times = years_from(day, [claim.exercise.day for claim in claims])
        self.paid = years_from(day, [claim.exercise.paid_on or claim.exercise.day for claim in claims])

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        legs = SwapValues(self.coupons, market.curve)
        forwards = legs.par_rates
        volatilities = market.cube.volatility(self.times, self.tenors, forwards, self.strikes)
        option = bachelier(forwards, self.strikes, volatilities * np.sqrt(self.times), self.sides)
        return Values(self._delay(market.curve) * legs.annuities * option.price)

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        curve = market.curve
        cube = market.cube
        legs = SwapValues(self.coupons, market.curve)
        forwards = legs.par_rates
        weights = cube.weights(self.times, self.tenors)
        delay = self._delay(curve)
        parameters = weights @ cube.parameters
        root = np.sqrt(self.times)
        middle, up, down = (cube.smile(parameters, self.times, forwards + h, self.strikes) for h in (0, _STEP, -_STEP))
        option = bachelier(forwards, self.strikes, middle * root, self.sides)
        by_floating = delay * (option.delta + option.vega * root * (up - down) / (2 * _STEP))
        values = delay * legs.annuities * option.price
        by_curve = legs.pull_back(by_floating, delay * option.price - by_floating * forwards)
        by_curve += curve.pull_back_each(self.paid, values) - curve.pull_back_each(self.times, values)
        by_volatility = delay * legs.annuities * option.vega * root
        by_parameter = by_volatility[:, None] * cube.smile_jacobian(parameters, self.times, forwards, self.strikes)
        return market.cube_jacobian.combined(_by_node(weights, by_parameter)).plus(by_curve)

    def _delay(self, curve: Curve) -> Vector:
        """A cash settlement earns no interest between expiry and payment."""
        return np.exp(curve.log_discount(self.paid) - curve.log_discount(self.times))


def _by_node(weights: sparse.csr_array, by_parameter: Matrix) -> sparse.csr_array:
    """Derivatives `[option, 3 node + k]`, from those to each option's own parameter k."""
    data = weights.data[:, None] * np.repeat(by_parameter, np.diff(weights.indptr), axis=0)
    columns = 3 * weights.indices[:, None] + np.arange(3)
    shape = weights.shape[0], 3 * weights.shape[1]
    return sparse.csr_array((data.ravel(), columns.ravel(), 3 * weights.indptr), shape=shape)

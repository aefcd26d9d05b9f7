"""The scales on a Bermudan's loadings, one for each interval between exercise dates, that match its Europeans."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from riskengine.arrays import BASIS_POINT, Ints, Matrix, Vector
from riskengine.compiling import kernel
from riskengine.errors import EngineError
from riskengine.formulas.options import ROOT_TWO_PI
from riskengine.simulation.frozen_swaps import FrozenSwaps

# Errors count as shares of the Europeans' joint time value. Against them stand these weights on the differences between
# neighbouring logarithms of the scales, and on the logarithms themselves. An exact match would amplify the quotes'
# noise, and can ask for a negative variance.
_ROUGHNESS = 0.05
_SIZE = 0.002
_LEAST_TIME_VALUE = 0.01 * BASIS_POINT
_LONGEST_STEP = 0.5
# Black's formula cannot be inverted outside these shares of the most that it can give.
_NEGLIGIBLE = 1e-12
_HIGHEST = 0.9
_ROOT_TWO = math.sqrt(2)


@dataclass(frozen=True, slots=True, eq=False)
class Match:
    """The result of `match`.

    Attributes:
        logs: The logarithm of each interval's scale.
        intervals: The interval that each step lies in.
        by_price: The derivatives `[interval, exercise]` of `logs` to the prices that were matched.
    """

    logs: Vector
    intervals: Ints
    by_price: Matrix

    @property
    def scales(self) -> Matrix:
        """The scale of each step, in a shape to multiply loadings by."""
        return np.exp(self.logs)[self.intervals, None, None]

    def pull_back(self, by_step: Vector) -> Vector:
        """Turn derivatives to the logarithm of each step's scale into derivatives to the matched prices."""
        return by_step @ self.by_price[self.intervals]


def match(swaps: FrozenSwaps, prices: Vector) -> Match:
    """Find smooth scales under which Black's formula comes close to these `prices` of the options on `swaps`.

    An error is one in the option's deviation, times its vega at the price. That is the error in price to first order,
    and unlike that it does not flatten out where the model's price is far too low.

    Raises:
        EngineError: If the search does not converge.
    """
    count = len(prices)
    intervals = np.searchsorted(swaps.rows, np.arange(len(swaps.variances)), side="right")
    parts = np.add.reduceat(swaps.variances, np.append(0, swaps.rows[:-1])).T  # [exercise, interval]
    floating, fixed = swaps.legs.values.T
    time_values = np.clip(prices - np.maximum(swaps.side * (floating - fixed), 0), 0, None)
    low = np.minimum(floating, fixed)
    high = np.maximum(floating, fixed)
    wanted, vegas = _implied(low, high, np.clip(time_values, _NEGLIGIBLE * low, _HIGHEST * low))
    weight = 1 / (time_values @ time_values + _LEAST_TIME_VALUE**2)
    differences = np.diff(np.eye(count), axis=0)
    penalty = _ROUGHNESS**2 * differences.T @ differences + _SIZE**2 / count * np.eye(count)
    logs, curvature, jacobian, errors = _minimum(parts, wanted, weight * vegas**2, penalty)
    if not np.isfinite(logs).all():
        raise EngineError(
            'the LMM cannot match its co-terminal Europeans. Check their quotes, or set bermudan.calibration = "atm".'
        )
    # A price moves its deviation, and with that the vega which weighs its error.
    vega_growth = (np.log(low / high) ** 2 / wanted**2 - wanted**2 / 4) / wanted
    by_price = weight * vegas * (1 - 2 * errors * vega_growth)
    return Match(logs, intervals, np.linalg.solve(curvature, jacobian.T * by_price))


@kernel
def _implied(low: Vector, high: Vector, values: Vector) -> tuple[Vector, Vector]:
    """Return the deviations at which Black's calls on `low`, struck at `high`, have these values, and their vegas."""
    deviations = np.empty(len(values))
    vegas = np.empty(len(values))
    for e in range(len(values)):
        moneyness = math.log(low[e] / high[e])
        least = 0.0
        most = 20.0
        for _ in range(60):
            middle = (least + most) / 2
            d1 = moneyness / middle + middle / 2
            value = (low[e] * math.erfc(-d1 / _ROOT_TWO) - high[e] * math.erfc((middle - d1) / _ROOT_TWO)) / 2
            least, most = (middle, most) if value < values[e] else (least, middle)
        deviations[e] = middle
        vegas[e] = low[e] * math.exp(-d1 * d1 / 2) / ROOT_TWO_PI
    return deviations, vegas


def _minimum(parts: Matrix, wanted: Vector, weights: Vector, penalty: Matrix) -> tuple[Vector, Matrix, Matrix, Vector]:
    """Minimise the weighted squares of the deviations' errors plus the penalty, by Newton's method with a line search.

    Returns:
        The logarithms of the scales, which are NaN if the search fails; and there, the objective's curvature, the
        deviations' derivatives and their errors.
    """

    def at(logs: Vector) -> tuple[float, Matrix, Vector]:
        scaled = parts * np.exp(2 * logs)
        deviations = np.sqrt(scaled.sum(axis=1))
        return float(weights @ (deviations - wanted) ** 2 + logs @ penalty @ logs), scaled, deviations

    logs = np.zeros(len(wanted))
    value, scaled, deviations = at(logs)
    for _ in range(200):
        errors = deviations - wanted
        jacobian = scaled / deviations[:, None]
        pull = (weights * errors) @ jacobian
        curvature = (jacobian.T * (weights * wanted / deviations)) @ jacobian + penalty
        try:
            factor = cho_factor(curvature + np.diag(2 * pull), check_finite=False)
            curvature += np.diag(2 * pull)
        except LinAlgError:  # far from the minimum, the part that bends the wrong way is left out
            curvature += np.diag(2 * np.maximum(pull, 0))
            factor = cho_factor(curvature, check_finite=False)
        step = -cho_solve(factor, pull + penalty @ logs, check_finite=False)
        if (size := np.abs(step).max()) < 1e-7:
            return logs + step, curvature, jacobian, errors
        step *= _LONGEST_STEP / max(size, _LONGEST_STEP)
        while (found := at(logs + step))[0] > value and np.abs(step).max() > 1e-5:
            step /= 2
        logs = logs + step
        value, scaled, deviations = found
    return logs * np.nan, curvature, jacobian, errors

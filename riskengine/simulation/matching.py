"""The scales on a Bermudan's loadings, one for each interval between exercise dates, that match its Europeans."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import BASIS_POINT, Ints, Matrix, Vector
from riskengine.errors import EngineError
from riskengine.simulation.frozen_swaps import FrozenSwaps

# Errors count as shares of the Europeans' joint time value. Against them stand these weights on the differences between
# neighbouring logarithms of the scales, and on the logarithms themselves. An exact match would amplify the quotes'
# noise, and can ask for a negative variance.
_ROUGHNESS = 0.05
_SIZE = 0.002
_LEAST_TIME_VALUE = 0.01 * BASIS_POINT
_LONGEST_STEP = 0.3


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

    Raises:
        EngineError: If the search does not converge.
    """
    count = len(prices)
    intervals = np.searchsorted(swaps.rows, np.arange(len(swaps.variances)), side="right")
    parts = np.add.reduceat(swaps.variances, np.append(0, swaps.rows[:-1])).T  # [exercise, interval]
    floating, fixed = swaps.legs.values.T
    time_values = prices - np.maximum(swaps.side * (floating - fixed), 0)
    weight = 1 / (time_values @ time_values + _LEAST_TIME_VALUE**2)
    differences = np.diff(np.eye(count), axis=0)
    penalty = _ROUGHNESS**2 * differences.T @ differences + _SIZE**2 / count * np.eye(count)
    logs = np.zeros(count)
    for _ in range(200):
        scaled = parts * np.exp(2 * logs)
        variances = scaled.sum(axis=1)
        option = swaps.options(variances)
        jacobian = scaled * (option.vega / np.sqrt(variances))[:, None]
        curvature = weight * jacobian.T @ jacobian + penalty
        step = np.linalg.solve(curvature, weight * (prices - option.price) @ jacobian - penalty @ logs)
        size = np.abs(step).max()
        logs += step * (_LONGEST_STEP / max(size, _LONGEST_STEP))
        if size < 1e-7:
            return Match(logs, intervals, np.linalg.solve(curvature, weight * jacobian.T))
    raise EngineError(
        'the LMM cannot match its co-terminal Europeans. Check their quotes, or set bermudan.calibration = "atm".'
    )

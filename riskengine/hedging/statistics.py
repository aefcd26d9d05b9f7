"""Comparing hedges."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from riskengine.arrays import Vector


@dataclass(frozen=True, slots=True)
class Comparison:
    """With the ends of 95% intervals, which need three independent results or more."""

    count: int
    mean: float
    mean_interval: tuple[float, float] | None
    deviation: float | None
    deviation_interval: tuple[float, float] | None
    worst: float
    cost: float


def compare(results: Vector, costs: Vector, independent: float) -> Comparison:
    """`independent` is the number of independent results that these are as good as."""
    mean = float(results.mean())
    deviation = float(results.std(ddof=1)) if len(results) > 1 else None
    of_mean = of_deviation = None
    if deviation and (size := min(independent, len(results))) >= 3:
        reach = float(stdtrit(size - 1, 0.975))
        kurtosis = np.mean((results - mean) ** 4) / results.var() ** 2
        of_mean = mean - reach * deviation / size**0.5, mean + reach * deviation / size**0.5
        factor = float(np.exp(reach * np.sqrt((kurtosis - (size - 3) / (size - 1)) / (4 * size))))
        of_deviation = deviation / factor, deviation * factor
    return Comparison(len(results), mean, of_mean, deviation, of_deviation, float(results.min()), float(costs.mean()))

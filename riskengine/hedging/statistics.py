"""The summary statistics by which hedges are compared."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from riskengine.arrays import Vector


@dataclass(frozen=True, slots=True)
class Comparison:
    """The statistics of one strategy's results, in the units of those results.

    Attributes:
        count: The number of results.
        mean: Their mean.
        mean_interval: The 95% confidence interval of the mean. It is None with fewer than three independent results, or
            if all are equal.
        deviation: Their sample standard deviation, or None for a single result.
        deviation_interval: The 95% confidence interval of the standard deviation. It is None when the mean's is.
        worst: The lowest result.
        cost: The mean trading cost.
    """

    count: int
    mean: float
    mean_interval: tuple[float, float] | None
    deviation: float | None
    deviation_interval: tuple[float, float] | None
    worst: float
    cost: float


def compare(results: Vector, costs: Vector, independent: float) -> Comparison:
    """Summarise the results of one strategy's hedges.

    Args:
        results: The final P&L of each hedge.
        costs: The trading costs of each hedge.
        independent: The effective number of independent results, which is lower than their count if hedges overlap.
    """
    mean = float(results.mean())
    deviation = float(results.std(ddof=1)) if len(results) > 1 else None
    mean_interval = None
    deviation_interval = None
    if deviation and (size := min(independent, len(results))) >= 3:
        t_quantile = float(stdtrit(size - 1, 0.975))
        kurtosis = np.mean((results - mean) ** 4) / results.var() ** 2
        mean_interval = mean - t_quantile * deviation / size**0.5, mean + t_quantile * deviation / size**0.5
        factor = float(np.exp(t_quantile * np.sqrt((kurtosis - (size - 3) / (size - 1)) / (4 * size))))
        deviation_interval = deviation / factor, deviation * factor
    return Comparison(
        len(results), mean, mean_interval, deviation, deviation_interval, float(results.min()), float(costs.mean())
    )

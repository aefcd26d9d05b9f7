"""Whether SABR suits the data: the beta that history implies, and strikes at which Hagan's smile is no distribution."""

from collections.abc import Callable

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.errors import EngineError
from riskengine.formulas.options import bachelier, require_positive


def estimate_beta(forwards: Vector, black_volatilities: Vector) -> tuple[float, float]:
    """From the slope of `ln(volatility at the money)` on `ln(forward)` over dates, with its standard error.

    For shifted volatilities, add the shift to the forwards. The error takes the dates as independent, which flatters
    it.
    """
    require_positive(forwards, black_volatilities)
    if len(forwards) < 3 or np.ptp(forwards) < 1e-6:
        raise EngineError("estimating beta needs three dates or more, with forwards that differ.")
    x, y = (logs - logs.mean() for logs in np.log([forwards, black_volatilities]))
    slope = x @ y / (x @ x)
    return float(1 + slope), float(np.sqrt(((y - slope * x) ** 2).sum() / (len(x) - 2) / (x @ x)))


def implied_density(deviation: Callable[[Matrix], Matrix], forward: Matrix, strikes: Matrix, step: Matrix) -> Matrix:
    """At each strike, from the price of a narrow butterfly. `deviation` gives normal deviations by strike."""
    side = np.where(strikes > forward, 1.0, -1.0)
    low, middle, high = (
        bachelier(forward, at, deviation(at), side).price for at in (strikes + n * step for n in (-1, 0, 1))
    )
    return (low - 2 * middle + high) / step**2

"""Checks of whether SABR suits the data: the beta that history implies, and the density that a smile implies."""

from collections.abc import Callable

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.errors import EngineError
from riskengine.formulas.options import bachelier, require_positive


def estimate_beta(forwards: Vector, black_volatilities: Vector) -> tuple[float, float]:
    """Estimate SABR's beta as one plus the slope of `ln(at-the-money volatility)` on `ln(forward)` over dates.

    Args:
        forwards: The forward on each date, as a decimal. For shifted volatilities, add the shift.
        black_volatilities: The at-the-money Black volatility on each date.

    Returns:
        Beta and its standard error. The error takes the dates as independent, which makes it too small.

    Raises:
        EngineError: If a value is not positive, there are fewer than three dates, or the forward does not move.
    """
    require_positive(forwards, black_volatilities)
    if len(forwards) < 3 or np.ptp(forwards) < 1e-6:
        raise EngineError("estimating beta needs three dates or more, with forwards that differ.")
    x, y = (logs - logs.mean() for logs in np.log([forwards, black_volatilities]))
    slope = x @ y / (x @ x)
    return float(1 + slope), float(np.sqrt(((y - slope * x) ** 2).sum() / (len(x) - 2) / (x @ x)))


def implied_density(deviation: Callable[[Matrix], Matrix], forward: Matrix, strikes: Matrix, step: Matrix) -> Matrix:
    """Return the forward's probability density at each strike, from the price of a narrow butterfly.

    Args:
        deviation: The smile, as a function from strikes to normal volatilities times the root of time.
        forward: The forward, as a decimal. It broadcasts with the strikes and the step.
        strikes: The strikes, as decimals.
        step: The distance between the butterfly's strikes, as a decimal.
    """
    side = np.where(strikes > forward, 1.0, -1.0)
    low, middle, high = (
        bachelier(forward, at, deviation(at), side).price for at in (strikes + n * step for n in (-1, 0, 1))
    )
    return (low - 2 * middle + high) / step**2

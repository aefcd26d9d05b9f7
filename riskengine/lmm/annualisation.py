"""The volatility of a one-year rate, from the volatilities of the shorter periods that compound to it."""

import numpy as np

from riskengine.arrays import Matrix, Vector


def rate_shares(forwards: Matrix, accruals: Matrix) -> Matrix:
    """Return the derivatives of a year's simple rate to the forward rates of its periods.

    The forwards (decimals), the accruals (years) and the result all have the periods on their last axis.
    """
    growth = 1 + accruals * forwards
    return accruals / growth * growth.prod(axis=-1, keepdims=True) / accruals.sum(axis=-1, keepdims=True)


def annualise(parts: Matrix, correlation: float = 1.0) -> Vector:
    """Return the volatility of each year's rate.

    `parts [year, period]` are the periods' normal volatilities times their `rate_shares`, and `correlation` is the
    correlation between any two periods of a year.
    """
    return np.sqrt(correlation * parts.sum(axis=-1) ** 2 + (1 - correlation) * (parts**2).sum(axis=-1))


def infra_correlation(parts: Matrix, yearly: Vector) -> Vector:
    """Return, for each year, the correlation at which `annualise` turns its `parts` into the volatility `yearly`.

    Real quotes can put it above one.
    """
    own = (parts**2).sum(axis=-1)
    return (yearly**2 - own) / (parts.sum(axis=-1) ** 2 - own)

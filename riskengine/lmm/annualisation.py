"""The volatility of a year's rate, from those of the shorter periods that compound to it."""

import numpy as np

from riskengine.arrays import Matrix, Vector


def rate_shares(forwards: Matrix, accruals: Matrix) -> Matrix:
    """The derivative of the year's simple rate to each period's forward. Periods are on the last axis."""
    growth = 1 + accruals * forwards
    return accruals / growth * growth.prod(axis=-1, keepdims=True) / accruals.sum(axis=-1, keepdims=True)


def annualise(parts: Matrix, correlation: float = 1.0) -> Vector:
    """`parts` are the periods' volatilities times their shares, and `correlation` is that between any two of them."""
    return np.sqrt(correlation * parts.sum(axis=-1) ** 2 + (1 - correlation) * (parts**2).sum(axis=-1))


def infra_correlation(parts: Matrix, yearly: Vector) -> Vector:
    """The correlation at which `annualise` gives the yearly volatility. Real quotes can put it above one."""
    own = (parts**2).sum(axis=-1)
    return (yearly**2 - own) / (parts.sum(axis=-1) ** 2 - own)

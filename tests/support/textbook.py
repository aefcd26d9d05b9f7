"""The set-up of the reference tables of swaption formulas and hedges, after Menziwa (2023)."""

import numpy as np

from riskengine.lmm.approximations import ForwardSwap


def vasicek(time, r0=0.07, k=0.15, m=0.09, s=0.02):
    b = (1 - np.exp(-k * time)) / k
    return np.exp((m - s**2 / (2 * k**2)) * (b - time) - s**2 * b**2 / (4 * k) - b * r0)


def vasicek_swap(expiry, periods, accrual, shift=0.0):
    bonds = vasicek(expiry + accrual * np.arange(periods + 1))
    return ForwardSwap((bonds[:-1] / bonds[1:] - 1) / accrual, np.full(periods, accrual), shift)


def linear_correlation(size, floor, zeta):
    i, j = np.ogrid[1 : size + 1, 1 : size + 1]
    return np.exp(-np.abs(i - j) / (size - 1) * (-np.log(floor) + zeta * (size + 1 - i - j) / (size - 2)))


def step_covariances(swap, expiry, shape, correlation, steps):
    """Of volatilities `(a + b u) exp(-c u) + d`, by Gauss's rule within each step."""
    a, b, c, d = shape
    nodes, weights = np.polynomial.legendre.leggauss(6)
    times = (np.arange(steps)[:, None] + 0.5 + 0.5 * nodes) * expiry / steps
    u = expiry + np.cumsum(swap.accruals) - swap.accruals - times[:, :, None]
    volatilities = (a + b * u) * np.exp(-c * u) + d
    return np.einsum("g,sgi,sgj->sij", 0.5 * weights * expiry / steps, volatilities, volatilities) * correlation

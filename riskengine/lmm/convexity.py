"""Closed forms and approximations for rates that are not paid when their own measure would have them paid."""

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.formulas.options import black
from riskengine.lmm.approximations import ForwardSwap


def arrears_rates(forwards: Vector, accruals: Vector, variances: Vector, shift: float = 0.0) -> Vector:
    """The expected fixings, under the measure of the date on which each fixes. Exact."""
    return forwards + accruals * (forwards + shift) ** 2 * np.expm1(variances) / (1 + accruals * forwards)


def arrears_caplets(
    forwards: Vector, accruals: Vector, variances: Vector, strikes: Numbers, shift: float = 0.0
) -> Vector:
    """The expected payoffs of calls on them, under the same measures. Exact."""
    x = forwards + shift
    deviations = np.sqrt(variances)
    k = np.maximum(strikes + shift, 1e-12)
    plain, tilted = (black(level, k, deviations).price for level in (x, x * np.exp(variances)))
    return ((1 - accruals * shift) * plain + accruals * x * tilted) / (1 + accruals * forwards) + k - (strikes + shift)


def zero_coupon_law(swap: ForwardSwap) -> tuple[float, Vector]:
    """The least growth of the whole swap, and the elasticities of the rest of it, which is near lognormal."""
    least = float(np.prod(1 - swap.accruals * swap.shift))
    growth = 1 / swap.bonds[-1]
    return least, swap.growth_weights * growth / (growth - least)


def cms_terms(swap: ForwardSwap, covariance: Matrix) -> Vector:
    """Each shifted forward's part in the expected swap rate, under the measure of the swap's start.

    Weights and drifts are frozen, which understates the convexity adjustment by about a tenth.
    """
    drifts = np.tril(covariance) @ swap.growth_weights
    return swap.accruals * swap.bonds / swap.annuity * (swap.forwards + swap.shift) * np.exp(drifts)

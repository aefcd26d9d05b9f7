"""Convexity adjustments, for rates that are not paid on the date whose forward measure makes them martingales."""

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.formulas.options import black
from riskengine.lmm.approximations import ForwardSwap


def arrears_rates(forwards: Vector, accruals: Vector, variances: Vector, shift: float = 0.0) -> Vector:
    """Return the exact expected fixing of each forward, under the forward measure of its fixing date.

    Args:
        forwards: Simple forward rates, as decimals.
        accruals: Their periods' lengths in years.
        variances: The total variance of each `ln(forward + shift)` up to its fixing.
        shift: The model's shift, as a decimal.
    """
    return forwards + accruals * (forwards + shift) ** 2 * np.expm1(variances) / (1 + accruals * forwards)


def arrears_caplets(
    forwards: Vector, accruals: Vector, variances: Vector, strikes: Numbers, shift: float = 0.0
) -> Vector:
    """Return the exact expected `max(fixing - strike, 0)` of each forward, under the measure of its fixing date.

    The strikes are decimals, and may lie below minus the shift. The other arguments are those of `arrears_rates`.
    """
    x = forwards + shift
    deviations = np.sqrt(variances)
    k = np.maximum(strikes + shift, 1e-12)
    plain, tilted = (black(level, k, deviations).price for level in (x, x * np.exp(variances)))
    return ((1 - accruals * shift) * plain + accruals * x * tilted) / (1 + accruals * forwards) + k - (strikes + shift)


def zero_coupon_law(swap: ForwardSwap) -> tuple[float, Vector]:
    """Describe a swap's compounded growth, the product of `1 + accrual forward`, as nearly shifted lognormal.

    Returns:
        The least growth that the shift allows, and the derivatives of `ln(growth - least)` to each
        `ln(forward + shift)`.
    """
    least = float(np.prod(1 - swap.accruals * swap.shift))
    growth = 1 / swap.bonds[-1]
    return least, swap.growth_weights * growth / (growth - least)


def cms_terms(swap: ForwardSwap, covariance: Matrix) -> Vector:
    """Return each forward's term in the expected shifted swap rate, under the forward measure of the swap's start.

    `covariance [forward, forward]` is that of `ln(forward + shift)` up to the fixing. Weights and drifts are frozen,
    which understates the convexity adjustment by about a tenth.
    """
    drifts = np.tril(covariance) @ swap.growth_weights
    return swap.accruals * swap.bonds / swap.annuity * (swap.forwards + swap.shift) * np.exp(drifts)

"""The swaption formula of Brace, Gatarek and Musiela, of any rank, and its hedge.

The exercise boundary is replaced by its tangent plane where it crosses the first principal axis.
"""

from dataclasses import replace

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.compiling import kernel
from riskengine.errors import EngineError
from riskengine.hedging.swaps import Coupons, Swaps
from riskengine.simulation.elementary import exp, normal_cdf

_STEP = 1e-5


def principal_roots(covariances: Matrix, rank: int = 3) -> Matrix:
    """Return square roots of covariance matrices, of reduced rank, from their largest eigenvalues and eigenvectors.

    Args:
        covariances: The covariances `[case, period, period]` of the logarithms of the shifted forwards, over the time
            that remains until the expiry.
        rank: The most factors to keep. Those that are negligible in every case are left out.

    Returns:
        The roots `[case, period, factor]`, largest factor first. Each factor's sign makes its sum over the periods
        positive or zero.
    """
    values, vectors = np.linalg.eigh(covariances)
    rank = min(rank, (values > 1e-12 * values[:, -1:]).sum(axis=1).max())
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None])[:, :, ::-1][:, :, :rank]
    return np.ascontiguousarray(roots * np.where(roots.sum(axis=1, keepdims=True) < 0, -1.0, 1.0))


def payer_holdings(swaps: Swaps, roots: Matrix, tolerance: float = 1e-4) -> Coupons:
    """Return the coupons that replicate a payer swaption. Their value, `swaps.value(holdings)`, is its price.

    Args:
        swaps: The underlying swaps and their strikes.
        roots: The `principal_roots` `[case, period, factor]` of the forwards' covariance up to the expiry.
        tolerance: The size of step at which the search for the exercise boundary stops. The boundary's error, in the
            logarithm of the rates, is a fraction of its square.

    Returns:
        The amounts `[case, period, lane]` of each floating and each fixed coupon.

    Raises:
        EngineError: If the first factor does not move all forwards the same way, a shifted strike is not positive, or
            no exercise boundary is found.
    """
    if not (roots[:, :, 0] > 0).all():
        raise EngineError(
            "the first principal component does not move all forwards the same way, so the Brace-Gatarek-Musiela "
            "formula has no single exercise boundary. Use another strategy."
        )
    if not (swaps.strikes + swaps.shift > 0).all():
        raise EngineError("the Brace-Gatarek-Musiela formula needs a strike above minus the shift. Raise lmm.shift.")
    floating = np.empty(swaps.forwards.shape)
    fixed = np.empty(swaps.forwards.shape)
    terms = swaps.forwards, swaps.accruals, swaps.ratios, swaps.scales, swaps.shift, swaps.strikes
    if not _holdings(*terms, swaps.rates, roots, tolerance, floating, fixed):
        raise EngineError("the Brace-Gatarek-Musiela formula finds no exercise boundary. Check the volatilities.")
    return Coupons(floating, fixed)


def exact_holdings(swaps: Swaps, roots: Matrix) -> Coupons:
    """Return coupons that match the numerical derivative of a payer swaption's price to every forward.

    The fixed coupons are those of `payer_holdings`, and the floating ones are solved for. The arguments, the axes of
    the result and the errors are those of `payer_holdings`.
    """
    held = payer_holdings(swaps, roots)
    price = swaps.value(held)[:, 0]
    prices = swaps.prices
    later = np.zeros(swaps.forwards[:, 0].shape)
    for j in reversed(range(swaps.forwards.shape[1])):
        forwards = swaps.forwards.copy()
        accrual = swaps.accruals[:, j, None]
        forwards[:, j] *= 1 + _STEP
        moved = replace(swaps, forwards=forwards)
        growth = np.log1p(_STEP / (1 + (1 / accrual - swaps.shift) / swaps.forwards[:, j]))
        derivative = (moved.value(payer_holdings(moved, roots))[:, 0] - price) / growth
        later += held.fixed[:, j] * prices.fixed[:, j]
        held.floating[:, j] = (derivative + later) * accrual / prices.fixed[:, j]
        later += held.floating[:, j] * prices.floating[:, j]
    return held


@kernel
def _holdings(
    forwards: Matrix, accruals: Matrix, ratios: Matrix, scales: Matrix, shift: float, strikes: Vector,
    rates: Matrix, roots: Matrix, tolerance: float, floating: Matrix, fixed: Matrix,
) -> bool:  # fmt: skip
    """Write the amounts of `payer_holdings` into `floating` and `fixed`. Return whether every boundary was found.

    `boundary` is the value of the first factor at which the swap is worth nothing at the expiry, and `normal` is the
    normal vector of the exercise boundary there.
    """
    factors = roots.shape[2]
    cases, periods, lanes = forwards.shape
    drifts = np.empty((periods, factors, lanes))
    exponents = np.empty((periods, lanes))
    normal = np.empty((factors, lanes))
    swap = np.empty(lanes)
    boundary = np.empty(lanes)
    step = np.empty(lanes)
    for case in range(cases):
        strike = strikes[case] + shift
        size = roots[case, :, 0].mean()
        normal[:] = 0.0  # until Newton's method starts, this is the running sum that gives each bond's volatility
        for j in range(periods):
            forward = forwards[case, j]
            root = roots[case, j]
            pole = 1.0 / accruals[case, j] - shift
            drift = drifts[j]
            exponent = exponents[j]
            for lane in range(lanes):
                step[lane] = forward[lane] / (pole + forward[lane])
                exponent[lane] = 0.0
            for f in range(factors):
                loading = root[f]
                running = normal[f]
                kept = drift[f]
                for lane in range(lanes):
                    running[lane] += step[lane] * loading
                    kept[lane] = running[lane]
                    exponent[lane] += loading * (running[lane] - 0.5 * loading)
        rate = rates[case, 0]
        middle_exponent = exponents[periods // 2]
        for lane in range(lanes):  # the first guess is about ln(strike / rate), less the drift
            u = (strike - rate[lane] - shift) / (strike + rate[lane] + shift)
            boundary[lane] = (u * (2.0 + u * u * (2 / 3 + 0.4 * u * u)) - middle_exponent[lane]) / size
        unsettled = 1
        for _ in range(100):  # Newton's method, until the swap at expiry is worth nothing
            swap[:] = 0.0
            normal[:] = 0.0
            for j in range(periods - 1, -1, -1):
                forward = forwards[case, j]
                root = roots[case, j]
                exponent = exponents[j]
                scale = scales[case, j]
                pole = 1.0 / accruals[case, j] - shift
                first = roots[case, j, 0]
                period = 1.0 / accruals[case, j]
                paid = strikes[case] * ratios[case, j] + shift
                discount = floating[case, j]
                for lane in range(lanes):
                    step[lane] = forward[lane] * exp(exponent[lane] + first * boundary[lane])
                for lane in range(lanes):
                    x = step[lane]
                    inverse = 1.0 / (pole + x)
                    swap[lane] = (swap[lane] * period + scale * (x - paid)) * inverse
                    step[lane] = x * inverse * (scale - swap[lane])
                    discount[lane] = period * inverse
                for f in range(factors):
                    loading = root[f]
                    derivative = normal[f]
                    for lane in range(lanes):
                        derivative[lane] = derivative[lane] * discount[lane] + step[lane] * loading
            unsettled = 0
            for lane in range(lanes):
                move = swap[lane] / normal[0, lane] * size
                unsettled += not abs(move) < tolerance
                move = min(max(move, -0.7), 0.7)
                boundary[lane] -= move * (1.0 + 0.5 * move) * (1.0 / size)  # the swap's value bends like an exponential
            if not unsettled:
                break
        if unsettled:
            return False
        step[:] = 0.0
        for f in range(factors):
            for lane in range(lanes):
                step[lane] += normal[f, lane] ** 2
        for lane in range(lanes):
            step[lane] = 1.0 / np.sqrt(step[lane])
        for f in range(factors):
            for lane in range(lanes):
                normal[f, lane] *= step[lane]
        for j in range(periods):
            float_row = floating[case, j]
            fixed_row = fixed[case, j]
            for lane in range(lanes):
                float_row[lane] = -boundary[lane] * normal[0, lane]
                fixed_row[lane] = float_row[lane]
            for f in range(factors):
                loading = roots[case, j, f]
                direction = normal[f]
                drift = drifts[j, f]
                for lane in range(lanes):
                    fixed_row[lane] -= direction[lane] * drift[lane]
                    float_row[lane] += direction[lane] * (loading - drift[lane])
            for lane in range(lanes):
                float_row[lane] = normal_cdf(float_row[lane])
            paid = strikes[case] * ratios[case, j] + shift
            for lane in range(lanes):
                fixed_row[lane] = shift * float_row[lane] - paid * normal_cdf(fixed_row[lane])
    return True

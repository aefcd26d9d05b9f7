"""Hagan's expansions of the SABR model.

Inside the engine a smile's shape is `skew = rho nu` and `curvature = nu^2`. The expansions are smooth in those two,
also at a flat smile, where `rho` has no meaning.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.compiling import inlined, kernel
from riskengine.errors import EngineError
from riskengine.formulas.options import require_positive

_NEGATIVE = (
    "Hagan's SABR expansion gives no positive volatility here: rho^2 nu^2 is too large for the time to expiry. "
    "Check the smile quotes at long expiries."
)


class Expansion(NamedTuple):
    """The terms of Hagan's formula that do not depend on alpha, rho or nu, for an array of options.

    With `z = nu distance/alpha`, the volatility is

    `scale alpha z/x(z) (1 + time (square alpha^2 + cross skew alpha + (2 curvature - 3 skew^2)/24))`.
    """

    scale: Vector
    distance: Vector
    square: Vector
    cross: Vector
    time: Vector

    @classmethod
    def normal(cls, forward: Numbers, strike: Numbers, time: Numbers, beta: float, shift: float = 0.0) -> "Expansion":
        """Return the expansion of the normal volatility. Rates are decimals, `time` is in years, and arrays broadcast.

        At beta 0 the shift plays no part and rates may be negative. Otherwise a shifted forward or strike that is not
        positive raises `EngineError`.
        """
        f, k, t = np.broadcast_arrays(forward, strike, time)
        if beta == 0:
            return cls(np.ones(f.shape), f - k, np.zeros(f.shape), np.zeros(f.shape), t)
        require_positive(f + shift, k + shift)
        mean = np.sqrt((f + shift) * (k + shift))
        log = np.log((f + shift) / (k + shift))
        scale = (k + shift) ** beta * exprel(log) / exprel((1 - beta) * log)
        m = mean ** (1 - beta)
        return cls(scale, (f - k) / mean**beta, -beta * (2 - beta) / (24 * m * m), beta / (4 * m), t)

    @classmethod
    def black(cls, forward: Numbers, strike: Numbers, time: Numbers, beta: float, shift: float = 0.0) -> "Expansion":
        """Return the expansion of the shifted Black volatility, from the same arguments as `normal`.

        A shifted forward or strike that is not positive raises `EngineError`.
        """
        f, k, t = np.broadcast_arrays(forward + shift, strike + shift, time)
        require_positive(f, k)
        m = (f * k) ** ((1 - beta) / 2)
        log = np.log(f / k)
        bend = ((1 - beta) * log) ** 2
        return cls(
            1 / (m * (1 + bend / 24 + bend**2 / 1920)), m * log, (1 - beta) ** 2 / (24 * m * m), beta / (4 * m), t
        )

    def volatility(self, alpha: Numbers, skew: Numbers, curvature: Numbers) -> Vector:
        """Return each option's volatility, or raise `EngineError` if one is not positive."""
        volatility, _ = self.evaluate(alpha, skew, curvature)
        if not np.all(volatility > 0):
            raise EngineError(_NEGATIVE)
        return volatility

    def evaluate(self, alpha: Numbers, skew: Numbers, curvature: Numbers) -> tuple[Vector, Matrix]:
        """Return the volatilities, unchecked, and their derivatives `[3, ...]` to alpha, skew and curvature."""
        results = _each(_evaluate, *self, alpha, skew, curvature)
        return results[0], results[1:]

    def alpha(self, volatility: Numbers, skew: Numbers, curvature: Numbers) -> Vector:
        """Return the smallest alpha that gives this volatility, or NaN if none does, for options at the money."""
        return _each(_alphas, *self, volatility, skew, curvature)[0]


def sabr_black_volatility(
    forward: Numbers, strike: Numbers, time: Numbers, alpha: Numbers, beta: float, rho: Numbers, nu: Numbers,
    shift: float = 0.0,
) -> Vector:  # fmt: skip
    """Return the shifted Black volatility of the SABR model, by Hagan's formula. Arrays broadcast.

    Args:
        forward: The forward, as a decimal.
        strike: The strike, as a decimal.
        time: The years to the expiry.
        alpha: Today's volatility, above zero.
        beta: The exponent of the shifted forward, from 0 to 1.
        rho: The correlation between the forward and its volatility, strictly between -1 and 1.
        nu: The volatility of volatility, zero or more.
        shift: What is added to the forward and the strike, as a decimal.

    Raises:
        EngineError: If alpha, rho or nu is out of range, or a shifted rate or the result is not positive.
    """
    return Expansion.black(forward, strike, time, beta, shift).volatility(*_shape(alpha, rho, nu))


def sabr_normal_volatility(
    forward: Numbers, strike: Numbers, time: Numbers, alpha: Numbers, beta: float, rho: Numbers, nu: Numbers,
    shift: float = 0.0,
) -> Vector:  # fmt: skip
    """Return the normal volatility of the SABR model, by Hagan's formula.

    The arguments and errors are those of `sabr_black_volatility`, except that at beta 0 rates may have any sign.
    """
    return Expansion.normal(forward, strike, time, beta, shift).volatility(*_shape(alpha, rho, nu))


def rho_and_nu(skew: Vector, curvature: Vector) -> tuple[Vector, Vector]:
    """Convert skew and curvature into SABR's usual rho and nu. A flat smile gets rho 0."""
    nu = np.sqrt(curvature)
    return skew / np.where(nu > 0, nu, 1.0), nu


def _shape(alpha: Numbers, rho: Numbers, nu: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """Check alpha, rho and nu, and convert them into alpha, skew and curvature."""
    if not (np.all(np.greater(alpha, 0)) and np.all(np.abs(rho) < 1) and np.all(np.greater_equal(nu, 0))):
        raise EngineError("SABR needs alpha > 0, -1 < rho < 1 and nu >= 0.")
    return alpha, rho * nu, nu * nu


@inlined
def hagan(terms: Vector, alpha: float, skew: float, curvature: float) -> tuple[float, float, float, float]:
    """Return one option's volatility and its derivatives to alpha, skew and curvature, for use within kernels.

    `terms` starts with the five fields of the option's `Expansion`.
    """
    scale = terms[0]
    distance = terms[1]
    square = terms[2]
    cross = terms[3]
    time = terms[4]
    reach = distance / alpha
    u = skew * reach
    w = curvature * reach**2
    ratio, by_u, by_w = _x_over_z(u, w)
    leading = scale * alpha / ratio
    volatility = leading * (1 + time * ((square * alpha + cross * skew) * alpha + (2 * curvature - 3 * skew**2) / 24))
    per_ratio = volatility / ratio
    return (
        volatility,
        (volatility + per_ratio * (u * by_u + 2 * w * by_w)) / alpha
        + leading * time * (2 * square * alpha + cross * skew),
        -per_ratio * by_u * reach + leading * time * (cross * alpha - skew / 4),
        -per_ratio * by_w * reach**2 + leading * time / 12,
    )


@inlined
def solve_alpha(terms: Vector, volatility: float, skew: float, curvature: float) -> float:
    """Return the alpha that gives one at-the-money option this volatility, or NaN, by Newton's method on the cubic.

    `terms` starts with the five fields of the option's `Expansion`.
    """
    time = terms[4]
    target = volatility / terms[0]
    cubic = time * terms[2]
    square = time * terms[3] * skew
    linear = 1 + time * (2 * curvature - 3 * skew**2) / 24
    alpha = target / linear
    for _ in range(50):
        slope = (3 * cubic * alpha + 2 * square) * alpha + linear
        step = (((cubic * alpha + square) * alpha + linear) * alpha - target) / slope
        if abs(step) <= 1e-14 * abs(alpha):
            return alpha if alpha > 0 and slope > 0 else np.nan
        alpha -= step
    return np.nan


@inlined
def _x_over_z(u: float, w: float) -> tuple[float, float, float]:
    """Return Hagan's x(z)/z and its derivatives to `u = rho z` and to `w = z^2`.

    The logarithm in x is written as an inverse hyperbolic tangent, which loses no digits near the money.
    """
    root = np.sqrt(1 - 2 * u + w)
    by_u = 1 / (root * (root + 1 - u))
    if w < 1e-6:
        fourth = (u * u * (35 * u * u - 30 * w) + 3 * w * w) / 40
        series = 1 + u / 2 + (3 * u * u - w) / 6 + u * (5 * u * u - 3 * w) / 8 + fourth
        return series, by_u, -1 / 6 - 3 * u / 8 + (6 * w - 30 * u * u) / 40
    z = np.sqrt(w)
    ratio = 2 * np.arctanh(z / (1 + root)) / z
    return ratio, by_u, (1 / root - ratio - u * by_u) / (2 * w)


def _each(function: Callable[[Matrix], Matrix], *arguments: Numbers) -> Matrix:
    """Apply a kernel to rows of broadcast arguments. Its results lie on a new first axis."""
    rows = np.empty((*np.broadcast(*arguments).shape, len(arguments)))
    for column, argument in enumerate(arguments):
        rows[..., column] = argument
    results = function(rows.reshape(-1, len(arguments)))
    return results.reshape(len(results), *rows.shape[:-1])


@kernel
def _evaluate(rows: Matrix) -> Matrix:
    out = np.empty((4, len(rows)))
    for i in range(len(rows)):
        out[0, i], out[1, i], out[2, i], out[3, i] = hagan(rows[i], rows[i, 5], rows[i, 6], rows[i, 7])
    return out


@kernel
def _alphas(rows: Matrix) -> Matrix:
    out = np.empty((1, len(rows)))
    for i in range(len(rows)):
        out[0, i] = solve_alpha(rows[i], rows[i, 5], rows[i, 6], rows[i, 7])
    return out

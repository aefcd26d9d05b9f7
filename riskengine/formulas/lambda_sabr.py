"""SABR whose volatility reverts to a mean: `da = kappa (theta - a) dt + nu a dZ`."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.blas import one_blas_thread
from riskengine.errors import EngineError
from riskengine.formulas.options import require_positive
from riskengine.formulas.sabr import Expansion, sabr_black_volatility, sabr_normal_volatility

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_SHARES = (1 + _NODES) / 2
_SHARE_WEIGHTS = _WEIGHTS / 2
# Time is cut finer towards both ends, where fast reversion makes the integrands change quickly.
_CUTS = np.array([0, 0.05, 0.95, 1])
_TIMES = (_CUTS[:-1, None] + np.diff(_CUTS)[:, None] * _SHARES).ravel()
_TIME_WEIGHTS = np.outer(np.diff(_CUTS), _SHARE_WEIGHTS).ravel()


def effective_sabr(
    time: Numbers, alpha: Numbers, rho: Numbers, nu: Numbers, kappa: float, theta: Numbers
) -> tuple[Vector, Vector, Vector]:
    """Return the alpha, rho and nu of the plain SABR model with nearly the same smile as lambda-SABR at an expiry.

    Args:
        time: The years to the expiry. It broadcasts with the other arrays.
        alpha: Today's volatility.
        rho: The correlation between the forward and its volatility.
        nu: The volatility of volatility.
        kappa: The rate of mean reversion a year.
        theta: The volatility that is reverted to, in the units of alpha.

    Raises:
        EngineError: If the effective rho would not lie between -1 and 1.
    """
    expiry, a, mean = (np.asarray(each)[..., None] for each in (time, alpha, theta))
    t = expiry * _TIMES
    gap = a - mean

    def integral(values: Matrix) -> Vector:
        return (expiry * values) @ _TIME_WEIGHTS

    decay = np.exp(-kappa * t)
    past, left, left_twice = (
        span * exprel(-rate * span) for rate, span in ((kappa, t), (kappa, expiry - t), (2 * kappa, expiry - t))
    )
    m = mean + gap * decay
    d = mean * left + gap * decay * left_twice
    p = mean**2 * past + 2 * mean * gap * t * decay + gap**2 * decay * past
    v = integral(m * m)
    cross = integral(p * (2 * m * d + m * m * left_twice))
    # Hagan's b and c, per unit of nu and of its square, so that nu may be zero.
    b = 2 * rho * integral(m * m * d) / v**2
    c = 3 * (integral((m * d) ** 2) + 2 * np.square(rho) * cross) / v**3 - 3 * b * b
    if not np.all(c > b * b):
        raise EngineError("these lambda-SABR parameters have no effective SABR model. Bring rho nearer to zero.")
    level = np.sqrt(v / time) * np.exp(np.square(nu) * (integral(m * m * left_twice) / (2 * v) - c * v / 4))
    return level, b / np.sqrt(c), nu * np.sqrt(c * v / time)


@dataclass(frozen=True, slots=True)
class LambdaSabr:
    """A lambda-SABR model, in which the forward moves by `a (forward + shift)^beta dW`.

    Attributes:
        alpha: Today's volatility `a`, above zero.
        beta: The exponent, from 0 to 1.
        rho: The correlation between the forward and its volatility, strictly between -1 and 1.
        nu: The volatility of volatility, zero or more.
        kappa: The rate of mean reversion a year. At zero the model is plain SABR, and `theta` plays no part.
        theta: The volatility that is reverted to, zero or more.
        shift: The shift, as a decimal.

    Raises:
        EngineError: If a parameter is out of its range.
    """

    alpha: float
    beta: float
    rho: float
    nu: float
    kappa: float = 0.0
    theta: float = 0.0
    shift: float = 0.0

    def __post_init__(self) -> None:
        if not (
            self.alpha > 0 and 0 <= self.beta <= 1 and abs(self.rho) < 1 and min(self.nu, self.kappa, self.theta) >= 0
        ):
            raise EngineError("SABR needs alpha > 0, beta from 0 to 1, -1 < rho < 1, and nu, kappa and theta >= 0.")

    def black_volatility(self, forward: Numbers, strike: Numbers, time: Numbers) -> Vector:
        """Return the shifted Black volatility at an expiry in years, by Hagan's formula on `effective_sabr`."""
        alpha, rho, nu = effective_sabr(time, self.alpha, self.rho, self.nu, self.kappa, self.theta)
        return sabr_black_volatility(forward, strike, time, alpha, self.beta, rho, nu, self.shift)

    def normal_volatility(self, forward: Numbers, strike: Numbers, time: Numbers) -> Vector:
        """Return the normal volatility at an expiry in years, by Hagan's formula on `effective_sabr`."""
        alpha, rho, nu = effective_sabr(time, self.alpha, self.rho, self.nu, self.kappa, self.theta)
        return sabr_normal_volatility(forward, strike, time, alpha, self.beta, rho, nu, self.shift)

    def heat_kernel_volatility(self, forward: float, strike: float, time: float) -> float:
        """Return one option's shifted Black volatility, by the heat-kernel expansion after Henry-Labordere.

        It suits short expiries and slow reversion only, and warns if kappa times the years to expiry is above 0.5.

        Raises:
            EngineError: If the shifted forward or strike is not positive. Away from the money, also if nu is zero or
                the expansion's path crosses zero.
        """
        alpha = self.alpha
        beta = self.beta
        rho = self.rho
        nu = self.nu
        f = forward + self.shift
        k = strike + self.shift
        require_positive(f, k)
        if self.kappa * time > 0.5:
            warnings.warn(
                "the heat-kernel formula is unreliable once kappa times the expiry is above 0.5.", stacklevel=2
            )
        if abs(log := np.log(k / f)) < 1e-4:
            plain = Expansion.black(f, k, time, beta)
            reversion = plain._replace(square=plain.square + self.kappa * (self.theta - alpha) / (2 * alpha**3))
            return float(reversion.evaluate(alpha, rho * nu, nu * nu)[0])
        if not nu:
            raise EngineError("the heat-kernel formula needs nu above zero. Use the effective parameters.")
        q = f ** (1 - beta) * log * exprel((1 - beta) * log)
        rho_bar = np.sqrt(1 - rho**2)
        least = np.sqrt(alpha**2 + 2 * rho * nu * alpha * q + (nu * q) ** 2)
        radius = least / rho_bar
        tilt = rho / rho_bar
        distance = np.log((least + nu * q + rho * alpha) / (alpha * (1 + rho))) / nu
        ends = np.array([np.arctan2(alpha * rho_bar, -(nu * q + rho * alpha)), np.arctan2(rho_bar, -rho)])
        angles = ends[0] + (ends[1] - ends[0]) * _SHARES
        along = f ** (1 - beta) + (1 - beta) * (q + radius * (rho_bar * np.cos(angles) + rho * np.sin(angles)) / nu)
        if not (along > 0).all():
            raise EngineError("the heat-kernel formula's path crosses zero. Use the effective parameters.")
        integral = (ends[1] - ends[0]) * (np.cos(angles) + tilt * np.sin(angles)) / along @ _SHARE_WEIGHTS
        g = (
            self.theta / radius * (tilt * np.log(np.tan(ends / 2)) - 1 / np.sin(ends))
            - np.log(np.sin(ends))
            - tilt * ends
        )
        drifts = beta * rho * radius / (2 * nu) * integral + self.kappa / nu**2 * (g[1] - g[0])
        leading = log / distance
        first = np.log(np.sqrt(alpha * least) * (f * k) ** ((beta - 1) / 2) / leading)
        return float(leading * (1 + time * (first + drifts) / distance**2))


@one_blas_thread()
def fit_lambda_sabr(
    forwards: Vector, strikes: Vector, times: Vector, volatilities: Vector, beta: float, shift: float = 0.0
) -> LambdaSabr:
    """Fit one lambda-SABR model to the smiles of several expiries, by least squares.

    Args:
        forwards: Each quote's forward, as a decimal.
        strikes: Each quote's strike, as a decimal.
        times: Each quote's years to expiry.
        volatilities: Each quote's normal volatility, as a decimal.
        beta: The exponent, which is not fitted.
        shift: The shift, which is not fitted.

    Raises:
        EngineError: If there are fewer than three expiries or six quotes, or the search does not converge.
    """
    if len(np.unique(times)) < 3 or len(times) < 6:
        raise EngineError("a lambda-SABR fit needs smiles at three expiries or more.")
    level = float(np.mean(volatilities / (forwards + shift) ** beta))

    def model(x: Vector) -> LambdaSabr:
        return LambdaSabr(level * x[0], beta, x[1], x[2], x[3], level * x[4], shift)

    def errors(x: Vector) -> Vector:
        try:
            return (
                model(x).normal_volatility(forwards, strikes, times) / volatilities.mean()
                - volatilities / volatilities.mean()
            )
        except EngineError:  # the search then takes a shorter step
            return np.full(len(times), np.nan)

    bounds = (0.01, -0.95, 0, 0, 0), (10, 0.95, 5, 10, 10)
    found = least_squares(errors, (1, 0, 0.5, 0.3, 1), bounds=bounds, ftol=1e-12, xtol=1e-12, gtol=1e-12)
    if not found.success:
        raise EngineError("the lambda-SABR fit does not converge. Check the smile quotes.")
    return model(found.x)

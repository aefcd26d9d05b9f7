"""Undiscounted European options by Bachelier's and Black's formulas, and their implied volatilities.

All arguments broadcast. Forwards, strikes and prices are decimals, and `time` is in years. `deviation` is the
volatility times the root of the time. `side` is 1 for a call and -1 for a put.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import erfcx, ndtr

from riskengine.arrays import Numbers, Vector
from riskengine.errors import EngineError

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_CERTAIN = 40.0  # so many deviations out, the normal density is zero in floating point


class OptionValue(NamedTuple):
    """An undiscounted price and its derivatives: `delta` and `gamma` to the forward, and `vega` to the deviation."""

    price: Vector
    delta: Vector
    gamma: Vector
    vega: Vector


def bachelier(forward: Numbers, strike: Numbers, deviation: Numbers, side: Numbers = 1.0) -> OptionValue:
    """Value a call (`side` 1) or put (-1) on a normal forward, whose standard deviation at expiry is `deviation`.

    Raises:
        EngineError: If a deviation is negative or not a number.
    """
    moneyness = np.subtract(forward, strike)
    d = _standardised(moneyness, deviation)
    density = _density(d)
    delta = side * ndtr(side * d)
    return OptionValue(moneyness * delta + deviation * density, delta, _per(density, deviation), density)


def black(forward: Numbers, strike: Numbers, deviation: Numbers, side: Numbers = 1.0) -> OptionValue:
    """Value a call (`side` 1) or put (-1) on a forward whose logarithm has the standard deviation `deviation`.

    For shifted Black, add the shift to the forward and the strike.

    Raises:
        EngineError: If a forward or strike is not positive, or a deviation is negative or not a number.
    """
    require_positive(forward, strike)
    d = _standardised(np.log(np.divide(forward, strike)), deviation) + 0.5 * deviation
    density = _density(d)
    delta = side * ndtr(side * d)
    price = forward * delta - side * strike * ndtr(side * (d - deviation))
    return OptionValue(price, delta, _per(density, forward * deviation), forward * density)


def implied_normal_volatility(
    price: Numbers, forward: Numbers, strike: Numbers, time: Numbers, side: Numbers = 1.0
) -> Vector:
    """Return the normal volatility at which `bachelier` gives an undiscounted price, or zero at intrinsic value.

    Raises:
        EngineError: If a price is below the intrinsic value, or above it when `time` has run out.
    """
    distance = np.abs(np.subtract(forward, strike))
    value = _time_value(price, forward, strike, side)
    far = (distance > 1e-8 * value) & (value > 0)
    # With x the distance in deviations, the time value per distance is a function of x alone.
    target = np.log(np.where(far, value, 1.0)) - np.log(np.where(far, distance, 1.0))
    log_x = np.interp(-target, _TABLE, _LOG_DISTANCES)
    for _ in range(3):
        found, slope = _log_value_per_distance(log_x)
        log_x = log_x - (found - target) / slope
    return _volatility(np.where(far, distance * np.exp(-log_x), (value + 0.5 * distance) * ROOT_TWO_PI), value, time)


def _log_value_per_distance(log_x: Vector) -> tuple[Vector, Vector]:
    """Return `ln(time value / |forward - strike|)` at x deviations from the money, and its derivative to `ln x`."""
    x = np.exp(log_x)
    rest = 1 - 0.5 * ROOT_TWO_PI * x * erfcx(x / np.sqrt(2))
    return np.log(rest / ROOT_TWO_PI) - log_x - 0.5 * x * x, -1 / rest


_LOG_DISTANCES = np.linspace(-20, np.log(_CERTAIN), 800)
_TABLE = -_log_value_per_distance(_LOG_DISTANCES)[0]


def implied_black_volatility(
    price: Numbers, forward: Numbers, strike: Numbers, time: Numbers, side: Numbers = 1.0
) -> Vector:
    """Return the volatility at which `black` gives an undiscounted price, or zero at intrinsic value.

    Raises:
        EngineError: If a forward or strike is not positive, or no volatility gives the price.
    """
    require_positive(forward, strike)
    low = np.minimum(forward, strike)
    high = np.maximum(forward, strike)
    value = _time_value(price, forward, strike, side)
    if np.any(value >= low):
        raise EngineError(
            "the price is above what any Black volatility gives. Use a larger shift or normal volatility."
        )
    root = find_root(lambda x, f, k, v: black(f, k, x).price - v, (0.0, _CERTAIN), args=(low, high, value))
    return _volatility(root.x, value, time)


def require_positive(forward: Numbers, strike: Numbers) -> None:
    """Raise `EngineError` unless every forward and strike, which already include any shift, is positive."""
    if (lowest := min(np.min(forward, initial=1.0), np.min(strike, initial=1.0))) <= 0:
        raise EngineError(
            f"a forward or strike is {lowest:.4%} with its shift added, and a lognormal formula needs it positive. "
            "Use a larger shift or normal volatilities."
        )


def _standardised(moneyness: Numbers, deviation: Numbers) -> Vector:
    """Return the moneyness in deviations, limited to `_CERTAIN` either way so that a deviation may be zero."""
    if not np.all(np.greater_equal(deviation, 0)):
        raise EngineError("a volatility or a time to expiry is negative or not a number.")
    limit = np.sign(moneyness) * _CERTAIN
    return np.where(np.abs(moneyness) < _CERTAIN * deviation, _per(moneyness, deviation), limit)


def _density(d: Vector) -> Vector:
    return np.exp(-0.5 * d * d) / ROOT_TWO_PI


def _per(value: Numbers, scale: Numbers) -> Vector:
    """Return `value / scale`, or zero where the scale is zero because nothing is uncertain."""
    return value / np.where(np.greater(scale, 1e-300), scale, np.inf)


def _time_value(price: Numbers, forward: Numbers, strike: Numbers, side: Numbers) -> Vector:
    intrinsic = np.maximum(side * np.subtract(forward, strike), 0)
    value = price - intrinsic
    rounding = 4 * np.finfo(float).eps * np.maximum(np.abs(forward), np.abs(strike)) * (intrinsic > 0)
    if not np.all(value >= -rounding):
        raise EngineError("the price is below the option's intrinsic value, so no volatility gives it.")
    return np.where(value > rounding, value, 0.0)


def _volatility(deviation: Vector, time_value: Vector, time: Numbers) -> Vector:
    if np.any((time_value > 0) & np.less_equal(time, 0)):
        raise EngineError("the option has expired but its price is above intrinsic value, so no volatility gives it.")
    return _per(np.where(time_value > 0, deviation, 0.0), np.sqrt(time))

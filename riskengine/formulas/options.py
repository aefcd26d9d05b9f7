"""Undiscounted European options.

`deviation` is volatility times the root of time; `side` is 1 for a call, -1 for a put.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from riskengine.arrays import Numbers, Vector
from riskengine.errors import EngineError

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_CERTAIN = 40.0  # so many deviations out, the normal density is zero in floating point


class OptionValue(NamedTuple):
    """A price and its derivatives: `delta` and `gamma` to the forward, `vega` to the deviation."""

    price: Vector
    delta: Vector
    gamma: Vector
    vega: Vector


def bachelier(forward: Numbers, strike: Numbers, deviation: Numbers, side: Numbers = 1.0) -> OptionValue:
    moneyness = np.subtract(forward, strike)
    d = _standardised(moneyness, deviation)
    density, delta = _density(d), side * ndtr(side * d)
    return OptionValue(moneyness * delta + deviation * density, delta, _per(density, deviation), density)


def black(forward: Numbers, strike: Numbers, deviation: Numbers, side: Numbers = 1.0) -> OptionValue:
    """For shifted Black, add the shift to the forward and the strike."""
    require_positive(forward, strike)
    d = _standardised(np.log(np.divide(forward, strike)), deviation) + 0.5 * deviation
    density, delta = _density(d), side * ndtr(side * d)
    price = forward * delta - side * strike * ndtr(side * (d - deviation))
    return OptionValue(price, delta, _per(density, forward * deviation), forward * density)


def implied_normal_volatility(
    price: Numbers, forward: Numbers, strike: Numbers, time: Numbers, side: Numbers = 1.0
) -> Vector:
    distance = np.abs(np.subtract(forward, strike))
    value = _time_value(price, forward, strike, side)
    # The time value is below that at the money, and by convexity not by more than half the distance.
    bracket = (0.5 * value * ROOT_TWO_PI, 2 * (value + 0.5 * distance) * ROOT_TWO_PI)
    root = find_root(lambda x, k, v: bachelier(0.0, k, x).price - v, bracket, args=(distance, value))
    return _volatility(root.x, value, time)


def implied_black_volatility(
    price: Numbers, forward: Numbers, strike: Numbers, time: Numbers, side: Numbers = 1.0
) -> Vector:
    require_positive(forward, strike)
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    value = _time_value(price, forward, strike, side)
    if np.any(value >= low):
        raise EngineError(
            "the price is above what any Black volatility gives. Use a larger shift or normal volatility."
        )
    root = find_root(lambda x, f, k, v: black(f, k, x).price - v, (0.0, _CERTAIN), args=(low, high, value))
    return _volatility(root.x, value, time)


def require_positive(forward: Numbers, strike: Numbers) -> None:
    if (lowest := min(np.min(forward, initial=1.0), np.min(strike, initial=1.0))) <= 0:
        raise EngineError(
            f"a forward or strike is {lowest:.4%} with its shift added, and a lognormal formula needs it positive. "
            "Use a larger shift or normal volatilities."
        )


def _standardised(moneyness: Numbers, deviation: Numbers) -> Vector:
    if not np.all(np.greater_equal(deviation, 0)):
        raise EngineError("a volatility or a time to expiry is negative or not a number.")
    limit = np.sign(moneyness) * _CERTAIN
    return np.where(np.abs(moneyness) < _CERTAIN * deviation, _per(moneyness, deviation), limit)


def _density(d: Vector) -> Vector:
    return np.exp(-0.5 * d * d) / ROOT_TWO_PI


def _per(value: Numbers, scale: Numbers) -> Vector:
    """The quotient, or zero where nothing is uncertain."""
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

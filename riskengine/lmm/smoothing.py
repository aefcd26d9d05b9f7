"""A swaption matrix for a market with few quotes, after Moodliyar.

Historical volatilities stand in where there is no quote, and a smooth form is fitted through both. The form has 16
parameters and many minima, so a fit stays near an anchor. Only the form's values mean anything, not its parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.blas import one_blas_thread

_PULL = 1e-2  # the root of the weight of a parameter's relative distance from the anchor
# The positions of the parameters in which the form is linear, and of the others, which `_LOW` and `_HIGH` bound.
_LINEAR = [0, 2, 3, 4, 7, 12, 13]
_OTHERS = [1, 6, 14, 5, 8, 9, 10, 11, 15]
_LOW = np.r_[[0.0] * 3, [-3.0] * 6]
_HIGH = np.r_[[60.0] * 3, [3.0] * 6]
_STARTS = 6


class Points(NamedTuple):
    """The points that the form is fitted to. Each array has one entry a point.

    Attributes:
        expiries: Option expiries, in years.
        tenors: Swap tenors, in years.
        volatilities: Shifted Black volatilities, as decimals.
        weights: The relative weights of the squared errors.
    """

    expiries: Vector
    tenors: Vector
    volatilities: Vector
    weights: Vector

    def with_quotes(self, quotes: "Points") -> "Points":
        """Return these points followed by the quotes, less any point that a quote falls on."""
        same = (np.abs(self.expiries[:, None] - quotes.expiries) < 0.05) & (self.tenors[:, None] == quotes.tenors)
        return Points(*(np.append(own[~same.any(axis=1)], new) for own, new in zip(self, quotes, strict=True)))

    @property
    def scales(self) -> Vector:
        """The factors that turn the errors' sum of squares into their weighted mean square."""
        return np.sqrt(self.weights / self.weights.sum())


def historical_volatilities(forwards: Matrix, years: float, expiries: Ints, tenors: Ints, shift: float) -> Vector:
    """Return the realised yearly volatility of `ln(swap rate + shift)` for each of some forward swaps.

    Args:
        forwards: The history `[date, forward]` of yearly forward rates, as decimals.
        years: The time from the first date to the last.
        expiries: The year in which each swap starts.
        tenors: Each swap's length in whole years.
        shift: The model's shift, as a decimal.
    """
    bonds = np.cumprod(np.column_stack([np.ones(len(forwards)), 1 / (1 + forwards)]), axis=1)
    annuities = np.cumsum(bonds, axis=1)
    rates = (bonds[:, expiries] - bonds[:, expiries + tenors]) / (
        annuities[:, expiries + tenors] - annuities[:, expiries]
    )
    changes = np.diff(np.log(rates + shift), axis=0)
    return changes.std(axis=0, ddof=1) * np.sqrt(len(changes) / years)


def form(x: Matrix, expiries: Vector, tenors: Vector) -> Matrix:
    """Return the form's volatility at each pair of expiry and tenor, in years.

    `x` has the 16 parameters on its first axis. Any further axes broadcast with the points.
    """
    m = expiries
    t = tenors
    by_expiry = (x[0] * m ** x[9] + x[3]) * np.exp(-x[1] * m ** x[10])
    mixed = t ** x[5] / (x[4] * m) + x[7] + (x[12] * m ** x[8] + x[13]) * np.exp(-x[14] * m ** x[15])
    return x[2] + by_expiry + mixed * np.exp(-x[6] * t ** x[11])


def form_jacobian(x: Vector, expiries: Vector, tenors: Vector) -> Matrix:
    """Return the derivatives `[point, parameter]` of `form`, which complex steps make exact."""
    return form((x[:, None] + 1e-30j * np.eye(16))[:, :, None], expiries, tenors).imag.T * 1e30


@one_blas_thread()
def find_anchor(points: Points, seed: int = 0) -> Vector:
    """Return 16 parameters that fit the points well, as an anchor for `smooth`.

    They are the best of several searches from random starts, which follow from `seed`. A search runs over the nine
    parameters in which the form is not linear, and solves for the other seven.
    """

    def solved(others: Vector) -> tuple[Vector, Vector]:
        x = np.zeros((16, 7, 1))
        x[_OTHERS] = others[:, None, None]
        x[_LINEAR, range(7)] = 1.0
        x[4] = np.where(x[4] == 0, np.inf, x[4])  # the form is linear in its inverse
        # A slight ridge, because terms that nearly cancel would swing wildly between the points.
        system = np.vstack([(form(x, points.expiries, points.tenors) * points.scales).T, 1e-4 * np.eye(7)])
        wanted = np.append(points.volatilities * points.scales, np.zeros(7))
        linear = np.linalg.lstsq(system, wanted, rcond=None)[0].astype(np.float64)
        return linear, system @ linear - wanted

    generator = np.random.default_rng(seed)
    starts = np.hstack([generator.uniform(0.05, 2, (_STARTS, 3)), generator.uniform(-1, 1, (_STARTS, 6))])
    searches = [
        least_squares(lambda o: 100 * solved(o)[1], start, bounds=(_LOW, _HIGH), max_nfev=60) for start in starts
    ]
    x = np.empty(16)
    best = min(searches, key=lambda search: search.cost).x
    x[_OTHERS] = best
    x[_LINEAR] = solved(best)[0]
    x[4] = 1 / x[4] if abs(x[4]) > 1e-9 else 1e9
    return x


@one_blas_thread()
def smooth(points: Points, anchor: Vector) -> Vector:
    """Return the parameters with the least weighted mean square error, plus a small cost for leaving the anchor."""
    sizes = np.maximum(np.abs(anchor), 1)
    with np.errstate(all="ignore"):  # a trial may overflow, and is then rejected
        found = least_squares(
            lambda y: _errors(points, anchor, anchor + sizes * y), np.zeros(16),
            lambda y: _jacobian(points, anchor, anchor + sizes * y) * sizes, ftol=1e-15, xtol=1e-15, gtol=1e-15,
        )  # fmt: skip
    return anchor + sizes * found.x


def smoothing_slopes(points: Points, anchor: Vector, x: Vector) -> Matrix:
    """Return the derivatives `[parameter, point]` of `x = smooth(points, anchor)` to the points' volatilities."""

    def gradient(at: Vector) -> Vector:
        return _errors(points, anchor, at) @ _jacobian(points, anchor, at)

    steps = 1e-7 * np.maximum(np.abs(anchor), 1)
    hessian = np.column_stack([gradient(x + step) - gradient(x - step) for step in np.diag(steps)]) / (2 * steps)
    return np.linalg.solve(hessian, _jacobian(points, anchor, x)[:-16].T * points.scales).astype(np.float64)


def _errors(points: Points, anchor: Vector, x: Vector) -> Vector:
    misses = points.scales * (form(x, points.expiries, points.tenors) - points.volatilities)
    return np.append(misses, _PULL * (x - anchor) / np.maximum(np.abs(anchor), 1))


def _jacobian(points: Points, anchor: Vector, x: Vector) -> Matrix:
    misses = points.scales[:, None] * form_jacobian(x, points.expiries, points.tenors)
    return np.vstack([misses, np.diag(_PULL / np.maximum(np.abs(anchor), 1))])

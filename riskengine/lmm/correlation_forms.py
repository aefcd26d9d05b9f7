"""Parametric correlations between forwards that fix a year apart, and their fits to a matrix.

In the formulas, `i` and `j` number the forwards from 1 to `m`. The `sc` forms are Schoenmakers and Coffey's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from riskengine.arrays import Matrix, Vector
from riskengine.blas import one_blas_thread
from riskengine.errors import EngineError
from riskengine.lmm.rank import require_correlation


def _exponential(i: Matrix, j: Matrix, m: int, floor: float, decay: float) -> Matrix:
    return floor + (1 - floor) * np.exp(-decay * np.abs(i - j))


def _rebonato_1999(i: Matrix, j: Matrix, m: int, floor: float, alpha: float, beta: float) -> Matrix:
    return floor + (1 - floor) * np.exp(np.minimum(-np.abs(i - j) * (beta - alpha * (np.maximum(i, j) - 1)), 9))


def _rebonato_2005(i: Matrix, j: Matrix, m: int, floor: float, decay: float, fading: float) -> Matrix:
    return floor + (1 - floor) * np.exp(-decay * np.exp(-fading * np.minimum(i, j)) * np.abs(i - j))


def _sc2(i: Matrix, j: Matrix, m: int, floor: float, eta: float) -> Matrix:
    bend = (i * i + j * j + i * j - 3 * (m - 1) * (i + j) + 2 * m * m - m - 4) / ((m - 2) * (m - 3))
    return np.exp(-np.abs(i - j) / (m - 1) * (eta * bend - np.log(floor)))


def _sc3(i: Matrix, j: Matrix, m: int, alpha1: float, alpha2: float, beta: float) -> Matrix:
    squares = i * i + j * j + i * j
    first = squares - 3 * (m - 1) * (i + j) + 3 * m * m - 6 * m + 2
    second = squares - 6 * (i + j) - 3 * m * m + 15 * m - 7
    return np.exp(np.minimum(-np.abs(i - j) * (beta + (alpha1 * first - alpha2 * second) / (6 * m - 18)), 9))


def _sc_linear(i: Matrix, j: Matrix, m: int, floor: float, zeta: float) -> Matrix:
    return np.exp(-np.abs(i - j) / (m - 1) * (zeta * (m + 1 - i - j) / (m - 2) - np.log(floor)))


@dataclass(frozen=True, slots=True)
class Form:
    """A parametric form of correlation.

    Attributes:
        entries: The formula, as a function of `i`, `j`, `m` and then the parameters.
        ranges: The lowest, usual and highest value of each parameter by name, as the searches see it.
        capped: Whether the searches see the second parameter as a share of its limit, which is `-ln(floor)`.
    """

    entries: Callable[..., Matrix]
    ranges: dict[str, tuple[float, float, float]]
    capped: bool = False

    def matrix(self, size: int, *parameters: float) -> Matrix:
        """Return the correlation matrix of `size` forwards, or raise `EngineError` if the parameters give none."""
        return require_correlation(self.unchecked(size, *parameters))

    def unchecked(self, size: int, *parameters: float) -> Matrix:
        """Return the formula's matrix, which may be no correlation. A `size` below four raises `EngineError`."""
        if size < 4:
            raise EngineError("a parametric correlation needs four forwards or more.")
        places = np.arange(1.0, size + 1)
        return self.entries(places[:, None], places, size, *parameters)

    def parameters(self, searched: Vector) -> Vector:
        """Convert the values that a search sees into the formula's parameters."""
        return searched * (1, -np.log(searched[0])) if self.capped else searched

    @property
    def box(self) -> Matrix:
        """The `ranges` as an array `[3, parameter]`, whose rows are the lowest, the usual and the highest values."""
        return np.array(list(self.ranges.values())).T


_FLOOR = 1e-4, 0.4, 1 - 1e-4
_SHARE = 0.0, 0.5, 1.0
FORMS = {
    "exponential": Form(_exponential, {"floor": (0.0, 0.4, 1.0), "decay": (0.0, 0.1, 3.0)}),
    "rebonato_1999": Form(
        _rebonato_1999, {"floor": (-1.0, 0.3, 1.0), "alpha": (-0.1, 0.0, 0.1), "beta": (0.0, 0.2, 3.0)}
    ),
    "rebonato_2005": Form(
        _rebonato_2005, {"floor": (0.0, 0.4, 1.0), "decay": (0.0, 0.2, 3.0), "fading": (-0.5, 0.0, 0.5)}
    ),
    "sc2": Form(_sc2, {"floor": _FLOOR, "eta": _SHARE}, capped=True),
    "sc3": Form(_sc3, {"alpha1": (-1.0, 0.0, 1.0), "alpha2": (-1.0, 0.0, 1.0), "beta": (0.0, 0.03, 3.0)}),
    "sc_linear": Form(_sc_linear, {"floor": _FLOOR, "zeta": _SHARE}, capped=True),
}


@one_blas_thread()
def fit_form(form: Form, target: Matrix, how: Literal["absolute", "relative", "pivots"] = "absolute") -> Vector:
    """Fit a parametric form to a correlation matrix.

    Args:
        form: One of `FORMS`.
        target: The correlations `[forward, forward]` to fit.
        how: By least squares of the "absolute" or the "relative" errors, or exactly through the "pivots".

    Returns:
        The parameters, in the order of `form.ranges`. They may give no valid correlation, which `Form.matrix` checks.

    Raises:
        EngineError: If no parameters match the pivots, if a relative fit meets a correlation of zero, or if a
            least-squares fit has fewer than four forwards.
    """
    size = len(target)
    if how == "pivots":
        return through_pivots(form, size, target[0, 1], target[0, -1], target[-2, -1])
    if how == "relative" and not target.all():
        raise EngineError("a correlation of zero has no relative error. Fit by absolute errors.")
    scale = target if how == "relative" else 1.0
    return _search(form, lambda parameters: ((form.unchecked(size, *parameters) - target) / scale).ravel())[0]


def through_pivots(form: Form, size: int, first: float, corner: float, last: float) -> Vector:
    """Return the parameters at which a form matches two or three entries of a correlation matrix exactly.

    Args:
        form: One of `FORMS`.
        size: The number of forwards.
        first: The correlation between the first two forwards.
        corner: The correlation between the first forward and the last.
        last: The correlation between the last two forwards. A form with two parameters ignores it.

    Raises:
        EngineError: If no parameters within the form's ranges match them.
    """
    count = len(form.ranges)
    rows, columns = np.array([[1.0, 1, size - 1], [2, size, size]])[:, :count]
    parameters, errors = _search(form, lambda p: form.entries(rows, columns, size, *p) - (first, corner, last)[:count])
    if np.abs(errors).max() > 1e-7:
        raise EngineError(f"no parameters match the pivots {first:.4f}, {corner:.4f} and {last:.4f}.")
    return parameters


def _search(form: Form, errors: Callable[[Vector], Vector]) -> tuple[Vector, Vector]:
    """Minimise the squared `errors` within the form's ranges. Return the parameters and the errors that remain."""
    low, usual, high = form.box
    found = least_squares(
        lambda x: errors(form.parameters(x)),
        usual,
        bounds=(low, high),
        x_scale="jac",
        ftol=1e-13,
        xtol=1e-13,
        gtol=1e-13,
    )
    return form.parameters(found.x), found.fun

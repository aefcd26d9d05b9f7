"""Parametric shapes of volatility, and parametric families of correlation factors.

Each maps any real unknowns to a valid member, so a search needs no bounds and its optimum is a zero of the gradient.
"""

from collections.abc import Callable
from functools import wraps
from typing import Protocol

import numpy as np
from scipy.special import expit, lambertw, logit

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.lmm.correlation_forms import FORMS
from riskengine.lmm.model import Parameter
from riskengine.lmm.rank import aligned, factors_from_angles, reduce_by_zeroing

_LAG_KNOTS = np.array([0.0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 60])
# Three years apart or more, so that the angles of neighbouring forwards differ by under pi/3.
_ANGLE_KNOTS = np.array([0.0, 3, 6, 10, 15, 20, 30, 60])
_ABCD_ALIASES = {"left": "time_to_fixing", "slope": "a", "decay": "b", "long": "c", "excess": "d"}


def _with_aliases(function: Callable[..., Vector]) -> Callable[..., Vector]:
    """Let a function take its keyword arguments by their `_ABCD_ALIASES` too."""
    return wraps(function)(lambda *args, **named: function(*args, **{_ABCD_ALIASES.get(k, k): named[k] for k in named}))


@_with_aliases
def abcd(time_to_fixing: Numbers, a: float, b: float, c: float, d: float) -> Vector:
    """Return the volatility `(a u + d) exp(-b u) + c`, in Brigo and Mercurio's letters.

    Args:
        time_to_fixing: The years `u` that are left until the forward fixes. Its alias is `left`.
        a: The slope of the linear term. Its alias, and its name among stored parameters, is `slope`.
        b: The rate of decay a year, or `decay`.
        c: The volatility long before the fixing, or `long`.
        d: The volatility at the fixing less `c`, or `excess`.
    """
    return (a * time_to_fixing + d) * np.exp(-b * np.asarray(time_to_fixing)) + c


class Shape(Protocol):
    """A forward's volatility, as a function of calendar time, the time to its fixing and some unknowns."""

    @property
    def stiffness(self) -> Numbers:
        """The relative strength with which a fit pulls each unknown towards its `start`."""

    def start(self, level: float) -> Vector:
        """Return the unknowns of a usual shape whose volatility is around `level`."""

    def values(self, unknowns: Vector, time: Matrix, left: Matrix) -> Matrix:
        """Return the volatilities at calendar times `time` with `left` years to the fixing, in the shape of `left`."""

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List the parameters that the unknowns stand for, as the `parameters` table stores them."""


class Abcd:
    """The `Shape` of the function `abcd`, which depends only on the time to fixing and is kept positive."""

    stiffness: Numbers = 1.0

    def start(self, level: float) -> Vector:
        """Return the unknowns of a humped curve that starts at the volatility `level`."""
        return np.log([1.5 * level, 0.5, 0.8 * level, level])

    def natural(self, unknowns: Vector) -> dict[str, float]:
        """Convert the first four unknowns into the `slope`, `decay`, `long` and `excess` that are `abcd`'s a to d.

        The unknowns are the logarithms of: the slope's margin above the slope at which the curve would dip to zero, the
        decay, the volatility long before the fixing, and the volatility at the fixing.
        """
        margin, decay, long, short = np.exp(unknowns[:4])
        lowest = -long * decay * np.exp(1 + lambertw((short / long - 1) / np.e).real)
        return {"slope": lowest + margin, "decay": decay, "long": long, "excess": short - long}

    def values(self, unknowns: Vector, time: Matrix, left: Matrix) -> Matrix:
        """Return the volatilities with `left` years to the fixing. Calendar time plays no part."""
        return abcd(left, **self.natural(unknowns))

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List the four `natural` parameters, under the model `abcd`."""
        return [Parameter("abcd", name, value) for name, value in self.natural(unknowns).items()]


class AbcdInTime(Abcd):
    """The `Abcd` shape times one plus three damped sine waves in calendar time, whose amplitudes sum to under one.

    The waves have one, two and three half-periods within `horizon` years. The four unknowns of `Abcd` are followed by
    the logarithm of the damping, and by the waves' three sine and three cosine coefficients.
    """

    stiffness = np.r_[[1.0] * 4, [30.0] * 7]  # quotes can hardly tell waves in time from a hump

    def __init__(self, horizon: float) -> None:
        self.horizon = horizon

    def start(self, level: float) -> Vector:
        """Return the unknowns of `Abcd.start`, with waves of no amplitude."""
        return np.concatenate([super().start(level), [np.log(0.1)], np.zeros(6)])

    def values(self, unknowns: Vector, time: Matrix, left: Matrix) -> Matrix:
        """Return the volatilities at calendar times `time` with `left` years to the fixing."""
        amplitudes, phases = self._waves(unknowns)
        waves = np.sin(np.pi / self.horizon * time[..., None] * np.arange(1, 4) + phases) @ amplitudes
        return super().values(unknowns, time, left) * (1 + np.exp(-np.exp(unknowns[4]) * time) * waves)

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List the `abcd` parameters, the damping, the horizon, and each wave's amplitude and phase."""
        own = {"damping": np.exp(unknowns[4]), "horizon": self.horizon}
        for name, values in zip(("amplitude", "phase"), self._waves(unknowns), strict=True):
            own |= {f"{name}_{number}": value for number, value in enumerate(values, 1)}
        return super().parameters(unknowns) + [Parameter("abcd", name, value) for name, value in own.items()]

    def _waves(self, unknowns: Vector) -> tuple[Vector, Vector]:
        """Return the three amplitudes and the three phases."""
        sines, cosines = unknowns[5:].reshape(2, 3) / np.sqrt(1 + 3 * unknowns[5:] @ unknowns[5:])
        return np.hypot(sines, cosines), np.arctan2(cosines, sines)


class Separable:
    """A `Shape` with one volatility for each whole number of years to the fixing, log-linear between knots.

    The unknowns are the logarithms of the volatilities at the knots, which cover `horizon` yearly forwards.
    """

    stiffness = 8.0  # with less, the knots zigzag against the forwards' scales

    def __init__(self, horizon: float) -> None:
        self.knots = _LAG_KNOTS[: np.searchsorted(_LAG_KNOTS, horizon - 1) + 1]

    def start(self, level: float) -> Vector:
        """Return the unknowns of a flat volatility of `level`."""
        return np.full(len(self.knots), np.log(level))

    def values(self, unknowns: Vector, time: Matrix, left: Matrix) -> Matrix:
        """Return the volatilities with `left` years to the fixing, rounded down. Calendar time plays no part."""
        return np.exp(np.interp(np.arange(left.max() + 1), self.knots, unknowns))[left.astype(np.int64)]

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List the volatility at each knot."""
        return [Parameter("separable", "volatility", np.exp(unknowns), tuple((None, knot) for knot in self.knots))]


def find_shape(name: str, horizon: float) -> Shape:
    """Return the shape "abcd", "abcd_time" or "separable", for forwards that cover `horizon` years."""
    return {"abcd": Abcd(), "abcd_time": AbcdInTime(horizon), "separable": Separable(horizon)}[name]  # type: ignore[return-value]


class Family(Protocol):
    """A family of correlations, which gives factor loadings as a function of some unknowns."""

    @property
    def start(self) -> Vector:
        """The unknowns of a usual correlation."""

    def factors(self, unknowns: Vector) -> Matrix:
        """Return loadings `[forward, factor]` with unit rows, or raise `EngineError` if they are not valid."""

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List the parameters that the unknowns stand for, as the `parameters` table stores them."""


class GivenFactors:
    """The `Family` with no unknowns, whose only member is the given factor loadings `[forward, factor]`."""

    start = np.empty(0)

    def __init__(self, factors: Matrix) -> None:
        self._factors = factors

    def factors(self, unknowns: Vector) -> Matrix:
        """Return the given factor loadings."""
        return self._factors

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List no parameters, since nothing is fitted."""
        return []


class FormFactors:
    """The `Family` of the form `FORMS[name]` for `count` forwards, reduced to `rank` factors by zeroing.

    Each unknown is the logit of a parameter's position within its range.
    """

    def __init__(self, name: str, count: int, rank: int) -> None:
        self.name = name
        self.count = count
        self.rank = rank
        self.low, usual, self.high = FORMS[name].box
        self.start = logit((usual - self.low) / (self.high - self.low))

    def factors(self, unknowns: Vector) -> Matrix:
        """Return the form's loadings `[forward, factor]`, or raise `EngineError` if it gives no correlation matrix."""
        return reduce_by_zeroing(FORMS[self.name].unchecked(self.count, *self._natural(unknowns)), self.rank)

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List the form's parameters, under the form's name."""
        named = zip(FORMS[self.name].ranges, self._natural(unknowns), strict=True)
        return [Parameter(self.name, name, value) for name, value in named]

    def _natural(self, unknowns: Vector) -> Vector:
        return FORMS[self.name].parameters(self.low + (self.high - self.low) * expit(unknowns))


class AngleFactors:
    """The `Family` of rank two for `count` forwards, whose angles lie between 0 and pi and are linear between knots."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.knots = _ANGLE_KNOTS[: np.searchsorted(_ANGLE_KNOTS, count - 1) + 1]
        self.start = np.linspace(-0.6, 0.6, len(self.knots))

    def factors(self, unknowns: Vector) -> Matrix:
        """Return the factor loadings `[forward, 2]` of the interpolated angles."""
        return aligned(factors_from_angles(np.interp(np.arange(self.count), self.knots, np.pi * expit(unknowns))))

    def parameters(self, unknowns: Vector) -> list[Parameter]:
        """List the angle at each knot, in radians."""
        return [Parameter("angles", "angle", np.pi * expit(unknowns), tuple((knot, 1) for knot in self.knots))]

"""The correlation between yearly forwards: estimated from past curves, or a default where there are too few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskengine.arrays import BASIS_POINT, Matrix, Vector
from riskengine.errors import EngineError
from riskengine.market.curve import Curve

MIN_CHANGES = 60
DEFAULT_FLOOR = 0.5
DEFAULT_DECAY = 0.1
_LEAST_DAILY_DEVIATION = (
    0.3 * BASIS_POINT
)  # a daily deviation below this is the calendar rolling, not the market moving


@dataclass(frozen=True, slots=True, eq=False)
class Correlation:
    """A correlation matrix before its rank is reduced.

    Attributes:
        matrix: The correlations `[forward, forward]`.
        changes: The number of daily changes that it is estimated from, or zero for the parametric default.
    """

    matrix: Matrix
    changes: int

    @property
    def component_shares(self) -> Vector:
        """Each principal component's share of the variance, largest first."""
        return np.linalg.eigvalsh(self.matrix)[::-1] / len(self.matrix)


def exponential_correlation(times: Vector, floor: float, decay: float) -> Matrix:
    """Return `floor + (1 - floor) exp(-decay |s - t|)` for each pair of `times`, which are in years."""
    return floor + (1 - floor) * np.exp(-decay * np.abs(times[:, None] - times))


def yearly_forwards(curve: Curve, count: int, start: float = 0.0) -> Vector:
    """Return the simple forward rates of `count` periods of 365 days, from `start` years after the curve's date."""
    return np.expm1(-np.diff(curve.log_projection(start + np.arange(count + 1.0))))


def require_above_shift(forwards: Matrix, shift: float) -> None:
    """Raise `EngineError` unless every forward rate is positive once the shift is added."""
    if forwards.min() + shift <= 0:
        raise EngineError(
            f"a forward rate of {forwards.min():.2%} is out of reach of the LMM with a shift of {shift:.2%}. "
            "Raise lmm.shift, or check the curve quotes of this date and of the correlation's window."
        )


def past_forwards(curves: Sequence[Curve], count: int, shift: float) -> Matrix | None:
    """Return the history `[date, forward]` of `count` forward rates, from curves in the order of their dates.

    The periods are yearly as seen from the last curve, and keep their calendar dates on the earlier ones. The result is
    None if there are fewer than `MIN_CHANGES` daily changes, or if the rates do not move.

    Raises:
        EngineError: If a past forward is not above minus the shift.
    """
    if len(curves) <= MIN_CHANGES:
        return None
    last = curves[-1].day
    forwards = np.array([yearly_forwards(curve, count, (last - curve.day).days / 365) for curve in curves])
    require_above_shift(forwards, shift)
    deviations = np.diff(forwards, axis=0).std(axis=0)
    return forwards if np.median(deviations) > _LEAST_DAILY_DEVIATION and deviations.min() > 1e-12 else None


def estimate_correlation(curves: Sequence[Curve], count: int, shift: float) -> Correlation:
    """Estimate the correlation of daily changes in `ln(forward + shift)`, for `count` yearly forwards.

    Where the curves give no `past_forwards`, the result is the default `exponential_correlation`.
    """
    if (forwards := past_forwards(curves, count, shift)) is None:
        return Correlation(exponential_correlation(np.arange(count, dtype=np.float64), DEFAULT_FLOOR, DEFAULT_DECAY), 0)
    changes = np.diff(np.log(forwards + shift), axis=0)
    return Correlation(np.atleast_2d(np.corrcoef(changes, rowvar=False)), len(changes))

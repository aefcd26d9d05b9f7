"""Correlation between yearly forwards: from history, or from a parametric form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskengine.arrays import BASIS_POINT, Matrix, Vector
from riskengine.errors import EngineError
from riskengine.market.curve import Curve

MIN_CHANGES = 60
DEFAULT_FLOOR = 0.5
DEFAULT_DECAY = 0.1
_STILL = 0.3 * BASIS_POINT  # a daily deviation below this is the calendar rolling, not the market moving


@dataclass(frozen=True, slots=True, eq=False)
class Correlation:
    """A full-rank matrix, and the number of daily changes behind it: zero for the parametric default."""

    matrix: Matrix
    changes: int

    @property
    def component_shares(self) -> Vector:
        """Each principal component's share of the variance, largest first."""
        return np.linalg.eigvalsh(self.matrix)[::-1] / len(self.matrix)


def exponential_correlation(times: Vector, floor: float, decay: float) -> Matrix:
    return floor + (1 - floor) * np.exp(-decay * np.abs(times[:, None] - times))


def yearly_forwards(curve: Curve, count: int, start: float = 0.0) -> Vector:
    """Simple rates over `count` periods of 365 days, the first beginning `start` years after the curve's date."""
    return np.expm1(-np.diff(curve.log_projection(start + np.arange(count + 1.0))))


def require_above_shift(forwards: Matrix, shift: float) -> None:
    if forwards.min() + shift <= 0:
        raise EngineError(
            f"a forward rate of {forwards.min():.2%} is out of reach of the LMM with a shift of {shift:.2%}. "
            "Raise lmm.shift, or check the curve quotes of this date and of the correlation's window."
        )


def past_forwards(curves: Sequence[Curve], count: int, shift: float) -> Matrix | None:
    """`[date, forward]`, for the periods that are yearly as seen from the last curve and keep their calendar dates.

    None if the history is short or does not move.
    """
    if len(curves) <= MIN_CHANGES:
        return None
    last = curves[-1].day
    forwards = np.array([yearly_forwards(curve, count, (last - curve.day).days / 365) for curve in curves])
    require_above_shift(forwards, shift)
    deviations = np.diff(forwards, axis=0).std(axis=0)
    return forwards if np.median(deviations) > _STILL and deviations.min() > 1e-12 else None


def estimate_correlation(curves: Sequence[Curve], count: int, shift: float) -> Correlation:
    """Of daily changes in `ln(forward + shift)`, or the default where there are no `past_forwards`."""
    if (forwards := past_forwards(curves, count, shift)) is None:
        return Correlation(exponential_correlation(np.arange(count, dtype=np.float64), DEFAULT_FLOOR, DEFAULT_DECAY), 0)
    changes = np.diff(np.log(forwards + shift), axis=0)
    return Correlation(np.atleast_2d(np.corrcoef(changes, rowvar=False)), len(changes))

"""Log discount factors between pillars. Both schemes are linear in the pillars' values, and start from zero today."""

from functools import cached_property

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector, total_by

_FAR = 512.0  # years, which is more than the calendars span


class Interpolation:
    """Linear, or if `smooth` a natural cubic spline. Past the last pillar, the forward rate there carries on."""

    def __init__(self, times: Vector, smooth: bool) -> None:
        self.knots = np.append(0.0, times)
        self.smooth = smooth and len(times) > 1
        self.gaps = np.diff(self.knots)
        self._extended = np.concatenate([[-_FAR], self.knots, self.knots[-1:] + _FAR])

    def values(self, pillars: Matrix, times: Vector) -> Vector:
        """Leading axes of `pillars` are kept."""
        knots = np.concatenate([np.zeros((*pillars.shape[:-1], 1)), pillars], axis=-1)
        if knots.ndim == 1 and not self.smooth:  # the usual case, and three times as quick
            beyond = -_FAR * knots[1] / self.gaps[0], knots[-1] + _FAR * (knots[-1] - knots[-2]) / self.gaps[-1]
            return np.interp(times, self._extended, np.concatenate([beyond[:1], knots, beyond[1:]]))
        lower, share = self._locate(times)
        values = knots[..., lower] * (1 - share) + knots[..., lower + 1] * share
        if self.smooth:
            bends = knots @ self._bends.T
            left, right = self._bend_weights(lower, share)
            values = values + bends[..., lower] * left + bends[..., lower + 1] * right
        return values

    def pull_back(self, times: Vector, slopes: Vector, owners: Ints, count: int) -> Matrix:
        """Turn derivatives to the values at `times` into derivatives `[owner, pillar]`."""
        lower, share = self._locate(times)
        width = len(self.knots)

        def spread(left: Vector, right: Vector) -> Matrix:
            cells = owners * width + lower
            size = count * width
            return (total_by(cells, slopes * left, size) + total_by(cells + 1, slopes * right, size)).reshape(
                count, width
            )

        totals = spread(1 - share, share)
        return (totals + spread(*self._bend_weights(lower, share)) @ self._bends if self.smooth else totals)[:, 1:]

    def _locate(self, times: Vector) -> tuple[Ints, Vector]:
        lower = np.searchsorted(self.knots[1:-1], times)
        return lower, (times - self.knots[lower]) / self.gaps[lower]

    @cached_property
    def _bends(self) -> Matrix:
        """The spline's second derivatives at the knots, as weights on their values."""
        gaps = self.gaps
        size = len(self.knots)
        system = np.diag(2 * (gaps[:-1] + gaps[1:])) + np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1)
        kinks = np.diff(np.diff(np.eye(size), axis=0) / gaps[:, None], axis=0)
        return np.pad(6 * np.linalg.solve(system, kinks), ((1, 1), (0, 0)))

    def _bend_weights(self, lower: Ints, share: Vector) -> tuple[Vector, Vector]:
        scale = self.gaps[lower] ** 2 / 6
        rest = 1 - share
        return scale * (np.maximum(rest, 0) ** 3 - rest), scale * (share**3 - share)

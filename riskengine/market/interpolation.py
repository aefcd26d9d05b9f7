"""Interpolation of log discount factors. Both schemes are linear in the pillars' values, and start from zero today."""

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector, total_by
from riskengine.caching import cached_property

_FAR = 512.0  # years, which is more than the calendars span


class Interpolation:
    """Interpolation between pillars at `times`, in years: linear, or if `smooth` a natural cubic spline.

    Past the last pillar, the forward rate there carries on.
    """

    def __init__(self, times: Vector, smooth: bool) -> None:
        self.knots = np.append(0.0, times)
        self.smooth = smooth and len(times) > 1
        self.gaps = np.diff(self.knots)
        self._extended = np.concatenate([[-_FAR], self.knots, self.knots[-1:] + _FAR])

    def values(self, pillars: Matrix, times: Vector) -> Vector:
        """Return the log discount factors at `times`, given those at the `pillars`, whose leading axes are kept."""
        knots = np.concatenate([np.zeros((*pillars.shape[:-1], 1)), pillars], axis=-1)
        if knots.ndim == 1 and not self.smooth:  # the usual case, and three times as quick
            beyond = -_FAR * knots[1] / self.gaps[0], knots[-1] + _FAR * (knots[-1] - knots[-2]) / self.gaps[-1]
            return np.interp(times, self._extended, np.concatenate([beyond[:1], knots, beyond[1:]]))
        lower, share = self._locate(times)
        values = knots[..., lower] * (1 - share) + knots[..., lower + 1] * share
        if self.smooth:
            second_derivatives = knots @ self._second_derivatives.T
            left, right = self._cubic_weights(lower, share)
            values = values + second_derivatives[..., lower] * left + second_derivatives[..., lower + 1] * right
        return values

    def pull_back(self, times: Vector, derivatives: Vector, owners: Ints, count: int) -> Matrix:
        """Turn derivatives to the interpolated values into derivatives `[owner, pillar]` to the pillars' values.

        Args:
            times: The times of the interpolated values, in years.
            derivatives: For each time, the derivative of its owner to the value there.
            owners: The number of the owner of each time.
            count: The number of owners.
        """
        lower, share = self._locate(times)
        width = len(self.knots)

        def scatter(left: Vector, right: Vector) -> Matrix:
            cells = owners * width + lower
            size = count * width
            return (total_by(cells, derivatives * left, size) + total_by(cells + 1, derivatives * right, size)).reshape(
                count, width
            )

        totals = scatter(1 - share, share)
        return (
            totals + scatter(*self._cubic_weights(lower, share)) @ self._second_derivatives if self.smooth else totals
        )[:, 1:]

    def _locate(self, times: Vector) -> tuple[Ints, Vector]:
        """Return the knot at the start of each time's interval, and how far along the interval that time lies."""
        lower = np.searchsorted(self.knots[1:-1], times)
        return lower, (times - self.knots[lower]) / self.gaps[lower]

    @cached_property
    def _second_derivatives(self) -> Matrix:
        """The spline's second derivatives at the knots, as weights on their values."""
        gaps = self.gaps
        size = len(self.knots)
        system = np.diag(2 * (gaps[:-1] + gaps[1:])) + np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1)
        kinks = np.diff(np.diff(np.eye(size), axis=0) / gaps[:, None], axis=0)
        return np.pad(6 * np.linalg.solve(system, kinks), ((1, 1), (0, 0)))

    def _cubic_weights(self, lower: Ints, share: Vector) -> tuple[Vector, Vector]:
        """Return the weights of the second derivatives at the left and the right knot in the spline's value."""
        scale = self.gaps[lower] ** 2 / 6
        rest = 1 - share
        return scale * (np.maximum(rest, 0) ** 3 - rest), scale * (share**3 - share)

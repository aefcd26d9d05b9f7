"""The calibrated LIBOR market model, and the loadings that it gives on a trade's own periods and dates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.market.grid import overlaps


class Parameter(NamedTuple):
    """Fitted numbers of one name, for the `parameters` table.

    Attributes:
        model: The table's `model` column.
        name: The table's `name` column.
        values: One number, or one for each of the `places`.
        places: For each value, the table's `expiry` and `tenor` in years, or None where one does not apply.
    """

    model: str
    name: str
    values: Numbers
    places: tuple[tuple[float | None, float | None], ...] = ((None, None),)


def growth_weights(forwards: Vector, accruals: Numbers, shift: float) -> Vector:
    """Return each period's derivative of its log growth, `ln(1 + accrual forward)`, to `ln(forward + shift)`."""
    return accruals * (forwards + shift) / (1 + accruals * forwards)


@dataclass(frozen=True, slots=True, eq=False)
class LiborModel:
    """A model of yearly forwards, each lognormal once `shift` is added. Forward k covers the years k to k + 1.

    The last time cell and the last forward carry on without end.

    Attributes:
        shift: The shift, as a decimal.
        forwards: Today's simple forward rates, as decimals.
        times: The edges of the time cells, in years from today.
        volatilities: Shifted Black volatilities `[cell, forward]`, constant within a cell. A forward that has fixed
            keeps its shortest volatility, which periods on broken dates draw on.
        factors: The factor loadings `[forward, factor]` of the correlation, with unit rows.
    """

    shift: float
    forwards: Vector
    times: Vector
    volatilities: Matrix
    factors: Matrix

    @property
    def periods(self) -> tuple[tuple[float, float], ...]:
        """Each forward's start and length, in years."""
        return tuple((year, 1) for year in range(len(self.forwards)))

    def volatility_parameter(self, name: str) -> Parameter:
        """Return the volatilities as a parameter of the model `name`, placed by cell start and by fixing year."""
        cells = tuple((start, year) for start in self.times[:-1].tolist() for year, _ in self.periods)
        return Parameter(name, "volatility", self.volatilities.ravel(), cells)

    def coverage(self, starts: Vector, ends: Vector) -> Matrix:
        """Return the share `[period, forward]` of each yearly forward that lies within these periods, in years."""
        return overlaps(starts, ends, np.arange(len(self.forwards) + 1.0))

    @property
    def vectors(self) -> Matrix:
        """The volatility vectors `[cell, forward, factor]` of `ln(forward + shift)`."""
        return self.volatilities[:, :, None] * self.factors

    @property
    def growth_loadings(self) -> Matrix:
        """The volatility vectors `[cell, forward, factor]` of `ln(1 + forward)`, which add up over periods."""
        return (self.volatilities * growth_weights(self.forwards, 1.0, self.shift))[:, :, None] * self.factors

    def loadings(self, period_times: Vector, weights: Vector, step_times: Vector) -> Matrix:
        """Return the loadings with which a simulation moves the forwards of any consecutive periods.

        Within a step, a period's loading points along its mean volatility vector and has the length that gives its
        exact variance. Unlike the eigenvectors of the step's covariance, that direction moves smoothly with the quotes
        and the date.

        Args:
            period_times: The edges of the periods, in years.
            weights: The periods' `growth_weights`.
            step_times: The end of each step, in years. The first step starts today.

        Returns:
            Loadings `[step, period, factor]` of `ln(forward + shift)`, scaled by the root of each step's length.
        """
        _, _, mean, variance, length = self._moments(period_times, step_times)
        return mean * (np.sqrt(variance / length) / weights)[:, :, None]

    def pull_back(self, period_times: Vector, weights: Vector, step_times: Vector, by_loading: Matrix) -> Matrix:
        """Turn derivatives to the result of `loadings`, with the same arguments, into those to `growth_loadings`."""
        durations, vectors, mean, variance, length = self._moments(period_times, step_times)
        scale = np.sqrt(variance / length) / weights
        along = (by_loading * mean).sum(axis=2)
        by_mean = scale[:, :, None] * (by_loading - mean * (along / length)[:, :, None])
        by_variance = scale * along / np.where(variance > 0, variance, 1.0)
        by_vector = np.tensordot(durations.T, by_mean, 1) + (durations.T @ by_variance)[:, :, None] * vectors
        return self.coverage(period_times[:-1], period_times[1:]).T @ by_vector

    def covariances(self, period_times: Matrix, weights: Matrix, expiries: Vector) -> Matrix:
        """Return the covariances `[case, period, period]` of `ln(forward + shift)` for cases with periods of their own.

        Args:
            period_times: The edges `[case, edge]` of the periods, in years.
            weights: The periods' `growth_weights`, as `[case, period]`.
            expiries: The years over which each case's covariance accumulates.
        """
        durations = overlaps(np.zeros(len(expiries)), expiries, self.times)
        cells = int(durations.any(axis=0).sum())
        coverage = self.coverage(period_times[:, :-1].ravel(), period_times[:, 1:].ravel()) / weights.reshape(-1, 1)
        vectors = (coverage @ self.growth_loadings[:cells]).reshape(cells, *weights.shape, -1)
        return np.einsum("sc,cspf,csqf->spq", durations[:, :cells], vectors, vectors)

    def _moments(self, period_times: Vector, step_times: Vector) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
        """Integrate the volatility vector of each period's log growth over each step.

        Returns:
            The years `[step, cell]` that steps spend in cells; the vectors `[cell, period, factor]`; their integrals
            `[step, period, factor]`; the variances `[step, period]`; and each integral's squared length, or 1 where
            that is zero.
        """
        vectors = self.coverage(period_times[:-1], period_times[1:]) @ self.growth_loadings
        durations = overlaps(np.append(0.0, step_times[:-1]), step_times, self.times)
        mean = np.tensordot(durations, vectors, 1)
        length = (mean**2).sum(axis=2)
        return durations, vectors, mean, durations @ (vectors**2).sum(axis=2), np.where(length > 0, length, 1.0)

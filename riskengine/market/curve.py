"""Discount curves."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Ints, Matrix, Vector, total_by
from riskengine.dates.calendar import DateLike, years_from


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """Log-linear in discount factors on ACT/365F time, and flat in the forward rate past the last pillar."""

    day: date
    pillars: Dates
    log_discounts: Vector

    def times(self, days: DateLike) -> Vector:
        return years_from(self.day, days)

    def discount(self, days: DateLike) -> Vector:
        return np.exp(self.log_discount(self.times(days)))

    def log_discount(self, times: Vector) -> Vector:
        lower, share = self._locate(times)
        knots = np.concatenate([np.zeros((*self.log_discounts.shape[:-1], 1)), self.log_discounts], axis=-1)
        return knots[..., lower] * (1 - share) + knots[..., lower + 1] * share

    def moved(self, change: Matrix) -> "Curve":
        """With several rows of changes it is a stack of curves, and lookups gain a first axis."""
        return Curve(self.day, self.pillars, self.log_discounts + change)

    def pull_back(self, times: Vector, slopes: Vector, owners: Ints, count: int) -> Matrix:
        """Turn derivatives to the log discount factors at `times` into derivatives `[owner, pillar]`."""
        lower, share = self._locate(times)
        width = len(self.pillars) + 1
        cells = owners * width + lower
        totals = total_by(cells, slopes * (1 - share), count * width) + total_by(
            cells + 1, slopes * share, count * width
        )
        return totals.reshape(count, width)[:, 1:]

    def pull_back_each(self, times: Vector, slopes: Vector) -> Matrix:
        """The same, where each time has an owner of its own."""
        return self.pull_back(times, slopes, np.arange(len(times)), len(times))

    @property
    def zero_rates(self) -> Vector:
        """At the pillars, continuously compounded."""
        return -self.log_discounts / self.times(self.pillars)

    def _locate(self, times: Vector) -> tuple[Ints, Vector]:
        knots = np.append(0.0, self.times(self.pillars))
        lower = np.searchsorted(knots[1:-1], times)
        return lower, (times - knots[lower]) / np.diff(knots)[lower]

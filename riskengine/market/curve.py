"""Discount curves."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Ints, Matrix, Vector
from riskengine.dates.calendar import DateLike, years_from
from riskengine.market.interpolation import Interpolation

Span = tuple[int, int | None]  # of rows, as in a slice


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """An index's curve on ACT/365F time, with those that it is built on. Their pillars lie end to end.

    The rows of `projection` forecast the index's rate, and those of `discounting` discount. They may be the same.
    """

    day: date
    pillars: Dates
    log_discounts: Vector
    smooth: bool = False
    projection: Span = (0, None)
    discounting: Span = (0, None)
    _schemes: dict[Span, Interpolation] = field(default_factory=dict, repr=False)

    def times(self, days: DateLike) -> Vector:
        return years_from(self.day, days)

    def discount(self, days: DateLike) -> Vector:
        return np.exp(self.log_discount(self.times(days)))

    def log_discount(self, times: Vector) -> Vector:
        return self._scheme(self.discounting).values(self.log_discounts[..., slice(*self.discounting)], times)

    def log_projection(self, times: Vector) -> Vector:
        return self._scheme(self.projection).values(self.log_discounts[..., slice(*self.projection)], times)

    def moved(self, change: Matrix) -> "Curve":
        """With several rows of changes it is a stack of curves, and lookups gain a first axis."""
        return replace(self, log_discounts=self.log_discounts + change)

    def pull_back(self, times: Vector, slopes: Vector, owners: Ints, count: int, projected: bool = False) -> Matrix:
        """Turn derivatives to the log discount factors at `times` into derivatives `[owner, pillar]`."""
        span = self.projection if projected else self.discounting
        whole = np.zeros((count, len(self.pillars)))
        whole[:, slice(*span)] = self._scheme(span).pull_back(times, slopes, owners, count)
        return whole

    def pull_back_each(self, times: Vector, slopes: Vector, projected: bool = False) -> Matrix:
        """The same, where each time has an owner of its own."""
        return self.pull_back(times, slopes, np.arange(len(times)), len(times), projected)

    def _scheme(self, span: Span) -> Interpolation:
        if span not in self._schemes:
            self._schemes[span] = Interpolation(self.times(self.pillars[slice(*span)]), self.smooth)
        return self._schemes[span]

"""The discount and projection curves of an index."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Ints, Matrix, Vector
from riskengine.dates.calendar import DateLike, years_from
from riskengine.market.interpolation import Interpolation

Span = tuple[int, int | None]  # a range of pillars: the start and stop of a slice


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """An index's curve together with the curves that it is built on, whose pillars lie end to end.

    Times are ACT/365F years from `day`.

    Attributes:
        day: The valuation date.
        pillars: The pillar dates of all the curves.
        log_discounts: The natural logarithm of the discount factor at each pillar.
        smooth: Whether those are interpolated by a cubic spline rather than linearly.
        projection: The range of the pillars that forecast the index's rate.
        discounting: The range of the pillars that discount. It may be the same as `projection`.
    """

    day: date
    pillars: Dates
    log_discounts: Vector
    smooth: bool = False
    projection: Span = (0, None)
    discounting: Span = (0, None)
    _schemes: dict[Span, Interpolation] = field(default_factory=dict, repr=False)

    def times(self, days: DateLike) -> Vector:
        """Return the ACT/365F years from the valuation date to these dates."""
        return years_from(self.day, days)

    def discount(self, days: DateLike) -> Vector:
        """Return the discount factors from these dates to the valuation date."""
        return np.exp(self.log_discount(self.times(days)))

    def log_discount(self, times: Vector) -> Vector:
        """Return the logarithms of the discounting curve's discount factors at these times, in years."""
        return self._scheme(self.discounting).values(self.log_discounts[..., slice(*self.discounting)], times)

    def log_projection(self, times: Vector) -> Vector:
        """Return the logarithms of the projection curve's discount factors at these times, in years."""
        return self._scheme(self.projection).values(self.log_discounts[..., slice(*self.projection)], times)

    def moved(self, change: Matrix) -> "Curve":
        """Return a copy with `change [pillar]` added to the log discount factors.

        A change `[curve, pillar]` gives a stack of curves, whose lookups gain a first axis.
        """
        return replace(self, log_discounts=self.log_discounts + change)

    def pull_back(
        self, times: Vector, derivatives: Vector, owners: Ints, count: int, projected: bool = False
    ) -> Matrix:
        """Turn derivatives to the log discount factors at some times into derivatives to those at the pillars.

        Args:
            times: The times, in years.
            derivatives: For each time, the derivative of its owner's value to the log discount factor there.
            owners: The number of the value to which each time belongs.
            count: The number of values.
            projected: True if the factors are the projection curve's, False if they are the discounting curve's.

        Returns:
            The derivatives `[owner, pillar]`.
        """
        span = self.projection if projected else self.discounting
        whole = np.zeros((count, len(self.pillars)))
        whole[:, slice(*span)] = self._scheme(span).pull_back(times, derivatives, owners, count)
        return whole

    def pull_back_each(self, times: Vector, derivatives: Vector, projected: bool = False) -> Matrix:
        """Return the derivatives `[time, pillar]` of `pull_back` where each time belongs to a value of its own."""
        return self.pull_back(times, derivatives, np.arange(len(times)), len(times), projected)

    def _scheme(self, span: Span) -> Interpolation:
        if span not in self._schemes:
            self._schemes[span] = Interpolation(self.times(self.pillars[slice(*span)]), self.smooth)
        return self._schemes[span]

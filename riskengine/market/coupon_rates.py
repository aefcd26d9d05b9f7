"""The rates of floating coupons: from fixings as far as those are past, and from the curve for the rest."""

from datetime import date

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.dates.calendar import years_from
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import RatePeriods
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings


class CouponRates:
    """The rates of some periods on one index as seen on `day`, laid out once for any number of markets of that date.

    Only the fixings before `day` are used. The curve forecasts the rest, that date's own rate included. The methods
    raise `EngineError` if a fixing is missing.
    """

    def __init__(self, index: RateIndex, periods: RatePeriods, day: date) -> None:
        self.index = index
        self.periods = periods
        self.day = day
        self._times = np.maximum(years_from(day, np.stack([periods.starts, periods.ends])), 0)
        if periods.is_term:
            self._times[:, periods.fixings < np.datetime64(day)] = 0
        self._accrued: dict[Fixings, Vector] = {}

    def accrued(self, fixings: Fixings) -> Vector:
        """What one unit has grown to in each period by the past fixings alone."""
        if fixings not in self._accrued:
            self._accrued[fixings] = fixings.accrued(self.index, self.periods, self.day)
        return self._accrued[fixings]

    def fixed(self, fixings: Fixings) -> Vector:
        """The decimal rates of periods whose fixings are all past."""
        return (self.accrued(fixings) - 1) / self.periods.accruals

    def forecast(self, curve: Curve, fixings: Fixings) -> Vector:
        """Each period's decimal rate."""
        accrued = self.accrued(fixings)
        start, end = curve.log_projection(self._times)
        return (accrued * np.expm1(start - end) + (accrued - 1)) / self.periods.accruals

    def pull_back(self, curve: Curve, fixings: Fixings, by_rate: Vector, owners: Ints, count: int) -> Matrix:
        """Turns derivatives to each period's rate into derivatives `[owner, pillar]`, summed for `count` owners."""
        by_start = by_rate * (self.forecast(curve, fixings) + 1 / self.periods.accruals)
        by_log = np.append(by_start, -by_start)
        return curve.pull_back(self._times.ravel(), by_log, np.tile(owners, 2), count, projected=True)

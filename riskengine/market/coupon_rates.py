"""The rates of floating coupons: from fixings as far as those are past, and from the curve for the rest."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date

import numpy as np
from scipy import sparse

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.dates.calendar import years_from
from riskengine.dates.day_counts import year_fractions
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import RatePeriods
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings


class CouponRates(ABC):
    """The index's rate for each of some periods as seen on `day`, laid out once for any number of that date's markets.

    Only the fixings before `day` are used. The curve forecasts the rest, that date's own rate included. Rates are
    decimals, before any gearing or spread. The methods raise `EngineError` if a fixing is missing.
    """

    def __init__(self, index: RateIndex, periods: RatePeriods, day: date) -> None:
        self.index = index
        self.periods = periods
        self.day = day

    @abstractmethod
    def accrued(self, fixings: Fixings) -> Vector:
        """What one unit has grown to in each period by the past fixings alone."""

    @abstractmethod
    def fixed(self, fixings: Fixings) -> Vector:
        """The rates of periods whose fixings are all past."""

    @abstractmethod
    def forecast(self, curve: Curve, fixings: Fixings) -> Vector:
        """Each period's rate. A stack of curves gives a row for each."""

    @abstractmethod
    def pull_back(self, curve: Curve, fixings: Fixings, by_rate: Vector, owners: Ints, count: int) -> Matrix:
        """Turns derivatives to each period's rate into derivatives `[owner, pillar]`, summed for `count` owners."""


class PeriodRates(CouponRates):
    """Rates that are a ratio of two discount factors: one term rate, or a plainly compounded overnight rate."""

    def __init__(self, index: RateIndex, periods: RatePeriods, day: date) -> None:
        super().__init__(index, periods, day)
        self._lengths = year_fractions(index.day_count, periods.rate_starts, periods.rate_ends)
        self._times = np.maximum(years_from(day, np.stack([periods.rate_starts, periods.rate_ends])), 0)
        self._is_fixed = periods.fixings < np.datetime64(day)
        if periods.is_term:
            self._times[:, self._is_fixed] = 0
        self._accrued: dict[Fixings, Vector] = {}

    def accrued(self, fixings: Fixings) -> Vector:
        """What one unit has grown to over each rate's own period by the past fixings alone."""
        if fixings not in self._accrued:
            periods = self.periods
            if periods.is_term:
                growth = np.ones(len(periods))
                growth[self._is_fixed] += self._lengths[self._is_fixed] * fixings.on(
                    self.index, periods.fixings[self._is_fixed]
                )
            else:
                known_until = np.minimum(periods.rate_ends, np.datetime64(self.day))
                growth = fixings.growth(self.index, periods.rate_starts, known_until)
            self._accrued[fixings] = growth
        return self._accrued[fixings]

    def fixed(self, fixings: Fixings) -> Vector:
        """The rates of periods whose fixings are all past."""
        return (self.accrued(fixings) - 1) / self._lengths

    def forecast(self, curve: Curve, fixings: Fixings) -> Vector:
        """Each period's rate. A stack of curves gives a row for each."""
        accrued = self.accrued(fixings)
        logs = curve.log_projection(self._times)
        return (accrued * np.expm1(logs[..., 0, :] - logs[..., 1, :]) + (accrued - 1)) / self._lengths

    def pull_back(self, curve: Curve, fixings: Fixings, by_rate: Vector, owners: Ints, count: int) -> Matrix:
        """Turns derivatives to each period's rate into derivatives `[owner, pillar]`."""
        by_start = by_rate * (self.forecast(curve, fixings) + 1 / self._lengths)
        by_log = np.append(by_start, -by_start)
        return curve.pull_back(self._times.ravel(), by_log, np.tile(owners, 2), count, projected=True)


class ResetRates(CouponRates):
    """Rates of periods within which a term rate resets several times.

    Args:
        resets: For each leg of `periods`, the periods of its resets. Those outside the leg's periods are passed over.
        simple: Whether the resets are averaged, and not compounded.
    """

    def __init__(
        self, index: RateIndex, periods: RatePeriods, day: date, resets: Sequence[RatePeriods], simple: bool
    ) -> None:
        super().__init__(index, periods, day)
        every = RatePeriods.join(resets)
        # A reset belongs to the first period of its own leg that ends after it starts, if that has started by then.
        starts, ends, days = (
            _by_leg(*pair)
            for pair in ((periods.owners, periods.starts), (periods.owners, periods.ends), (every.owners, every.starts))
        )
        places = np.searchsorted(ends, days, side="right")
        inside = np.append(starts, np.iinfo(np.int64).max)[places] <= days
        self._places = places[inside]
        self._resets = PeriodRates(index, every[inside], day)
        self._weights = self._resets.periods.accruals
        self._sums = summing(self._places, len(periods))
        self._lengths = self._sums @ self._weights
        self._simple = simple

    def accrued(self, fixings: Fixings) -> Vector:
        """What one unit has grown to in each period by the resets that are past."""
        return 1 + self._interest(self._resets.fixed(fixings))

    def fixed(self, fixings: Fixings) -> Vector:
        """The rates of periods whose resets are all past."""
        return self._interest(self._resets.fixed(fixings)) / self._lengths

    def forecast(self, curve: Curve, fixings: Fixings) -> Vector:
        """Each period's rate. A stack of curves gives a row for each."""
        return self._interest(self._resets.forecast(curve, fixings)) / self._lengths

    def pull_back(self, curve: Curve, fixings: Fixings, by_rate: Vector, owners: Ints, count: int) -> Matrix:
        """Turns derivatives to each period's rate into derivatives `[owner, pillar]`, through its resets."""
        by_reset = (by_rate / self._lengths)[self._places] * self._weights
        if not self._simple:
            rates = self._resets.forecast(curve, fixings)
            by_reset *= (1 + self._interest(rates))[self._places] / (1 + self._weights * rates)
        return self._resets.pull_back(curve, fixings, by_reset, owners[self._places], count)

    def _interest(self, rates: Matrix) -> Matrix:
        parts = self._weights * rates
        return (self._sums @ parts.T).T if self._simple else np.expm1(self._sums @ np.log1p(parts).T).T


def summing(owners: Ints, count: int) -> sparse.csr_array:
    """The weights `[owner, item]` that add items up by their `owners`."""
    return sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), shape=(count, len(owners)))


def _by_leg(owners: Ints, days: np.ndarray) -> Ints:
    """Numbers that order dates by their leg first."""
    return owners * 2**20 + days.astype(np.int64)

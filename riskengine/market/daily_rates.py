"""Overnight coupons that have to be worked out day by day: with averaging, a lookback or a lockout."""

from datetime import date
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riskengine.arrays import Dates, Ints, Matrix, Vector
from riskengine.dates.calendar import Calendar, years_from
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import RatePeriods
from riskengine.market.coupon_rates import CouponRates, summing
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings


class Observation(NamedTuple):
    """How a period's rate follows from the index's fixings.

    Attributes:
        simple: Whether they are averaged, and not compounded.
        lookback: Each day takes the rate of so many business days earlier.
        shifted: Whether the days' weights are also those of the earlier period.
        lockout: So many of the last business days repeat the rate before them.
    """

    simple: bool = False
    lookback: int = 0
    shifted: bool = False
    lockout: int = 0

    def window(self, calendar: Calendar, starts: Dates, ends: Dates) -> tuple[Dates, Dates]:
        """For each period, its first fixing date, and the business day after its last."""
        first, end = self.weighted(calendar, starts, ends)
        back = 0 if self.shifted else self.lookback
        return (
            calendar.advance(calendar.adjust(first, "preceding"), -back),
            calendar.advance(calendar.adjust(end, "following"), -back - self.lockout),
        )

    def weighted(self, calendar: Calendar, starts: Dates, ends: Dates) -> tuple[Dates, Dates]:
        """For each period, the dates between which days are weighted."""
        if self.shifted and self.lookback:
            first = calendar.adjust(starts, "preceding")  # whose rate holds on a start that is no business day
            return calendar.advance(first, -self.lookback), calendar.advance(ends, -self.lookback)
        return starts, ends


class DailyRates(CouponRates):
    """The rates of periods under one `Observation`, from one table of business days that all share.

    A period is a run of whole days, which is a difference of the table's running sums, and a few odd days: a part of
    one at either end, and those of a lockout. A market thus costs the days plus the periods, not their product.
    """

    def __init__(self, index: RateIndex, periods: RatePeriods, day: date, observation: Observation) -> None:
        super().__init__(index, periods, day)
        calendar = index.calendar
        starts, ends = observation.weighted(calendar, periods.starts, periods.ends)
        self._simple = observation.simple
        self._back = back = 0 if observation.shifted else observation.lookback
        self._lengths = (ends - starts).astype(np.float64) / index.days_per_year
        span = np.append(starts, ends) if len(periods) else np.array([day], dtype="datetime64[D]")
        days = calendar.between(calendar.advance(span.min(), -back - 1).item(), calendar.advance(span.max(), 2).item())
        self._days = days[:-1]
        self._times = years_from(day, days)
        self._weights = np.diff(days).astype(np.float64) / index.days_per_year
        self._past = int(np.searchsorted(self._days, np.datetime64(day)))
        # Days are numbered by their place in the table. Day i takes the rate of day i - back.
        first = np.searchsorted(days, starts, side="right") - 1
        end = np.searchsorted(days, ends)
        locked = end - observation.lockout
        self._run_starts = first + (days[first] < starts)
        self._run_ends = np.maximum(np.minimum(locked, end - (days[end] > ends)), self._run_starts)
        before = self._run_starts - first
        after = end - self._run_ends
        self._odd_owners = owners = np.repeat(np.arange(len(periods)), before + after)
        place = np.arange(len(owners)) - np.repeat(np.cumsum(before + after) - before - after, before + after)
        odd = np.where(place < before[owners], first[owners], self._run_ends[owners] + place - before[owners])
        lengths = np.minimum(days[odd + 1], ends[owners]) - np.maximum(days[odd], starts[owners])
        self._odd_weights = lengths.astype(np.float64) / index.days_per_year
        self._odd_rates = np.minimum(odd, locked[owners] - 1) - back
        self._odd_sums = summing(owners, len(periods))
        uses = np.zeros(len(days) + 1)
        np.add.at(uses, first - back, 1)
        np.add.at(uses, locked - back, -1)
        self._needed = np.flatnonzero(np.cumsum(uses)[: self._past] > 0)
        self._published: dict[Fixings, Vector] = {}

    def accrued(self, fixings: Fixings) -> Vector:
        """What one unit has grown to in each period by the past fixings alone."""
        return 1 + self._interest(self._past_rates(fixings))

    def fixed(self, fixings: Fixings) -> Vector:
        """The rates of periods whose fixings are all past."""
        return self._interest(self._past_rates(fixings)) / self._lengths

    def forecast(self, curve: Curve, fixings: Fixings) -> Vector:
        """Each period's rate. An average is that of the daily forwards, with no convexity."""
        return self._interest(self._daily_rates(curve, fixings)) / self._lengths

    def pull_back(self, curve: Curve, fixings: Fixings, by_rate: Vector, owners: Ints, count: int) -> Matrix:
        """Turns derivatives to each period's rate into derivatives `[owner, pillar]`, through each day's forward."""
        rates = self._daily_rates(curve, fixings)
        by_log = curve.pull_back_each(self._times, np.ones(len(self._times)), projected=True)
        by_day = (rates + 1 / self._weights)[:, None] * (by_log[:-1] - by_log[1:])
        by_day[: self._past] = 0
        weights = self._weights[self._back :]
        odd_weights = self._odd_weights
        by_sum = by_rate / self._lengths
        if not self._simple:
            by_sum = by_sum * (1 + self._interest(rates))
            weights = weights / (1 + weights * rates[: len(weights)])
            odd_weights = odd_weights / (1 + odd_weights * rates[self._odd_rates])
        running = np.pad(np.cumsum(weights[:, None] * by_day[: len(weights)], axis=0), ((1, 0), (0, 0)))
        cells = np.tile(owners, 2), np.append(self._run_ends, self._run_starts) - self._back
        runs = sparse.csr_array((np.append(by_sum, -by_sum), cells), shape=(count, len(running)))
        cells = owners[self._odd_owners], self._odd_rates
        odd = sparse.csr_array((by_sum[self._odd_owners] * odd_weights, cells), shape=(count, len(by_day)))
        return runs @ running + odd @ by_day

    def _past_rates(self, fixings: Fixings) -> Vector:
        """Each day's fixing where a period needs it, and otherwise zero."""
        if fixings not in self._published:
            rates = np.zeros(len(self._days))
            rates[self._needed] = fixings.on(self.index, self._days[self._needed])
            self._published[fixings] = rates
        return self._published[fixings]

    def _daily_rates(self, curve: Curve, fixings: Fixings) -> Matrix:
        forwards = np.expm1(-np.diff(curve.log_projection(self._times))) / self._weights
        forwards[..., : self._past] = self._past_rates(fixings)[: self._past]
        return forwards

    def _interest(self, rates: Matrix) -> Matrix:
        """What one unit earns over each period at these daily rates."""
        weights = self._weights[self._back :]
        whole = rates[..., : len(weights)] * weights
        odd = rates[..., self._odd_rates] * self._odd_weights
        if not self._simple:
            whole = np.log1p(whole)
            odd = np.log1p(odd)
        running = np.cumsum(np.concatenate([0 * whole[..., :1], whole], axis=-1), axis=-1)
        sums = running[..., self._run_ends - self._back] - running[..., self._run_starts - self._back]
        if len(self._odd_rates):
            sums += (self._odd_sums @ odd.T).T
        return sums if self._simple else np.expm1(sums)

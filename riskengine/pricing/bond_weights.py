"""A swap with any terms, as weights on the bonds of the periods that the LMM simulates."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from riskengine.arrays import Dates, Matrix, Vector
from riskengine.dates.calendar import add_months, as_dates, years_from
from riskengine.dates.day_counts import year_fractions
from riskengine.dates.periods import Periods
from riskengine.dates.schedule import life_of, schedule
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Exercise, Swap
from riskengine.products.legs import FloatingLeg, index_rates

_SHORTEST_DAYS = 20  # an index's date this near to an entry would only add a sliver of a period
_LONGEST_STEP_DAYS = 550


def simulation_grid(leg: FloatingLeg, exercises: Sequence[Exercise]) -> Periods:
    """The periods to simulate for a floating leg: its own at the index's frequency, and otherwise the index's.

    Every date from which an exercise enters the leg is the start of one.
    """
    index = leg.index
    periods = leg.periods
    if leg.terms.frequency == index.float_frequency:
        dates = np.append(periods.starts, periods.ends[-1])
        payments = periods.payments
    else:
        entries = np.append(as_dates([exercise.start for exercise in exercises]), periods.ends[-1])
        life = life_of(index.schedule_terms, entries[0].item(), entries[-1].item(), index.float_frequency)
        usual = schedule(index.schedule_terms, life, index.float_frequency).dates
        gaps = np.abs(usual[:, None] - entries).min(axis=1).astype(np.int64)
        dates = np.union1d(entries, usual[gaps >= _SHORTEST_DAYS])
        payments = dates[1:]
    accruals = year_fractions(index.day_count, dates[:-1], dates[1:])
    return Periods(
        1, np.zeros(len(accruals), dtype=np.int64), dates[:-1], dates[1:], payments, accruals, np.ones(len(accruals))
    )


def with_yearly_steps(days: Sequence[date]) -> list[date]:
    """Exercise dates, with further dates a year apart wherever two are over eighteen months apart."""
    events = list(days[:1])
    for earlier, later in pairwise(days):
        count = ((later - earlier).days - _LONGEST_STEP_DAYS) // 365 + 1
        events += [*add_months(later, -12 * np.arange(count, 0, -1)).tolist(), later]
    return events


class BondWeights:
    """A swap's legs on a `grid` of simulated periods that spans it.

    The floating leg earns each period's simulated rate on its geared notional. Whatever else a coupon is worth today,
    be it a fixed rate, a spread or the effect of its own conventions, is a fixed amount of the two bonds around its
    end.
    """

    def __init__(self, swap: Swap, grid: Periods, day: date) -> None:
        fixed = swap.fixed.periods
        leg = swap.floating
        self.leg = leg
        self.rates = index_rates([leg], leg.periods, day)
        self._grid_times = years_from(day, grid.payments)
        self._times = years_from(day, np.append(fixed.payments, leg.periods.payments))
        self._fixed_amounts = swap.fixed.sign * swap.fixed.rate * fixed.notionals * fixed.accruals
        self._sizes = leg.sign * leg.periods.notionals * leg.periods.accruals
        # The notional [coupon, period] on which each floating coupon earns each period's rate.
        on_index = year_fractions(leg.index.day_count, leg.periods.starts, leg.periods.ends)
        geared = leg.gearing * self._sizes / on_index
        self._earning = geared[:, None] * _overlaps(leg.periods, grid)
        ends = np.append(fixed.ends, leg.periods.ends)
        places = np.searchsorted(grid.ends, ends)
        late = (ends - grid.starts[places]) / (grid.ends - grid.starts)[places]
        self._on_ends = late[:, None] * np.eye(len(grid))[places]
        self._on_starts = np.eye(len(grid))[places] - self._on_ends

    def on(self, curve: Curve, fixings: Fixings, bonds: Vector) -> tuple[Matrix, Matrix]:
        """For each period, what the swap receives of the bond to its start, and pays of the bond to its end.

        `curve` may be a stack of curves. `bonds` are the grid's discount factors, in today's numeraires.
        """
        paid = np.exp(curve.log_discount(self._grid_times))
        discounts = np.exp(curve.log_discount(self._times))
        count = len(self._fixed_amounts)
        rates = self.leg.gearing * self.rates.forecast(curve, fixings) + self.leg.spread
        earned = (paid * (bonds[..., :-1] / bonds[..., 1:] - 1)) @ self._earning.T
        rest = np.concatenate(
            [self._fixed_amounts * discounts[..., :count], self._sizes * rates * discounts[..., count:] - earned],
            axis=-1,
        )
        floating = self._earning.sum(axis=0) * paid / bonds[..., 1:]
        return floating + rest @ self._on_starts / bonds[..., :-1], floating - rest @ self._on_ends / bonds[..., 1:]


def _overlaps(coupons: Periods, grid: Periods) -> Matrix:
    """The share `[coupon, period]` of each of the grid's periods that each coupon covers."""
    shared: Dates = np.minimum(coupons.ends[:, None], grid.ends) - np.maximum(coupons.starts[:, None], grid.starts)
    return np.maximum(shared / (grid.ends - grid.starts), 0)

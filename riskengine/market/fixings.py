"""Published rates and their compounding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.errors import EngineError


@dataclass(frozen=True, slots=True, eq=False)
class Fixings:
    """Decimal rates by their fixing date, in order of date."""

    days: Dates = field(default_factory=lambda: as_dates([]))
    rates: Vector = field(default_factory=lambda: np.empty(0))
    swap_rates: Mapping[tuple[date, str], float] = field(default_factory=dict)  # by date and tenor

    @classmethod
    def of(cls, rates: Mapping[date, float]) -> "Fixings":
        days = sorted(rates)
        return cls(as_dates(days), np.array([rates[day] for day in days], dtype=np.float64))

    def between(self, first: date, end: date) -> "Fixings":
        """From `first` up to, but without, `end`."""
        rows = slice(*np.searchsorted(self.days, as_dates([first, end])))
        swap_rates = {key: rate for key, rate in self.swap_rates.items() if first <= key[0] < end}
        return Fixings(self.days[rows], self.rates[rows], swap_rates)

    def accrued(self, index: RateIndex, coupons: StandardSwaps, day: date) -> Vector:
        """What one unit grows to in each period, by the fixings before `day` alone."""
        if not coupons.is_term:
            return self.growth(index, coupons.starts, np.minimum(coupons.ends, np.datetime64(day)))
        fixed = coupons.fixings < np.datetime64(day)
        growth = np.ones(len(coupons))
        growth[fixed] += coupons.accruals[fixed] * self.on(index, coupons.fixings[fixed])
        return growth

    def on(self, index: RateIndex, days: Dates) -> Vector:
        if len(missing := days[~np.isin(days, self.days)]):
            raise _missing(index, np.unique(missing))
        return self.rates[np.searchsorted(self.days, days)]

    def growth(self, index: RateIndex, starts: Dates, ends: Dates) -> Vector:
        """What one unit compounds to over each period. The fixing of a period's end date is not used."""
        if not (running := ends > starts).any():
            return np.ones(len(starts))
        starts, ends, growth = starts[running], ends[running], np.ones(len(starts))
        days = index.calendar.between(starts.min().item(), (last := ends.max()).item())
        known = np.isin(days, self.days)
        first_row = np.searchsorted(days, starts)
        end_row = np.searchsorted(days, ends)
        gaps = np.append(0, np.cumsum(~known))
        for period in np.flatnonzero(gaps[end_row] > gaps[first_row])[:1]:
            rows = slice(first_row[period], end_row[period])
            raise _missing(index, days[rows][~known[rows]])
        rates = np.zeros(len(days))
        rates[known] = self.rates[np.searchsorted(self.days, days[known])]
        accruals = np.diff(np.append(days, last)).astype(np.float64) / index.days_per_year
        logs = np.append(0.0, np.cumsum(np.log1p(rates * accruals)))
        growth[running] = np.exp(logs[end_row] - logs[first_row])
        return growth


def _missing(index: RateIndex, days: Dates) -> EngineError:
    others = f", and so are {len(days) - 1} later ones up to {days[-1]}" if len(days) > 1 else ""
    return EngineError(
        f"the {index.name} fixing of {days[0]} is missing{others}. "
        'Add what is missing to a [[market]] source with kind = "fixing".'
    )

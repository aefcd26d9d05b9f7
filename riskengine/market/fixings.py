"""Published overnight rates and their compounding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError


@dataclass(frozen=True, slots=True, eq=False)
class Fixings:
    """Decimal rates by the day they apply from, in order of date."""

    days: Dates = field(default_factory=lambda: as_dates([]))
    rates: Vector = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, rates: Mapping[date, float]) -> "Fixings":
        days = sorted(rates)
        return cls(as_dates(days), np.array([rates[day] for day in days], dtype=np.float64))

    def between(self, first: date, end: date) -> "Fixings":
        """From `first` up to, but without, `end`."""
        rows = slice(*np.searchsorted(self.days, as_dates([first, end])))
        return Fixings(self.days[rows], self.rates[rows])

    def growth(self, index: RateIndex, starts: Dates, ends: Dates) -> Vector:
        """What one unit compounds to over each period. The fixing of a period's end date is not used."""
        if not (running := ends > starts).any():
            return np.ones(len(starts))
        last = ends[running].max()
        days = index.calendar.between(starts[running].min().item(), last.item())
        known = np.isin(days, self.days)
        first_row, end_row = np.searchsorted(days, starts), np.searchsorted(days, np.maximum(starts, ends))
        gaps = np.append(0, np.cumsum(~known))
        for period in np.flatnonzero(gaps[end_row] > gaps[first_row])[:1]:
            rows = slice(first_row[period], end_row[period])
            missing = days[rows][~known[rows]]
            others = f", and so are {len(missing) - 1} later ones up to {missing[-1]}" if len(missing) > 1 else ""
            raise EngineError(
                f"the {index.name} fixing of {missing[0]} is missing{others}. "
                'Add what is missing to a [[market]] source with kind = "fixing".'
            )
        rates = np.zeros(len(days))
        rates[known] = self.rates[np.searchsorted(self.days, days[known])]
        accruals = np.diff(np.append(days, last)).astype(np.float64) / index.days_per_year
        logs = np.append(0.0, np.cumsum(np.log1p(rates * accruals)))
        return np.exp(logs[end_row] - logs[first_row])

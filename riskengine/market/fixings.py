"""Published rates and their compounding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TypeAlias

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError


@dataclass(frozen=True, slots=True, eq=False)
class Fixings:
    """The published rates of one index.

    Attributes:
        days: The fixing dates, in order.
        rates: The rate of each of those dates, as a decimal.
        swap_rates: Published swap rates as decimals, by date and tenor, such as `(date(2025, 3, 4), "10Y")`.
    """

    days: Dates = field(default_factory=lambda: as_dates([]))
    rates: Vector = field(default_factory=lambda: np.empty(0))
    swap_rates: Mapping[tuple[date, str], float] = field(default_factory=dict)

    @classmethod
    def of(cls, rates: Mapping[date, float]) -> "Fixings":
        """The fixings with these decimal rates by fixing date, given in any order."""
        days = sorted(rates)
        return cls(as_dates(days), np.array([rates[day] for day in days], dtype=np.float64))

    def between(self, first: date, end: date) -> "Fixings":
        """The fixings from `first` up to, but without, `end`."""
        rows = slice(*np.searchsorted(self.days, as_dates([first, end])))
        swap_rates = {key: rate for key, rate in self.swap_rates.items() if first <= key[0] < end}
        return Fixings(self.days[rows], self.rates[rows], swap_rates)

    def updated(self, later: "Fixings") -> "Fixings":
        """These fixings together with those of `later`, whose rate holds where both have a date."""
        days, rows = np.unique(np.append(later.days, self.days), return_index=True)
        return Fixings(days, np.append(later.rates, self.rates)[rows], {**self.swap_rates, **later.swap_rates})

    def on(self, index: RateIndex, days: Dates) -> Vector:
        """The rates fixed on these dates. Raises `EngineError` if one is missing."""
        if len(missing := days[~np.isin(days, self.days)]):
            raise _missing(index, np.unique(missing))
        return self.rates[np.searchsorted(self.days, days)]

    def growth(self, index: RateIndex, starts: Dates, ends: Dates) -> Vector:
        """What one unit compounds to over each period at an overnight rate. An end date's fixing is not used.

        Raises:
            EngineError: If a fixing within a period is missing.
        """
        if not (running := ends > starts).any():
            return np.ones(len(starts))
        growth = np.ones(len(starts))
        starts = starts[running]
        ends = ends[running]
        days = index.calendar.between(starts.min().item(), (last := ends.max()).item())
        known = np.isin(days, self.days)
        first_row = np.searchsorted(days, starts)
        end_row = np.searchsorted(days, ends)
        gaps = np.append(0, np.cumsum(~known))
        if len(lacking := np.flatnonzero(gaps[end_row] > gaps[first_row])):
            rows = slice(first_row[lacking[0]], end_row[lacking[0]])
            raise _missing(index, days[rows][~known[rows]])
        rates = np.zeros(len(days))
        rates[known] = self.rates[np.searchsorted(self.days, days[known])]
        accruals = np.diff(np.append(days, last)).astype(np.float64) / index.days_per_year
        logs = np.append(0.0, np.cumsum(np.log1p(rates * accruals)))
        growth[running] = np.exp(logs[end_row] - logs[first_row])
        return growth


FixingsByIndex: TypeAlias = Mapping[str, Fixings]


def _missing(index: RateIndex, days: Dates) -> EngineError:
    others = f", and so are {len(days) - 1} later ones up to {days[-1]}" if len(days) > 1 else ""
    return EngineError(
        f"the {index.name} fixing of {days[0]} is missing{others}. "
        'Add what is missing to a [[market]] source with kind = "fixing".'
    )

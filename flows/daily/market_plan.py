"""Which of an index's market data each date uses."""

from collections.abc import Mapping
from datetime import date
from functools import lru_cache

import numpy as np

from flows.daily.curve_sets import CurveSets
from flows.daily.inputs import MarketInputs, PastQuotes, digest, short_digests
from riskengine.arrays import Matrix, Vector
from riskengine.dates.calendar import as_dates
from riskengine.errors import Problem
from riskengine.lmm.correlation import MIN_CHANGES
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import QuoteHistory, Quotes
from riskengine.market.screening import Screen
from riskengine.settings import Settings
from storage.inputs.market import IndexData

CARRY_DAYS = 3  # business days for which volatility quotes stand in for missing ones


class VolatilityPlan:
    """Of swaptions, or of caps."""

    def __init__(self, history: QuoteHistory, what: str) -> None:
        self.history = history
        self.what = what
        self._keys = short_digests(list(history.keys))
        self._screened = lru_cache(maxsize=16)(Screen(history).at) if history.keys else None
        self._trusted = lru_cache(maxsize=5001)(self._trusted_row)

    def position(self, day: date) -> int | None:
        position = self.history.position(day) - 1
        earliest = self.history.index.calendar.advance(day, -CARRY_DAYS)
        return position if position >= 0 and self.history.days[position] >= earliest else None

    def on(self, day: date) -> tuple[Quotes, list[Problem]] | None:
        """The quotes, which keep the date they were quoted on, and the warnings."""
        if self._screened is None or (position := self.position(day)) is None:
            return None
        quotes, problems = self._screened(position)
        message = f"there are no {self.what} quotes on {day}, so those of {quotes.day} are used."
        return quotes, [Problem("warning", "index", quotes.index.name, message)] * (quotes.day != day) + problems

    def past(self, days: list[date]) -> Matrix:
        """`[day, quote]` of the last day's quotes, with NaN for those absent or flagged."""
        if (last := self.position(days[-1])) is None:
            return np.empty((len(days), 0))
        numbers = self.history.key_numbers[self.history.rows(last)]
        return np.array([self._trusted(day)[numbers] for day in days])

    def _trusted_row(self, day: date) -> Vector:
        row = np.full(len(self.history.keys), np.nan)
        if self._screened and (position := self.position(day)) is not None:
            quotes, _ = self._screened(position)
            row[self.history.key_numbers[self.history.rows(position)]] = np.where(quotes.flagged, np.nan, quotes.values)
        return row

    def digest(self, day: date) -> str:
        if (found := self.on(day)) is None:
            return ""
        quotes, problems = found
        keys = self._keys[self.history.key_numbers[self.history.rows(self.history.position(day) - 1)]]
        return digest(keys, quotes.values, quotes.flagged, problems)


class MarketPlan:
    def __init__(self, name: str, data: Mapping[str, IndexData], settings: Settings) -> None:
        self.data = data[name]
        self.settings = settings
        self.index = data[name].curves.index
        self.sets = CurveSets(name, data)
        self.curves = self.sets.history
        self.swaptions = VolatilityPlan(self.data.swaptions, "swaption")
        self.caps = VolatilityPlan(self.data.caps, "cap")
        indices = {index.name: digest(index) for index in (self.index, *self.curves.others)}
        self._curve_keys = short_digests([(key, indices[key.rate_index]) for key in self.curves.keys])
        self._digests: dict[date, str] = {}
        self._of_volatilities: dict[date, tuple[str, str]] = {}

    def has(self, day: date) -> bool:
        return self.curves.has(day)

    def has_swaptions(self, day: date) -> bool:
        return self.swaptions.position(day) is not None

    def previous_day(self, day: date) -> date:
        """The latest earlier date with curve quotes; for the very first, the business day before it."""
        position = self.curves.position(day)
        return (self.curves.days[position - 2] if position > 1 else self.index.calendar.advance(day, -1)).item()

    def inputs(self, day: date, fixings: Fixings, curve_only: bool = False) -> MarketInputs:
        quotes = self.curves.at(self.curves.position(day) - 1)
        problems = list(self.sets.problems.get(day, ()))
        quoted_on = [day] * len(quotes)
        for found in filter(None, () if curve_only else (self.swaptions.on(day), self.caps.on(day))):
            quotes = quotes + found[0]
            problems = problems + found[1]
            quoted_on += [found[0].day] * len(found[0])
        past = self._past_curves(day) if len(quotes.volatilities) else None
        return MarketInputs(quotes, as_dates(quoted_on), past, fixings, tuple(problems))

    def past_quotes(self, day: date, changes: int) -> PastQuotes:
        curves = self.curves.window(day, changes + 1)
        rates = np.full((len(curves.days), len(curves.keys)), np.nan)
        rates[np.repeat(np.arange(len(rates)), np.diff(curves.offsets)), curves.key_numbers] = curves.values
        own = curves.key_numbers[curves.rows(len(rates) - 1)]
        days = curves.days.tolist()
        return PastQuotes(curves.days, np.hstack([rates[:, own], self.swaptions.past(days), self.caps.past(days)]))

    def past_digest(self, day: date, changes: int) -> str:
        """Of `past_quotes`, from each date's own digests, which neighbouring dates share."""
        curves = self.curves.window(day, changes + 1)
        return digest(self._curves_digest(curves), *map(self._volatility_digests, curves.days.tolist()))

    def _volatility_digests(self, day: date) -> tuple[str, str]:
        if day not in self._of_volatilities:
            self._of_volatilities[day] = self.swaptions.digest(day), self.caps.digest(day)
        return self._of_volatilities[day]

    def digest(self, day: date, curve_only: bool = False) -> str:
        """Of what `inputs` gives, the fixings aside, and of the settings that it is calibrated with."""
        if not self.has(day):
            return "absent"
        curve = digest(
            self._curves_digest(self.curves.window(day, 1)), self.settings.curve, self.sets.problems.get(day)
        )
        if curve_only:
            return curve
        if not any(volatilities := self._volatility_digests(day)):
            return curve
        if day not in self._digests:  # several threads ask at once, so it is set in one step
            past = self._past_curves(day)
            settings = self.settings.screen, self.settings.sabr, self.settings.lmm
            self._digests[day] = digest(curve, volatilities, past and self._curves_digest(past), settings)
        return self._digests[day]

    def _curves_digest(self, curves: QuoteHistory) -> str:
        return digest(curves.days, curves.offsets, self._curve_keys[curves.key_numbers], curves.values)

    def _past_curves(self, day: date) -> QuoteHistory | None:
        window = self.curves.window(day, self.settings.lmm.correlation_window + 1)
        return window if len(window.days) > MIN_CHANGES else None

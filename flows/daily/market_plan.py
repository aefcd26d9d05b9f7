"""Which of an index's market data each date uses."""

from datetime import date
from functools import lru_cache

from flows.daily.inputs import MarketInputs, digest, short_digests
from riskengine.errors import Problem
from riskengine.lmm.correlation import MIN_CHANGES
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import QuoteHistory, Quotes
from riskengine.market.screening import Screen
from riskengine.settings import Settings
from storage.inputs.market import IndexData

CARRY_DAYS = 3  # business days for which volatility quotes stand in for missing ones


class MarketPlan:
    def __init__(self, data: IndexData, settings: Settings) -> None:
        self.data, self.settings, self.index = data, settings, data.curves.index
        self._screened = lru_cache(maxsize=16)(Screen(data.volatilities).at) if data.volatilities.keys else None
        self._curve_keys = short_digests(list(data.curves.keys))
        self._volatility_keys = short_digests(list(data.volatilities.keys))
        self._digests: dict[date, str] = {}

    def has(self, day: date) -> bool:
        return self.data.curves.has(day)

    def has_volatilities(self, day: date) -> bool:
        return self._volatility_position(day) is not None

    def previous_day(self, day: date) -> date:
        """The latest earlier date with curve quotes; for the very first, the business day before it."""
        position = self.data.curves.position(day)
        return (self.data.curves.days[position - 2] if position > 1 else self.index.calendar.advance(day, -1)).item()

    def inputs(self, day: date, fixings: Fixings, curve_only: bool = False) -> MarketInputs:
        quotes = self.data.curves.at(self.data.curves.position(day) - 1)
        position = None if curve_only else self._volatility_position(day)
        if position is None:
            return MarketInputs(quotes, None, None, fixings, ())
        volatilities, problems = self._volatilities(day, position)
        return MarketInputs(quotes + volatilities, volatilities.day, self._past_curves(day), fixings, problems)

    def digest(self, day: date, curve_only: bool = False) -> str:
        """Of what `inputs` gives, the fixings aside, and of the settings that it is calibrated with."""
        if not self.has(day):
            return "absent"
        curve = self._curves_digest(self.data.curves.window(day, 1))
        position = None if curve_only else self._volatility_position(day)
        if position is None:
            return curve
        if day not in self._digests:
            quotes, problems = self._volatilities(day, position)
            history, past = self.data.volatilities, self._past_curves(day)
            keys = self._volatility_keys[history.key_numbers[history.rows(position)]]
            settings = self.settings.screen, self.settings.sabr, self.settings.lmm
            window = past and self._curves_digest(past)
            self._digests[day] = digest(curve, keys, quotes.values, quotes.flagged, problems, window, settings)
        return self._digests[day]

    def _curves_digest(self, curves: QuoteHistory) -> str:
        return digest(curves.days, curves.offsets, self._curve_keys[curves.key_numbers], curves.values)

    def _past_curves(self, day: date) -> QuoteHistory | None:
        window = self.data.curves.window(day, self.settings.lmm.correlation_window + 1)
        return window if len(window.days) > MIN_CHANGES else None

    def _volatility_position(self, day: date) -> int | None:
        history = self.data.volatilities
        position = history.position(day) - 1
        recent = position >= 0 and history.days[position] >= self.index.calendar.advance(day, -CARRY_DAYS)
        return position if recent else None

    def _volatilities(self, day: date, position: int) -> tuple[Quotes, tuple[Problem, ...]]:
        assert self._screened is not None
        quotes, problems = self._screened(position)
        if quotes.day == day:
            return quotes, tuple(problems)
        message = f"there are no volatility quotes on {day}, so those of {quotes.day} are used."
        return quotes, (Problem("warning", "index", self.index.name, message), *problems)

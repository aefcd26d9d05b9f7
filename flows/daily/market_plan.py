"""Which of an index's market data each date uses."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from functools import lru_cache, partial

import numpy as np

from flows.daily.curve_sets import CurveSets
from flows.daily.digests import digest, short_digests
from flows.daily.inputs import MarketInputs
from riskengine.arrays import Dates, Ints, Matrix, Vector
from riskengine.dates.calendar import as_dates
from riskengine.errors import Problem
from riskengine.lmm.correlation import MIN_CHANGES
from riskengine.market.curve_screening import missing_quotes, screen_curve
from riskengine.market.fixings import Fixings
from riskengine.market.quoted_periods import locked_fixings
from riskengine.market.quotes import QuoteHistory, Quotes
from riskengine.market.screening import Screen, matching
from riskengine.market.stand_ins import Screened, Treatment, screened
from riskengine.settings import ScreenSettings, Settings
from storage.errors import Refusal
from storage.inputs.market import IndexData

CARRY_DAYS = 3  # business days for which volatility quotes stand in for missing ones


class VolatilityPlan:
    """The screened volatility quotes that each date uses. `what` says whether they are of `swaption`s or `cap`s."""

    def __init__(self, history: QuoteHistory, what: str, settings: ScreenSettings) -> None:
        self.history = history
        self.what = what
        self._keys = _key_digests(history)
        self._screened = None
        if history.keys:
            self._screen = screen = Screen(history, settings.accept)
            self._screened = lru_cache(maxsize=16)(
                partial(screened, screen, drop_flagged_atm=settings.drop_flagged_atm)
            )
        self._trusted = lru_cache(maxsize=5001)(self._trusted_row)
        self._digests: dict[date, str] = {}

    def position(self, day: date) -> int | None:
        """The place in the history of the date whose quotes `day` uses, or None if there is none recent enough."""
        position = self.history.position(day) - 1
        earliest = self.history.index.calendar.advance(day, -CARRY_DAYS)
        return position if position >= 0 and self.history.days[position] >= earliest else None

    def screened(self, day: date) -> Screened | None:
        """The quotes that `day` uses, with their stand-ins. They keep the date that they were quoted on."""
        if self._screened is None or (position := self.position(day)) is None:
            return None
        return self._screened(position)

    def on(self, day: date) -> tuple[Quotes, list[Problem]] | None:
        """Those quotes as given, with their flags, and the warnings about any that are carried, missing or freed."""
        if (found := self.screened(day)) is None:
            return None
        quotes = found.given
        messages = []
        if quotes.day != day:
            messages.append(f"there are no {self.what} quotes on {day}, so those of {quotes.day} are used.")
        if len(gone := self._gone(self.history.position(day) - 1)):
            messages.append(
                f"{len(gone)} volatility quotes that the previous date had are missing on {quotes.day}, "
                f"such as {self.history.keys[gone[0]]}. The fits go by the others."
            )
        if len(lapsed := np.flatnonzero(self._screen.lapsed(self.history.position(day) - 1))):
            more = f" So are {len(lapsed) - 1} more." if len(lapsed) > 1 else ""
            messages.append(
                f"{quotes.keys[lapsed[0]]} was flagged for a jump and has stayed there, so it is used as given from "
                f"{quotes.day} on, and the jump is in the P&L.{more} Correct it if it is wrong."
            )
        return quotes, [Problem("warning", "index", quotes.index.name, message) for message in messages]

    def past(self, days: list[date]) -> Matrix:
        """The last date's quotes as used on each of these dates, `[day, quote]`. NaN is one absent or left out."""
        if (last := self.position(days[-1])) is None:
            return np.empty((len(days), 0))
        numbers = self.history.key_numbers[self.history.rows(last)]
        return np.array([self._trusted(day)[numbers] for day in days])

    def digest(self, day: date) -> str:
        """A digest of the date's quotes, their flags and their stand-ins. It is empty if there are no quotes."""
        if day not in self._digests:  # several threads ask at once, so it is set in one step
            self._digests[day] = self._digest(day)
        return self._digests[day]

    def _digest(self, day: date) -> str:
        if (found := self.screened(day)) is None:
            return ""
        given = found.given
        position = self.history.position(day) - 1
        keys = self._keys[self.history.key_numbers[self.history.rows(position)]]
        flagged = found.treatments != Treatment.SOUND
        outcomes = found.flags.reasons, found.flags.references, found.used.values, found.last_good
        gone = self._keys[self._gone(position)]
        gone = np.append(gone, keys[self._screen.lapsed(position)])
        return digest(given.day, keys, given.values, found.treatments, *(each[flagged] for each in outcomes), gone)

    def _gone(self, position: int) -> Ints:
        """The numbers of the keys that the date at this position lacks, and the one before it has."""
        before, now = (self.history.key_numbers[self.history.rows(each)] for each in (max(position - 1, 0), position))
        return np.setdiff1d(before, now, assume_unique=True)

    def _trusted_row(self, day: date) -> Vector:
        row = np.full(len(self.history.keys), np.nan)
        if found := self.screened(day):
            numbers = self.history.key_numbers[self.history.rows(self.history.position(day) - 1)]
            row[numbers] = np.where(found.used.flagged, np.nan, found.used.values)
        return row


class MarketPlan:
    """The market data of the index `name`, by date.

    Attributes:
        data: The index's own quotes and fixings, as they were read.
        curves: Its curve quotes, with those of the indices that it is built on.
        calibrations: What its calibration depends on, by date and by whether that is of the curve alone. It is a cache.

    Raises:
        Refusal: If a `[[curve.convexity]]` entry names an index that has no quotes.
    """

    def __init__(self, name: str, data: Mapping[str, IndexData], settings: Settings) -> None:
        if unknown := [each.index for each in settings.curve.convexity if each.index and each.index not in data]:
            raise Refusal(
                f"[[curve.convexity]] names {unknown[0]}, which has no quotes. Write one of {', '.join(data)}."
            )
        self.data = data[name]
        self.settings = settings
        self.index = data[name].curves.index
        self.sets = CurveSets(name, data, settings.curve)
        self.curves = self.sets.history
        self.swaptions = VolatilityPlan(self.data.swaptions, "swaption", settings.screen)
        self.caps = VolatilityPlan(self.data.caps, "cap", settings.screen)
        self.calibrations: dict[tuple[date, bool], dict[str, str]] = {}
        self._curve_keys = _key_digests(self.curves)
        self._convexity_digests = {
            day: digest(day, sorted((str(key), value) for key, value in given.items()))
            for day, given in self.curves.convexities.items()
        }
        self._is_future = np.array([key.kind == "future" for key in self.curves.keys], dtype=bool)
        self._locked: dict[date, dict[str, Fixings]] = {}  # for each date with quotes under way, their fixings
        if self._is_future.any() or any(key.end for key in self.curves.keys):
            dates = map(self.curves.at, range(len(self.curves.days)))
            self._locked = {each.day: found for each in dates if (found := locked_fixings(each, self.sets.fixings))}
        self._conventions = {index.name: digest(index) for index in (self.index, *self.curves.others)}

    def has(self, day: date) -> bool:
        """Whether the date has the quotes for a curve."""
        return self.curves.has(day)

    def has_futures(self, day: date) -> bool:
        """Whether any of the date's curve quotes is a future."""
        return bool(self._is_future[self.curves.window(day, 1).key_numbers].any())

    def has_swaptions(self, day: date) -> bool:
        """Whether the date has swaption quotes, its own or carried ones."""
        return self.swaptions.position(day) is not None

    def has_caps(self, day: date) -> bool:
        """Whether the date has cap quotes, its own or carried ones."""
        return self.caps.position(day) is not None

    def screened(self, day: date) -> list[Problem]:
        """The warnings about the date's own curve quotes, and about the fixings since the previous date."""
        pair = self._with_previous(day)
        return list(screen_curve(*pair, self.data.fixings, self.settings.screen)) if pair else []

    def is_incomplete(self, day: date) -> bool:
        """Whether the date lacks curve quotes that the previous one had."""
        return bool((pair := self._with_previous(day)) and missing_quotes(*pair))

    def _with_previous(self, day: date) -> tuple[Quotes, Quotes] | None:
        own = self.data.curves
        position = own.position(day) - 1
        return (own.at(position - 1), own.at(position)) if position > 0 and own.has(day) else None

    def inputs(self, day: date, fixings: Fixings, curve_only: bool = False) -> MarketInputs:
        """What the date's market is built from, with these fixings. `curve_only` leaves out the volatilities."""
        quotes = self.curves.at(self.curves.position(day) - 1)
        problems = list(self.sets.problems.get(day, ()))
        quoted_on = [day] * len(quotes)
        volatilities = []
        for plan in () if curve_only else (self.swaptions, self.caps):
            if (found := plan.screened(day)) and (reported := plan.on(day)):
                volatilities.append(found)
                quotes += found.used
                problems += reported[1]
                quoted_on += [found.used.day] * len(found.used)
        past = self._past_curves(day) if len(quotes.volatilities) else None
        locked = self._locked_on(past.days if past else as_dates([day]))
        return MarketInputs(quotes, as_dates(quoted_on), past, fixings, tuple(problems), locked, tuple(volatilities))

    def past_quotes(self, days: Dates) -> Matrix:
        """The last date's quotes as used on each of these dates, `[day, quote]`. NaN is one absent or left out."""
        curves = self._covering(days)
        rates = np.full((len(curves.days), len(curves.keys)), np.nan)
        rates[np.repeat(np.arange(len(rates)), np.diff(curves.offsets)), curves.key_numbers] = curves.values
        rates = rates[np.ix_(np.isin(curves.days, days), curves.key_numbers[curves.rows(len(rates) - 1)])]
        return np.hstack([rates, self.swaptions.past(days.tolist()), self.caps.past(days.tolist())])

    def past_quotes_digest(self, days: Dates) -> str:
        """A digest of the quotes on these dates, made from each date's own digests, which neighbouring dates share."""
        volatilities = [(self.swaptions.digest(day), self.caps.digest(day)) for day in days.tolist()]
        return digest(days, self._curves_digest(self._covering(days)), volatilities) if len(days) else ""

    def curve_digest(self, day: date) -> str:
        """A digest of the date's curve quotes, and of which ones were left out."""
        left_out = [problem.subject for problem in self.sets.problems.get(day, ())]
        return digest(self._curves_digest(self.curves.window(day, 1)), left_out)

    def curve_fixings_digest(self, day: date) -> str:
        """A digest of the fixings that the date's curve quotes have locked in. It is empty if none is under way."""
        return self._locked_digest(as_dates([day]))

    def conventions_digest(self, day: date) -> str:
        """A digest of the conventions of the indices that the date's curve quotes are of."""
        numbers = self.curves.key_numbers[self.curves.rows(self.curves.position(day) - 1)]
        names = {self.curves.keys[number].rate_index for number in numbers.tolist()}
        return digest(*(self._conventions[name] for name in sorted(names)))

    def past_curves_digest(self, day: date) -> str:
        """A digest of the earlier curve quotes that the date's correlation is estimated from, if any are."""
        past = self._past_curves(day)
        if past is None:
            return ""
        earlier = past.window(past.days[-2].item(), len(past.days))
        return self._curves_digest(earlier) + self._locked_digest(earlier.days)

    def _locked_on(self, days: Dates) -> dict[str, Fixings]:
        """By index name, the fixings that the curve quotes of any of these dates have locked in."""
        spans: dict[str, tuple[date, date]] = {}
        for day in days.tolist() if self._locked else ():
            for name, fixings in self._locked.get(day, {}).items():
                spans[name] = min(fixings.days[0].item(), spans.get(name, (day, day))[0]), day
        return {name: self.sets.fixings[name].between(*span) for name, span in sorted(spans.items())}

    def _locked_digest(self, days: Dates) -> str:
        parts = [part for name, each in self._locked_on(days).items() for part in (name, each.days, each.rates)]
        return digest(*parts) if parts else ""

    def _covering(self, days: Dates) -> QuoteHistory:
        if not len(days):
            return self.curves.window(date.min, 0)
        first, last = days[[0, -1]].tolist()
        return self.curves.window(last, self.curves.position(last) - self.curves.position(first) + 1)

    def _curves_digest(self, curves: QuoteHistory) -> str:
        parts = [curves.days, curves.offsets, self._curve_keys[curves.key_numbers], curves.values]
        return digest(*parts, *(self._convexity_digests[day] for day in curves.convexities))

    def _past_curves(self, day: date) -> QuoteHistory | None:
        window = self.curves.window(day, self.settings.lmm.correlation_window + 1)
        return window if len(window.days) > MIN_CHANGES else None


def idle_acceptances(markets: Collection[MarketPlan], settings: ScreenSettings) -> Iterator[str]:
    """A note for each pattern in `[[screen.accept]]` that matches no quote of any index."""
    histories = (each for market in markets for each in (market.data.curves, market.data.swaptions, market.data.caps))
    keys = tuple(key for history in histories for key in history.keys)
    for pattern in dict.fromkeys(pattern for entry in settings.accept for pattern in entry.quotes):
        if not matching((pattern,), keys).any():
            yield (
                f"[[screen.accept]] names {pattern!r}, which matches no quote. Write a quote id, "
                "like USD-SOFR/swaption_normal/1Y/10Y/ATM+25."
            )


def _key_digests(history: QuoteHistory) -> np.ndarray:
    return short_digests((str(key), key.shift) for key in history.keys)

"""Each date's curve quotes of an index, together with those of the indices that its curve is built on."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import reduce
from operator import add

from riskengine.dates.futures import exchange_period
from riskengine.errors import EngineError, Problem
from riskengine.market.convexity import futures_periods, missing_convexity
from riskengine.market.instruments import instruments
from riskengine.market.quoted_periods import require_fixings
from riskengine.market.quotes import QuoteHistory, Quotes
from riskengine.market.selection import displaced, lapsed, without
from riskengine.settings import CurveSettings
from storage.inputs.market import IndexData


class CurveSets:
    """The curve quotes that the index `name` is bootstrapped from, on each date.

    An index is discounted on its discount index from that one's first quoted date on, and on its own curve before.

    Attributes:
        history: The quotes of the dates that have all that they need.
        lacking: For each other date, what it lacks.
        closed: The dates that are left out as holidays of the discount index, which can have no quotes then.
        problems: By date, the warnings about quotes that are left out, or taken otherwise than a user may expect.
        fixings: The fixings of every index, by name.
    """

    def __init__(self, name: str, data: Mapping[str, IndexData], settings: CurveSettings) -> None:
        self.data = data
        self.settings = settings
        self.fixings = {each: data[each].fixings for each in data}
        own = data[name].curves
        self.history = own
        self.lacking = dict[date, str]()
        self.closed = set[date]()
        self.problems: dict[date, list[Problem]] = defaultdict(list)
        plain = all(key.kind == "swap" and not key.end for key in own.keys)
        if own.keys and (own.index.discount in data or not plain):
            dates = []
            discount = data[other].curves if (other := own.index.discount or "") in data else None
            for day in own.days.tolist():
                if discount and discount.position(day) and not discount.index.calendar.is_open(day):
                    self.closed.add(day)
                    continue
                try:
                    dates.append(self._on(name, day))
                except EngineError as error:
                    self.lacking[day] = str(error)
            self.history = QuoteHistory.of(own.index, dates)

    def _on(self, name: str, day: date) -> Quotes:
        found: dict[str, Quotes] = {}
        wanted = [name]
        while wanted:
            if (each := wanted.pop()) in found:
                continue
            if each not in self.data or not (history := self.data[each].curves).has(day):
                raise EngineError(f"{name} is built on {each}, which has no curve quotes on {day}. Add them.")
            found[each] = quotes = history.at(history.position(day) - 1)
            wanted += [key.other_index for key in quotes.keys if key.other_index]
            if (discount := quotes.index.discount or "") in self.data and self.data[discount].curves.position(day):
                wanted.append(discount)
        joined = reduce(add, (found[each] for each in sorted(found)))
        others = tuple(found[each].index for each in sorted(found) if each != name)
        quotes = self._distinct(self._current(replace(joined, index=found[name].index, others=others)))
        instruments(quotes)  # raises if a quote has started, or lacks its other index
        require_fixings(quotes, self.fixings)
        self._check_futures(quotes)
        return quotes

    def _current(self, quotes: Quotes) -> Quotes:
        """Files often go on quoting a contract that has expired."""
        rows = lapsed(quotes)
        futures = [row for row in rows if quotes.keys[row].kind == "future"]
        self._warn(quotes, futures, "it has expired, so it is not used.")
        swaps = [row for row in rows if row not in futures]
        self._warn(
            quotes, swaps, "it has ended, or has begun and is no overnight swap of one period, so it is not used."
        )
        return without(quotes, rows)

    def _distinct(self, quotes: Quotes) -> Quotes:
        """Where quotes of different kinds end on one date, that of the preferred kind stays."""
        losers = displaced(quotes)
        for row, winner in losers.items():
            self._warn(quotes, [row], f"it ends on the same date as {winner}, which is used instead.")
        return without(quotes, list(losers))

    def _check_futures(self, quotes: Quotes) -> None:
        periods = futures_periods(quotes.index, quotes)
        if problem := missing_convexity(list(periods.values()), quotes, self.settings.convexity):
            self.problems[quotes.day].append(problem)
        unlisted = [
            row
            for row, period in periods.items()
            if exchange_period(quotes.index, period.start, quotes.keys[row].tenor) != period
        ]
        message = (
            "it is no listed contract, so it is taken to run for its tenor from its expiry, like an FRA. Give a third "
            "Wednesday as the expiry, or for one month of an overnight rate the first of the month."
        )
        self._warn(quotes, unlisted, message)

    def _warn(self, quotes: Quotes, rows: list[int], message: str) -> None:
        """Gives one warning for all of the index's own quotes among these rows."""
        if keys := [quotes.keys[row] for row in rows if quotes.keys[row].rate_index == quotes.index.name]:
            more = f" The same holds for {len(keys) - 1} more, back to {keys[0]}." * (len(keys) > 1)
            self.problems[quotes.day].append(Problem("warning", "quote", str(keys[-1]), message + more))

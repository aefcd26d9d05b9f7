"""Each date's curve quotes of an index, together with those of the indices that its curve is built on."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import reduce
from operator import add

import numpy as np

from riskengine.errors import EngineError, Problem
from riskengine.market.instruments import instruments, start_dates
from riskengine.market.quotes import QuoteHistory, Quotes
from storage.inputs.market import IndexData

_PREFERENCE = ("swap", "basis", "future", "fra", "deposit", "zero", "discount")


class CurveSets:
    """The curve quotes that the index `name` is bootstrapped from, on each date.

    An index is discounted on its discount index from that one's first quoted date on, and on its own curve before.

    Attributes:
        history: The quotes of the dates that have all that they need.
        lacking: For each other date, what it lacks.
        closed: The dates that are left out as holidays of the discount index, which can have no quotes then.
        problems: By date, the warnings about quotes that are left out.
    """

    def __init__(self, name: str, data: Mapping[str, IndexData]) -> None:
        self.data = data
        own = data[name].curves
        self.history = own
        self.lacking = dict[date, str]()
        self.closed = set[date]()
        self.problems: dict[date, list[Problem]] = defaultdict(list)
        plain = len({key.kind for key in own.keys}) == 1 and own.keys[0].kind == "swap"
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
        return self._distinct(self._unstarted(replace(joined, index=found[name].index, others=others)))

    def _unstarted(self, quotes: Quotes) -> Quotes:
        """A future stays quoted through its period, when part of its rate is history."""
        kept = np.ones(len(quotes), dtype=bool)
        indices = {each.name: each for each in (quotes.index, *quotes.others)}
        for row in (row for row, key in enumerate(quotes.keys) if key.kind == "future"):
            try:
                start_dates(indices[quotes.keys[row].rate_index], quotes.day, quotes.keys[row : row + 1])
            except EngineError:
                kept[row] = False
                self._warn(quotes, row, "its period has begun, so it is not used.")
        return quotes.where(kept)

    def _distinct(self, quotes: Quotes) -> Quotes:
        """Where quotes of different kinds end on one date, that of the preferred kind stays."""
        kept = np.ones(len(quotes), dtype=bool)
        best = dict[tuple[str, date], int]()
        pillars = instruments(quotes).pillars.tolist()
        keys = quotes.keys
        for row in sorted(range(len(quotes)), key=lambda row: _PREFERENCE.index(keys[row].kind)):
            first = best.setdefault((keys[row].rate_index, pillars[row]), row)
            if keys[first].kind != keys[row].kind:
                kept[row] = False
                self._warn(quotes, row, f"it ends on the same date as {keys[first]}, which is used instead.")
        return quotes.where(kept)

    def _warn(self, quotes: Quotes, row: int, message: str) -> None:
        if quotes.keys[row].rate_index == quotes.index.name:
            self.problems[quotes.day].append(Problem("warning", "quote", str(quotes.keys[row]), message))

"""The markets of some indices on one date, and the trades that are on just those indices, as the plan sees them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import reduce

import numpy as np

from flows.daily.book_changes import BookChanges
from flows.daily.book_plan import BookPlan, TradeGroup
from flows.daily.market_plan import MarketPlan
from riskengine.arrays import Dates, Ints
from riskengine.caching import cached_property
from riskengine.market.fixings import Fixings
from riskengine.settings import Settings


@dataclass(frozen=True, eq=False)
class GroupDay:
    """Some indices on a date for which each has a curve. Stages ask it whether they apply, and what they depend on.

    Every quoted index is a group by itself, which stores its calibration. Trades on several indices make further ones.

    Attributes:
        markets: The market data of each index, in order of name.
        book_on: Gives any date's book. Without it there are no trades.
        unvalued: The books that have a trade with no value on the date, each with its currency if that is known.
        curve_only: Whether the date's volatility quotes are left out.
    """

    day: date
    markets: tuple[MarketPlan, ...]
    book_on: Callable[[date], BookPlan] | None = None
    unvalued: set[tuple[str, str | None]] = field(default_factory=set)
    curve_only: bool = False

    @property
    def name(self) -> str:
        """The names of the indices, joined."""
        return "+".join(self.names)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the indices."""
        return tuple(market.index.name for market in self.markets)

    @property
    def settings(self) -> Settings:
        """The project's model settings."""
        return self.markets[0].settings

    @property
    def is_one_index(self) -> bool:
        """Whether this is the group that stores an index's calibration."""
        return len(self.markets) == 1

    @cached_property
    def has_swaptions(self) -> bool:
        """Whether it is one index with swaption quotes to calibrate to."""
        return self.is_one_index and not self.curve_only and self.markets[0].has_swaptions(self.day)

    @cached_property
    def has_caps(self) -> bool:
        """Whether it is one index with cap quotes to calibrate to."""
        return self.is_one_index and not self.curve_only and self.markets[0].has_caps(self.day)

    @property
    def has_volatilities(self) -> bool:
        """Whether it is one index with volatility quotes of either kind."""
        return self.has_swaptions or self.has_caps

    @property
    def has_trades(self) -> bool:
        """Whether any trade is live on the date, or may have paid or changed since the previous one."""
        return bool(len(self.members) or self.changes.changes)

    @cached_property
    def days(self) -> Dates:
        """The dates up to this one on which all the indices have a curve."""
        return reduce(
            np.intersect1d, (market.curves.days[: market.curves.position(self.day)] for market in self.markets)
        )

    @cached_property
    def previous(self) -> date:
        """The latest of those before this date; or for the very first, the business day before it."""
        return (self.days[-2] if len(self.days) > 1 else self.markets[0].index.calendar.advance(self.day, -1)).item()

    @cached_property
    def trades(self) -> TradeGroup | None:
        """The trades on these indices, if the date's book has any."""
        return self.book_on(self.day).groups.get(self.names) if self.book_on else None

    @cached_property
    def members(self) -> Ints:
        """The places among `trades` of those that are booked by the date, and may pay after the previous one."""
        return self.trades.members(self.previous, self.day) if self.trades else np.empty(0, dtype=np.int64)

    @cached_property
    def changes(self) -> BookChanges:
        """How the trades differ from those of the previous date."""
        if self.book_on is None:
            return BookChanges([], None, self.members)
        books = self.book_on(self.previous), self.book_on(self.day)
        return BookChanges.between(*books, self.names, self.previous, self.day)

    @cached_property
    def valued(self) -> list[tuple[TradeGroup, Ints]]:
        """All that is valued on the date: the `members`, and the previous book's trades that have changed or left."""
        pairs = (self.trades, self.members), (self.changes.earlier, self.changes.leaving)
        return [(trades, members) for trades, members in pairs if trades and len(members)]

    @cached_property
    def products_and_models(self) -> set[str]:
        """The names of those trades' products and of their models."""
        return {name for trades, members in self.valued for name in trades.products_and_models(members)}

    @cached_property
    def fixings(self) -> list[Fixings]:
        """For each index, the fixings before the date that those trades may need."""
        firsts = (trades.first_fixing(members, self.previous, self.day) for trades, members in self.valued)
        first = min(firsts, default=self.day)
        return [market.data.fixings.between(first, self.day) for market in self.markets]

    @property
    def exercise_fixings(self) -> list[Fixings]:
        """The fixings that decisions on past exercise dates need, because a swap observes rates before its exercise."""
        spans = [span for trades, members in self.valued for span in trades.exercise_fixing_spans(members, self.day)]
        return [market.data.fixings.between(*span) for span in spans for market in self.markets]

    @cached_property
    def simulated(self) -> dict[str, list[str]]:
        """By index, the models on the LMM that trades need on the date."""
        return self._simulated_on(self.day)

    @cached_property
    def past_exercises(self) -> dict[date, set[str]]:
        """The earlier dates whose markets decide something for the trades, each with the LMM's models that it needs."""
        found: dict[date, set[str]] = defaultdict(set)
        for trades, members in self.valued:
            for past, deciding in trades.past_exercises(members, self.day).items():
                found[past] |= _all(trades.simulated_models(deciding, past))
        return dict(found)

    @cached_property
    def models_on_lmm(self) -> set[str]:
        """The LMM's models that the trades' results depend on: on this date, the previous one or an exercise date."""
        return _all(self._simulated_on(self.previous)).union(*self.past_exercises.values())

    @property
    def var_days(self) -> Dates:
        """The dates whose changes are the scenarios of the value at risk."""
        return self.days[-self.settings.var.window - 1 :] if self.settings.var else self.days[:0]

    def _simulated_on(self, day: date) -> dict[str, list[str]]:
        found: dict[str, set[str]] = defaultdict(set)
        for trades, members in self.valued:
            for name, models in trades.simulated_models(members, day).items():
                found[name].update(models)
        return {name: sorted(found[name]) for name in sorted(found)}


def _all(models: dict[str, list[str]]) -> set[str]:
    return {model for each in models.values() for model in each}

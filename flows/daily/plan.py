"""A project's inputs, arranged by date."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date

import numpy as np

from flows.daily.book_plan import BookPlan
from flows.daily.dependencies import FIXINGS, PREVIOUS_MARKETS, TRADES, VAR_HISTORY
from flows.daily.digests import digest
from flows.daily.fingerprint import dependencies, fingerprint
from flows.daily.group_day import GroupDay
from flows.daily.inputs import Chunk, DayInputs, GroupInputs, MarketInputs, PastQuotes
from flows.daily.market_plan import MarketPlan, idle_acceptances
from flows.daily.stage import Stage, listed
from flows.daily.stages import stages_for
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings
from riskengine.products.contract import Contract, Decisions
from storage.errors import Faults, Refusal
from storage.inputs.market import MarketData, read_market
from storage.inputs.trades import Trades, read_trades
from storage.project import Project


class Plan:
    """What each date of a project is to be computed from.

    Attributes:
        book: The trades.
        markets: The market data, by the name of each quoted index.
        days: The dates on which any index has curve quotes.
        notes: What the user should know about how the files were read.

    Raises:
        Refusal: If an `[[index]]` entry names a discount index that has no quotes.
    """

    def __init__(self, project: Project, trades: Trades, data: MarketData) -> None:
        for entry in project.index:
            if entry.discount and entry.name in data.indices and entry.discount not in data.indices:
                raise Refusal(f"{entry.name} is to be discounted on {entry.discount}, which has no quotes. Add them.")
        self.project = project
        self.settings = project.settings
        self.notes = trades.notes + data.notes
        self.book = BookPlan(trades, project.indices)
        self.markets = {name: MarketPlan(name, data.indices, self.settings) for name in data.indices}
        self.notes += idle_acceptances(self.markets.values(), self.settings.screen)
        for market in self.markets.values():
            if market.index.discount and len(market.curves.days) and not market.curves.others:
                self.notes.append(
                    f"{market.index.name} is discounted on its own curve, as {market.index.discount} has no quotes."
                )
        self.days: list[date] = sorted({day for index in data.indices.values() for day in index.curves.days.tolist()})

    @classmethod
    def of(cls, project: Project) -> "Plan":
        """Reads every input of a project, which is also their check. Raises `Refusal` with all that is wrong."""
        faults = Faults()
        with faults.gathered():
            trades = read_trades(project)
        with faults.gathered():
            data = read_market(project)
        faults.raise_any()
        return cls(project, trades, data)

    def dependencies(self, day: date) -> dict[str, str]:
        """Every input, setting and results version that the date's results depend on, by name."""
        return self._dependencies(day, self._groups(day))

    def fingerprint(self, day: date) -> str:
        """One digest of the date's dependencies. A stored date is stale if it has another."""
        return fingerprint(self.dependencies(day))

    def inputs(self, day: date, decisions: Mapping[str, Decisions]) -> DayInputs:
        """All that a worker needs for the date, given by trade id what past exercise dates decided."""
        groups = self._groups(day)
        inputs = [group_inputs(group, stages_for(group), decisions) for group in groups]
        stages = tuple(dict.fromkeys(name for each in inputs for name in each.stages))
        found = self._dependencies(day, groups)
        problems = self._problems(day) + self.book.warnings
        return DayInputs(day, inputs, stages, problems, self.settings, found, self._unvalued(day))

    def exercise_inputs(self, days: Iterable[date]) -> Iterator[tuple[list[MarketInputs], Chunk]]:
        """The past markets that these dates' options are decided on, each with some of those options."""
        days = sorted(days)
        for names, trades in self.book.groups.items():
            if not (quoted := [day for day in days if self._has(names, day)]):
                continue
            markets = tuple(self.markets[name] for name in names)
            held = np.zeros(len(trades.contracts), dtype=bool)
            for day in quoted:
                held[GroupDay(day, markets, trades).members] = True
            for past, members in trades.past_exercises(np.flatnonzero(held), quoted[-1]).items():
                for chunk in trades.chunks(members, past, {}) if self._has(names, past) else ():
                    simulated = trades.simulated_models(np.searchsorted(trades.positions, chunk.positions), past)
                    first = trades.first_exercise_fixing(members, past)
                    yield (
                        [each.inputs(past, each.data.fixings.between(first, past), not simulated) for each in markets],
                        chunk,
                    )

    def _has(self, names: Iterable[str], day: date) -> bool:
        return all(name in self.markets and self.markets[name].has(day) for name in names)

    def _groups(self, day: date) -> list[GroupDay]:
        unvalued = self._unvalued(day)
        return [
            GroupDay(day, tuple(self.markets[name] for name in names), self.book.groups.get(names), unvalued)
            for names in dict.fromkeys([*((name,) for name in self.markets), *self.book.groups])
            if self._has(names, day)
        ]

    def _dependencies(self, day: date, groups: list[GroupDay]) -> dict[str, str]:
        problems = self._problems(day)
        found = {"the/trades and indices that cannot be valued": digest(problems) if problems else ""}
        found["the/warnings about the trades file"] = digest(self.book.warnings) if self.book.warnings else ""
        for group in groups:
            found |= dependencies(group, stages_for(group))
        return found

    def _unquoted(self, day: date) -> Iterator[tuple[list[str], list[Contract]]]:
        """The indices that have no curve on the date, with the live trades that need them."""
        for names, trades in self.book.groups.items():
            if absent := [name for name in names if not self._has([name], day)]:
                yield absent, [trades.contracts[member] for member in trades.members(day, day)]

    def _unvalued(self, day: date) -> set[tuple[str, str | None]]:
        books: set[tuple[str, str | None]] = {(bad.book, None) for bad in self.book.bad if bad.first_day <= day}
        for _, contracts in self._unquoted(day):
            books |= {(contract.trade.book, contract.index.currency) for contract in contracts}
        return books

    def _problems(self, day: date) -> list[Problem]:
        problems = [
            Problem("error", "trade", bad.trade_id, bad.message) for bad in self.book.bad if bad.first_day <= day
        ]
        lacking = {
            name: market.sets.lacking[day] for name, market in self.markets.items() if day in market.sets.lacking
        }
        problems += [Problem("error", "index", name, why) for name, why in lacking.items()]
        closed = {name: market.index.discount for name, market in self.markets.items() if day in market.sets.closed}
        problems += [
            Problem("warning", "index", name, f"{day} is a holiday of {discount}, which discounts it: it has no curve.")
            for name, discount in closed.items()
        ]
        for absent, contracts in self._unquoted(day):
            late = [name for name in absent if name not in closed and self.project.indices[name].calendar.is_open(day)]
            if contracts and not late:
                problem = Problem("warning", "index", absent[0], f"{day} is a holiday, so its trades are not valued.")
                problems += [problem] * (problem not in problems)
                continue
            for trade_id in (contract.trade.trade_id for contract in contracts):
                usual = f"{late[0]} has no curve quotes on {day}. Add them to a [[market]] source."
                message = f"{self.book.places[trade_id]}: {lacking.get(late[0], usual)}"
                problems.append(Problem("error", "trade", trade_id, message))
        return problems


def group_inputs(group: GroupDay, stages: list[Stage], decisions: Mapping[str, Decisions]) -> GroupInputs:
    """What a worker needs to run these stages for a group: its markets, and only those other inputs that they list."""
    wanted = {each for stage in stages for each in listed(stage.inputs, group)}
    fixings = group.fixings if FIXINGS in wanted else [Fixings() for _ in group.markets]
    pairs = list(zip(group.markets, fixings, strict=True))
    previous = None
    if PREVIOUS_MARKETS in wanted and all(market.has(group.previous) for market in group.markets):
        previous = [market.inputs(group.previous, known.between(date.min, group.previous)) for market, known in pairs]
    past = None
    if VAR_HISTORY in wanted:
        past = PastQuotes(group.var_days, [market.past_quotes(group.var_days) for market in group.markets])
    return GroupInputs(
        stages=tuple(stage.name for stage in stages),
        markets=[market.inputs(group.day, known, group.curve_only) for market, known in pairs],
        previous_day=group.previous,
        previous=previous,
        chunks=group.trades.chunks(group.members, group.day, decisions) if group.trades and TRADES in wanted else [],
        simulated=group.simulated,
        past=past,
    )


def calibration_inputs(market: MarketPlan, day: date, curve_only: bool = False) -> GroupInputs:
    """What a worker needs to calibrate one index on a date, and do nothing else."""
    group = GroupDay(day, (market,), curve_only=curve_only)
    return group_inputs(group, stages_for(group, calibration_only=True), {})

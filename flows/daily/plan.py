"""A project's inputs, arranged by date."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np

from flows.daily.book_plan import BookPlan, BookPlans, PastDecisions, TradeGroup
from flows.daily.dependencies import FIXINGS, PREVIOUS_MARKETS, TRADES, VAR_HISTORY
from flows.daily.digests import digest
from flows.daily.fingerprint import dependencies, fingerprint
from flows.daily.group_day import GroupDay
from flows.daily.inputs import Chunk, DayInputs, GroupInputs, MarketInputs, PastQuotes
from flows.daily.market_plan import MarketPlan, idle_acceptances
from flows.daily.stage import Stage, listed
from flows.daily.stages import stages_for
from riskengine.arrays import Ints, Mask
from riskengine.dates.calendar import as_dates
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings
from riskengine.products.contract import Contract
from storage.errors import Faults, Refusal
from storage.inputs.books import find_books
from storage.inputs.market import MarketData, read_market
from storage.project import Project
from storage.store.archive import Archive
from storage.store.store import Store


class Plan:
    """What each date of a project is to be computed from.

    Attributes:
        books: The book of each date.
        markets: The market data, by the name of each quoted index.
        days: The dates on which any index has curve quotes.
        notes: What the user should know about how the market data was read.
        archive: The copies of overwritten files, with those that a run has yet to save.

    Raises:
        Refusal: If an `[[index]]` entry names a discount index that has no quotes.
    """

    def __init__(self, project: Project, books: BookPlans, data: MarketData, archive: Archive) -> None:
        for entry in project.index:
            if entry.discount and entry.name in data.indices and entry.discount not in data.indices:
                raise Refusal(f"{entry.name} is to be discounted on {entry.discount}, which has no quotes. Add them.")
        self.project = project
        self.settings = project.settings
        self.notes = list(data.notes)
        self.archive = archive
        self.books = books.books
        self.book_on = books.on
        self._book_plans = books
        self.markets = {name: MarketPlan(name, data.indices, self.settings) for name in data.indices}
        self.notes += idle_acceptances(self.markets.values(), self.settings.screen)
        for market in self.markets.values():
            if market.index.discount and len(market.curves.days) and not market.curves.others:
                self.notes.append(
                    f"{market.index.name} is discounted on its own curve, as {market.index.discount} has no quotes."
                )
        self.days: list[date] = sorted({day for index in data.indices.values() for day in index.curves.days.tolist()})
        self._cuts = [(bisect_left(self.days, day), problem) for day, problem in data.cuts]

    @classmethod
    def of(cls, project: Project, store: Store | None = None) -> "Plan":
        """Reads a project's inputs, which is also their check. Of several books, each is read when it is first needed.

        Copies of overwritten files come from the `store`, or else from the project's own.

        Raises:
            Refusal: With all that is wrong.
        """
        archive = Archive(lambda: store or Store(project.store_location))
        faults = Faults()
        with faults.gathered():
            books = BookPlans(find_books(project, archive), project.indices)
            if project.trades.history == "single":
                _ = books.latest
        with faults.gathered():
            data = read_market(project, archive)
        faults.raise_any()
        return cls(project, books, data, archive)

    @property
    def book(self) -> BookPlan:
        """The newest book. Raises `Refusal` if it cannot be read."""
        return self._book_plans.latest

    def previous_day(self, name: str, day: date) -> date | None:
        """The latest date before this one on which the named index has curve quotes, if there is any."""
        days = self.markets[name].curves.days if name in self.markets else as_dates([])
        return max(days[days < np.datetime64(day)].tolist()[-1:], default=None)

    def cuts(self, day: date) -> list[Problem]:
        """The warnings about quote files whose last row may be cut short, if this is the first date to use that row."""
        return [problem for place, problem in self._cuts if self.days[place : place + 1] == [day]]

    def dependencies(self, day: date) -> dict[str, str]:
        """Every input, setting and results version that the date's results depend on, by name."""
        return self._dependencies(day, self._groups(day), self._problems(day), self._quote_warnings(day))

    def fingerprint(self, day: date) -> str:
        """One digest of the date's dependencies. A stored date is stale if it has another."""
        return fingerprint(self.dependencies(day))

    def inputs(self, day: date, decisions: PastDecisions) -> DayInputs:
        """All that a worker needs for the date, given what past exercise dates decided."""
        groups = self._groups(day)
        inputs = [group_inputs(group, stages_for(group), decisions) for group in groups]
        stages = tuple(dict.fromkeys(name for each in inputs for name in each.stages))
        failures = self._problems(day)
        quote_warnings = self._quote_warnings(day)
        found = self._dependencies(day, groups, failures, quote_warnings)
        problems = failures + self.book_on(day).warnings + quote_warnings
        changes = {change.trade_id: change for group in groups for change in group.changes.changes}
        return DayInputs(day, inputs, stages, problems, self.settings, found, self._unvalued(day), [*changes.values()])

    def exercise_inputs(self, days: Iterable[date]) -> Iterator[tuple[list[MarketInputs], Chunk]]:
        """The past markets that these dates' options are decided on, each with some of those options.

        It reads every book that the dates need, and so raises `Refusal` if one cannot be read.
        """
        done: dict[date, set[int]] = defaultdict(set)
        for _, run in groupby(sorted(days), key=self.books.on):
            held: dict[TradeGroup, tuple[Mask, GroupDay]] = {}
            for group in (group for day in run for group in self._groups(day)):
                for trades, members in group.valued:
                    mask = held[trades][0] if trades in held else np.zeros(len(trades.contracts), dtype=bool)
                    mask[members] = True
                    held[trades] = mask, group
            for trades, (mask, group) in held.items():
                for past, members in trades.past_exercises(np.flatnonzero(mask), group.day).items():
                    keys = trades.decision_keys[members].tolist()
                    members = members[[key not in done[past] for key in keys]]
                    done[past].update(keys)
                    if len(members) and self._has(group.names, past):
                        yield from _deciding(group.markets, trades, members, past)

    def _has(self, names: Iterable[str], day: date) -> bool:
        return all(name in self.markets and self.markets[name].has(day) for name in names)

    def _groups(self, day: date) -> list[GroupDay]:
        """Each quoted index, and each combination that has trades on the date or had them on the previous one."""
        unvalued = self._unvalued(day)
        days = {day, *(self.previous_day(name, day) or day for name in self.markets)}
        traded = sorted({names for each in sorted(days) for names in self.book_on(each).groups})
        return [
            GroupDay(day, tuple(self.markets[name] for name in names), self.book_on, unvalued)
            for names in dict.fromkeys([*((name,) for name in self.markets), *traded])
            if self._has(names, day)
        ]

    def _quote_warnings(self, day: date) -> list[Problem]:
        return self.cuts(day) + [problem for market in self.markets.values() for problem in market.screened(day)]

    def _dependencies(
        self, day: date, groups: list[GroupDay], problems: list[Problem], quote_warnings: list[Problem]
    ) -> dict[str, str]:
        found = {"the/trades and indices that cannot be valued": digest(problems) if problems else ""}
        for name, warnings in (
            ("trades file", self.book_on(day).warnings),
            ("curve quotes", quote_warnings),
        ):
            found[f"the/warnings about the {name}"] = digest(warnings) if warnings else ""
        for group in groups:
            found |= dependencies(group, stages_for(group))
        return found

    def _unquoted(self, day: date) -> Iterator[tuple[list[str], list[Contract]]]:
        """The indices that have no curve on the date, with the live trades that need them."""
        for names, trades in self.book_on(day).groups.items():
            if absent := [name for name in names if not self._has([name], day)]:
                yield absent, [trades.contracts[member] for member in trades.members(day, day)]

    def _unvalued(self, day: date) -> set[tuple[str, str | None]]:
        books: set[tuple[str, str | None]] = {(bad.book, None) for bad in self.book_on(day).bad if bad.first_day <= day}
        for _, contracts in self._unquoted(day):
            books |= {(contract.trade.book, contract.index.currency) for contract in contracts}
        return books

    def _problems(self, day: date) -> list[Problem]:
        book = self.book_on(day)
        problems = [Problem("error", "trade", bad.trade_id, bad.message) for bad in book.bad if bad.first_day <= day]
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
                message = f"{book.places[trade_id]}: {lacking.get(late[0], usual)}"
                problems.append(Problem("error", "trade", trade_id, message))
        return problems


def _deciding(
    markets: tuple[MarketPlan, ...], trades: TradeGroup, members: Ints, past: date
) -> Iterator[tuple[list[MarketInputs], Chunk]]:
    first = trades.first_exercise_fixing(members, past)
    for chunk in trades.chunks(members, past, {}, alone=True):
        assert chunk.book
        simulated = trades.simulated_models(np.array([trades.members_by_id[name] for name in chunk.book.places]), past)
        yield [each.inputs(past, each.data.fixings.between(first, past), not simulated) for each in markets], chunk


def _chunks(group: GroupDay, decisions: PastDecisions) -> list[Chunk]:
    """The date's own trades, and then those of the previous book that have changed or left."""
    changes = group.changes
    changed = frozenset(each.trade_id for each in changes.changes if each.gives_way and each.after)
    first_seen = frozenset(each.trade_id for each in changes.changes if not each.before)
    own = group.trades.chunks(group.members, group.day, decisions) if group.trades else []
    earlier = changes.earlier.chunks(changes.leaving, group.day, decisions, alone=True) if changes.earlier else []
    return [
        *(replace(chunk, changed=changed, first_seen=first_seen) for chunk in own),
        *(replace(chunk, changed=changed, is_earlier=True) for chunk in earlier),
    ]


def group_inputs(group: GroupDay, stages: list[Stage], decisions: PastDecisions) -> GroupInputs:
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
        chunks=_chunks(group, decisions) if TRADES in wanted else [],
        simulated=group.simulated,
        past=past,
    )


def calibration_inputs(market: MarketPlan, day: date, curve_only: bool = False) -> GroupInputs:
    """What a worker needs to calibrate one index on a date, and do nothing else."""
    group = GroupDay(day, (market,), curve_only=curve_only)
    return group_inputs(group, stages_for(group, calibration_only=True), {})

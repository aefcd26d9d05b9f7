"""Which trades each date holds, and which fixings and past markets they need."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from threading import Lock
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from flows.daily.digests import digest, short_digests
from flows.daily.inputs import Chunk, SharedBook
from flows.daily.trade_change import unterminated, valued_terms
from riskengine.arrays import Dates, Ints
from riskengine.caching import cached_property
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import Indices
from riskengine.pricing.catalogue import simulated_until
from riskengine.products.contract import Contract, Decisions
from riskengine.products.trade import Trade
from storage.inputs.books import Books, Edition
from storage.inputs.trades import Trades

# Trades to a task. The sizes do not depend on the cluster, and so neither do the results.
_FORMULA_CHUNK = 1000
_SIMULATED_CHUNK = 4
_BOOKS_HELD = 4


# What past exercise dates decided, by `decision_key`, since a trade's versions may each be decided otherwise.
PastDecisions: TypeAlias = Mapping[int, Decisions]


def decision_key(trade: Trade) -> int:
    """A number for all the terms of a trade that its exercise decisions depend on."""
    return short_digests([valued_terms(trade)]).item()


class _Facts(NamedTuple):
    """What the plan needs of one contract. `terms` is a digest of all its terms but any termination."""

    terms: int
    first_day: np.datetime64
    last_day: np.datetime64
    terminated_on: np.datetime64
    simulated_until: np.datetime64
    kind: tuple[str, str]
    fixing_spans: tuple[Dates, Dates]
    decision_days: list[date]
    decision_key: int

    @classmethod
    def of(cls, contract: Contract) -> "_Facts":
        """They are worked out once for a contract that many books have."""
        if (facts := _FACTS.get(contract)) is None:
            trade = contract.trade
            days = contract.decision_days()
            first, last, end, until = as_dates(
                [contract.first_day, contract.held_until, contract.terminated_on, simulated_until(contract)]
            )
            facts = _FACTS[contract] = cls(
                short_digests([unterminated(trade)]).item(), first, last, end, until, (trade.product, contract.model),
                contract.fixing_spans(), days, decision_key(trade) if days else 0,
            )  # fmt: skip
        return facts


_FACTS: WeakKeyDictionary[Contract, _Facts] = WeakKeyDictionary()


class BookPlan:
    """A book of trades, arranged by the indices that they are on.

    Attributes:
        contracts, bad, places: The sound trades, the rows that give none, and each id's file and row.
        notes, warnings, may_be_cut: What reading the files gave, as in `Trades`.
        shared: The sound trades as workers get them.
        groups: The trades of each combination of indices, by their names in alphabetical order.
    """

    def __init__(self, trades: Trades, indices: Indices) -> None:
        self.contracts = trades.contracts
        self.bad = trades.bad
        self.places = trades.places
        self.notes = trades.notes
        self.warnings = trades.warnings
        self.may_be_cut = trades.may_be_cut
        self.shared = SharedBook([contract.trade for contract in trades.contracts], trades.places, indices)
        positions = defaultdict(list)
        for position, contract in enumerate(trades.contracts):
            positions[contract.indices].append(position)
        self.groups = {
            names: TradeGroup(trades.contracts, positions[names], self.shared) for names in sorted(positions)
        }

    @cached_property
    def by_id(self) -> dict[str, Contract]:
        """The sound trades."""
        return {contract.trade.trade_id: contract for contract in self.contracts}


class BookPlans:
    """The plan of each of some `books`. Only those that are in use, and the last few, are held in memory."""

    def __init__(self, books: Books, indices: Indices) -> None:
        self.books = books
        self._indices = indices
        self._in_use: WeakValueDictionary[Edition, BookPlan] = WeakValueDictionary()
        self._recent: deque[BookPlan] = deque(maxlen=_BOOKS_HELD)
        self._lock = Lock()

    def on(self, day: date) -> BookPlan:
        """The book that holds on a date. Raises `Refusal` if it cannot be read."""
        return self._of(self.books.on(day))

    @property
    def latest(self) -> BookPlan:
        """The newest book."""
        return self._of(self.books.latest)

    def _of(self, edition: Edition) -> BookPlan:
        with self._lock:
            if (plan := self._in_use.get(edition)) is None:
                plan = self._in_use[edition] = BookPlan(edition(), self._indices)
            if plan in self._recent:
                self._recent.remove(plan)
            self._recent.append(plan)
            return plan


class TradeGroup:
    """The trades at these `positions` of a book. Its methods take and give `members`: places among its `contracts`."""

    def __init__(self, contracts: Sequence[Contract], positions: list[int], shared: SharedBook) -> None:
        self.positions = np.array(positions, dtype=np.int64)
        self.contracts = [contracts[position] for position in positions]
        self._shared = shared
        terms, firsts, lasts, ends, untils, kinds, spans, days, keys = zip(*map(_Facts.of, self.contracts), strict=True)
        self.decision_keys = np.array(keys, dtype=np.int64)
        self._terms = np.array(terms, dtype=np.int64)
        self._first_days = np.array(firsts)
        self._last_days = np.array(lasts)
        self._terminations = np.array(ends)
        self._simulated_until = np.array(untils)
        self._kinds = sorted(set(kinds))
        self._kind_numbers = np.array([self._kinds.index(kind) for kind in kinds])
        self._span_members = np.repeat(np.arange(len(spans)), [len(starts) for starts, _ in spans])
        self._span_starts, self._span_ends = map(np.concatenate, zip(*spans, strict=True))
        self._exercise_members = np.repeat(np.arange(len(days)), list(map(len, days)))
        self._exercise_days = as_dates([day for each in days for day in each])

    @cached_property
    def members_by_id(self) -> dict[str, int]:
        """Each trade's place."""
        return {contract.trade.trade_id: member for member, contract in enumerate(self.contracts)}

    @cached_property
    def _exercise_fixings(self) -> Dates:
        pairs = zip(self._exercise_members.tolist(), self._exercise_days.tolist(), strict=True)
        return as_dates([self.contracts[member].first_fixing_for(day) for member, day in pairs])

    def members(self, previous: date, day: date) -> Ints:
        """The trades that are booked by `day`, and may pay after `previous`."""
        return np.flatnonzero((self._first_days <= np.datetime64(day)) & (self._last_days > np.datetime64(previous)))

    def terminated(self, previous: date, day: date) -> set[str]:
        """The ids of the trades that are terminated after `previous`, up to and on `day`."""
        ending = (self._terminations > np.datetime64(previous)) & (self._terminations <= np.datetime64(day))
        return {self.contracts[member].trade.trade_id for member in np.flatnonzero(ending).tolist()}

    def digest(self, members: Ints) -> str:
        """A digest of these trades' terms, but for any termination."""
        return digest(self._terms[members])

    def products_and_models(self, members: Ints) -> set[str]:
        """The names of these trades' products and of their models."""
        return {name for number in np.unique(self._kind_numbers[members]).tolist() for name in self._kinds[number]}

    def simulated_models(self, members: Ints, day: date) -> dict[str, list[str]]:
        """By index, the models on the LMM that these trades may still need on `day`."""
        models = defaultdict(set)
        for member in members[self._simulated_until[members] > np.datetime64(day)].tolist():
            models[self.contracts[member].index.name].add(self.contracts[member].model)
        return {name: sorted(models[name]) for name in sorted(models)}

    def first_fixing(self, members: Ints, previous: date, day: date) -> date:
        """The earliest fixing date behind any of these trades' coupons that are unpaid on `previous`, or else `day`."""
        unpaid = np.isin(self._span_members, members) & (self._span_ends > np.datetime64(previous))
        return np.append(self._span_starts[unpaid], as_dates(day)).min().item()

    def past_exercises(self, members: Ints, day: date) -> dict[date, Ints]:
        """For each exercise date before `day`, those of these trades that it decides on."""
        rows = np.isin(self._exercise_members, members) & (self._exercise_days < np.datetime64(day))
        days = self._exercise_days[rows]
        deciding = self._exercise_members[rows]
        order = np.argsort(days, kind="stable")
        distinct, firsts = np.unique(days[order], return_index=True)
        return dict(zip(distinct.tolist(), np.split(deciding[order], firsts[1:]), strict=False))

    def first_exercise_fixing(self, members: Ints, day: date) -> date:
        """The earliest fixing date that these trades' decisions on the exercise date `day` need, or else that date."""
        rows = np.flatnonzero(self._exercise_days == np.datetime64(day))
        rows = rows[np.isin(self._exercise_members[rows], members)]
        return np.append(self._exercise_fixings[rows], as_dates(day)).min().item()

    def exercise_fixing_spans(self, members: Ints, day: date) -> list[tuple[date, date]]:
        """The first fixing date and the exercise date, of each exercise before `day` that needs earlier fixings."""
        is_past = self._exercise_days < np.datetime64(day)
        rows = np.flatnonzero(is_past & (self._exercise_fixings < self._exercise_days))
        rows = rows[np.isin(self._exercise_members[rows], members)]
        return sorted(set(zip(self._exercise_fixings[rows].tolist(), self._exercise_days[rows].tolist(), strict=True)))

    def chunks(self, members: Ints, day: date, decisions: PastDecisions, alone: bool = False) -> list[Chunk]:
        """These trades in chunks, the simulated ones first, with what was decided for each before `day`.

        A chunk that travels `alone` carries its trades, and needs no shared book.
        """
        simulated = self._simulated_until[members] > np.datetime64(day)
        parts = [
            kind[first : first + size]
            for kind, size in ((members[simulated], _SIMULATED_CHUNK), (members[~simulated], _FORMULA_CHUNK))
            for first in range(0, len(kind), size)
        ]
        chunks = [Chunk(self.positions[part], self._decisions(part, day, decisions)) for part in parts]
        if alone:
            return [
                replace(chunk, positions=np.arange(len(chunk.positions)), book=self._shared.only(chunk.positions))
                for chunk in chunks
            ]
        return chunks

    def _decisions(self, members: Ints, day: date, decisions: PastDecisions) -> dict[str, Decisions]:
        return {
            self.contracts[member].trade.trade_id: {past: made for past, made in decisions[key].items() if past < day}
            for member, key in zip(members.tolist(), self.decision_keys[members].tolist(), strict=True)
            if key in decisions
        }

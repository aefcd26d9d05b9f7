"""Which trades each date holds, and which fixings and past markets they need."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from flows.daily.digests import digest, short_digests
from flows.daily.inputs import Chunk, SharedBook
from riskengine.arrays import Dates, Ints
from riskengine.caching import cached_property
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import Indices
from riskengine.pricing.catalogue import simulated_until
from riskengine.products.contract import Contract, Decisions
from storage.inputs.trades import Trades

# Trades to a task. The sizes do not depend on the cluster, and so neither do the results.
_FORMULA_CHUNK = 1000
_SIMULATED_CHUNK = 4


class BookPlan:
    """A book of trades, arranged by the indices that they are on.

    Attributes:
        contracts, bad, places: The sound trades, the rows that give none, and each id's file and row.
        warnings: Those about the trades files as a whole, which hold on every date.
        shared: The sound trades as workers get them.
        groups: The trades of each combination of indices, by their names in alphabetical order.
    """

    def __init__(self, trades: Trades, indices: Indices) -> None:
        self.contracts = trades.contracts
        self.bad = trades.bad
        self.places = trades.places
        self.warnings = trades.warnings
        self.shared = SharedBook(trades.contracts, trades.places, indices)
        positions = defaultdict(list)
        for position, contract in enumerate(trades.contracts):
            positions[contract.indices].append(position)
        self.groups = {names: TradeGroup(trades.contracts, positions[names]) for names in sorted(positions)}


class TradeGroup:
    """The trades at these `positions` of a book. Its methods take and give `members`: places among its `contracts`."""

    def __init__(self, contracts: Sequence[Contract], positions: list[int]) -> None:
        self.positions = np.array(positions, dtype=np.int64)
        self.contracts = [contracts[position] for position in positions]
        self._first_days = as_dates([contract.first_day for contract in self.contracts])
        self._last_days = as_dates([contract.last_day for contract in self.contracts])
        self._simulated_until = as_dates([simulated_until(contract) for contract in self.contracts])
        self._terms = short_digests(contract.trade for contract in self.contracts)
        kinds = [(contract.trade.product, contract.model) for contract in self.contracts]
        self._kinds = sorted(set(kinds))
        self._kind_numbers = np.array([self._kinds.index(kind) for kind in kinds])
        starts, ends = zip(*(contract.fixing_spans() for contract in self.contracts), strict=True)
        self._span_members = np.repeat(np.arange(len(starts)), [len(each) for each in starts])
        self._span_starts = np.concatenate(starts)
        self._span_ends = np.concatenate(ends)
        exercises = [(member, day) for member, each in enumerate(self.contracts) for day in each.decision_days()]
        self._exercise_members = np.array([member for member, _ in exercises], dtype=np.int64)
        self._exercise_days = as_dates([day for _, day in exercises])

    @cached_property
    def _exercise_fixings(self) -> Dates:
        pairs = zip(self._exercise_members.tolist(), self._exercise_days.tolist(), strict=True)
        return as_dates([self.contracts[member].first_fixing_for(day) for member, day in pairs])

    def members(self, previous: date, day: date) -> Ints:
        """The trades that are booked by `day`, and may pay after `previous`."""
        return np.flatnonzero((self._first_days <= np.datetime64(day)) & (self._last_days > np.datetime64(previous)))

    def digest(self, members: Ints) -> str:
        """A digest of these trades' terms."""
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

    def chunks(self, members: Ints, day: date, decisions: Mapping[str, Decisions]) -> list[Chunk]:
        """These trades in chunks, the simulated ones first, with what was decided for each before `day`."""
        simulated = self._simulated_until[members] > np.datetime64(day)
        parts = [
            kind[first : first + size]
            for kind, size in ((members[simulated], _SIMULATED_CHUNK), (members[~simulated], _FORMULA_CHUNK))
            for first in range(0, len(kind), size)
        ]
        return [Chunk(self.positions[part], self._decisions(part, day, decisions)) for part in parts]

    def _decisions(self, members: Ints, day: date, decisions: Mapping[str, Decisions]) -> dict[str, Decisions]:
        ids = (self.contracts[member].trade.trade_id for member in members.tolist())
        return {
            id_: {past: made for past, made in decisions[id_].items() if past < day} for id_ in ids if id_ in decisions
        }

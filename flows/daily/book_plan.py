"""Which of an index's trades each date holds, and which fixings and past markets they need."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from flows.daily.inputs import Chunk, digest, short_digests
from flows.daily.market_plan import MarketPlan
from riskengine.arrays import Ints
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import RateIndex
from riskengine.market.fixings import Fixings
from riskengine.products.contract import Contract, Decisions
from riskengine.settings import SMILE_MODELS

# Trades to a task. The sizes do not depend on the cluster, and so neither do the results.
_FORMULA_CHUNK = 1000
_SIMULATED_CHUNK = 4


class BookPlan:
    """Its methods take and give `members`: places in its own list of contracts."""

    def __init__(self, contracts: Sequence[Contract], index: RateIndex) -> None:
        self.positions = np.flatnonzero([contract.index == index for contract in contracts])
        self.contracts = [contracts[position] for position in self.positions.tolist()]
        self._first_days = as_dates([contract.first_day for contract in self.contracts])
        self._last_days = as_dates([contract.last_day for contract in self.contracts])
        self._simulated_until = as_dates([contract.simulated_until for contract in self.contracts])
        self._terms = short_digests([contract.trade for contract in self.contracts])
        coupons = [contract.needed_from for contract in self.contracts]
        self._coupon_members = np.repeat(np.arange(len(coupons)), [len(each) for each in coupons])
        self._coupon_starts = np.concatenate(coupons)
        self._coupon_payments = np.concatenate([contract.needed_until for contract in self.contracts])
        exercises = [(member, day) for member, c in enumerate(self.contracts) for day in c.decision_days()]
        self._exercise_members = np.array([member for member, _ in exercises], dtype=np.int64)
        self._exercise_days = as_dates([day for _, day in exercises])

    def members(self, previous: date, day: date) -> Ints:
        """Those booked by `day` that may pay after `previous`."""
        return np.flatnonzero((self._first_days <= np.datetime64(day)) & (self._last_days > np.datetime64(previous)))

    def simulated_models(self, members: Ints, day: date) -> list[str]:
        simulated = members[self._simulated_until[members] > np.datetime64(day)]
        return sorted({self.contracts[member].model for member in simulated.tolist()})

    def fixings(self, members: Ints, previous: date, day: date, fixings: Fixings) -> Fixings:
        """From the start of the earliest coupon still unpaid on `previous`."""
        unpaid = np.isin(self._coupon_members, members) & (self._coupon_payments > np.datetime64(previous))
        return fixings.between(np.append(self._coupon_starts[unpaid], as_dates(day)).min().item(), day)

    def past_exercises(self, members: Ints, day: date) -> dict[date, Ints]:
        """By earlier exercise date, the members that it decides on."""
        rows = np.isin(self._exercise_members, members) & (self._exercise_days < np.datetime64(day))
        days = self._exercise_days[rows]
        deciding = self._exercise_members[rows]
        order = np.argsort(days, kind="stable")
        distinct, firsts = np.unique(days[order], return_index=True)
        return dict(zip(distinct.tolist(), np.split(deciding[order], firsts[1:]), strict=False))

    def digests(self, members: Ints, previous: date, day: date, market: MarketPlan) -> dict[str, str]:
        exercises = self.past_exercises(members, day)
        simulated = {past: self.simulated_models(deciding, past) for past, deciding in exercises.items()}
        models = set(self.simulated_models(members, previous)).union(*simulated.values())
        return {
            "trades": digest(self._terms[members]),
            "exercises": digest(*(market.digest(past, curve_only=not simulated[past]) for past in exercises)),
            "simulation": digest(bool(models) and market.settings.simulation),
            "smile": digest(bool(models & set(SMILE_MODELS)) and market.settings.smile),
        }

    def chunks(self, members: Ints, day: date, decisions: Mapping[str, Decisions]) -> list[Chunk]:
        simulated = self._simulated_until[members] > np.datetime64(day)
        groups = [
            kind[first : first + size]
            for kind, size in ((members[simulated], _SIMULATED_CHUNK), (members[~simulated], _FORMULA_CHUNK))
            for first in range(0, len(kind), size)
        ]
        return [Chunk(self.positions[group], self._decisions(group, day, decisions)) for group in groups]

    def _decisions(self, members: Ints, day: date, decisions: Mapping[str, Decisions]) -> dict[str, Decisions]:
        ids = (self.contracts[member].trade.trade_id for member in members.tolist())
        return {
            id_: {past: made for past, made in decisions[id_].items() if past < day} for id_ in ids if id_ in decisions
        }

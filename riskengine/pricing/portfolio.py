"""The claims of some trades on one date, laid out once for valuing on any number of markets."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
from scipy import sparse

from riskengine.arrays import Mask, Vector, total_by
from riskengine.errors import EngineError
from riskengine.market_set import MarketSet
from riskengine.pricing.bermudan import coterminal_pricer
from riskengine.pricing.catalogue import find_pricer
from riskengine.pricing.pricer import Pricer
from riskengine.pricing.simulated import ExercisePricer
from riskengine.products.claims import Bermudan, Claim, TradeState
from riskengine.products.contract import Decision
from riskengine.products.coterminals import has_coterminals
from riskengine.simulation.engine import BlockExecutor, Estimate

# A claim's role in its trade. What is on offer counts only towards the decision.
_ALWAYS, _EXERCISED, _HELD, _ON_OFFER = range(4)

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True, eq=False)
class PortfolioValues:
    """A portfolio's values on one set of markets, by the trades' positions and for a notional of one.

    Attributes:
        decisions: What the exercises on the date itself decided.
        failures: Why some trades have no value. Their numbers mean nothing.
        counted: For each claim, whether it is part of its trade after those decisions.
        claim_values: Each claim's own value.
    """

    values: Vector
    std_errors: Vector
    decisions: dict[int, Decision]
    failures: dict[int, str]
    counted: Mask
    claim_values: Vector


class Portfolio:
    """The claims of trades in these states, sorted into batches that each have one pricer.

    Attributes:
        owners: The position of each claim's trade.
        choices: By position, the exercises that fall on the date.
    """

    def __init__(self, states: Sequence[TradeState], day: date) -> None:
        self.states = states
        self.day = day
        rows = [(owner, role, claim) for owner, state in enumerate(states) for role, claim in _roles(state)]
        self.claims = [claim for _, _, claim in rows]
        self.owners = np.array([owner for owner, _, _ in rows], dtype=np.int64)
        self.roles = np.array([role for _, role, _ in rows], dtype=np.int64)
        self.choices = {owner: state.choice for owner, state in enumerate(states) if state.choice}
        self._unpriced: dict[int, str] = {}
        batches: dict[Hashable, list[int]] = defaultdict(list)
        for row, claim in enumerate(self.claims):
            try:
                alone = find_pricer(type(claim), claim.model, type(claim).__name__).uses_lmm
                batches[row if alone else (type(claim), claim.model, claim.index.name, claim.batch)].append(row)
            except EngineError as error:
                self._unpriced[int(self.owners[row])] = str(error)
        self._batches = [(batch, self._pricer(batch)) for batch in batches.values()]

    def value(self, markets: MarketSet, executor: BlockExecutor = map) -> PortfolioValues:
        """Each trade's value on these markets, with any exercise on the date decided on them."""
        values, errors = np.zeros((2, len(self.claims)))
        failures = dict(self._unpriced)
        for rows, result in self.each(lambda pricer: pricer.value(markets, executor), failures):
            values[rows], errors[rows] = result
        return self._combined(values, errors, failures)

    def each(self, work: Callable[[Pricer], Result], failures: dict[int, str]) -> Iterator[tuple[list[int], Result]]:
        """The rows of each batch of claims, and the result of `work` on its pricer.

        A batch that raises `EngineError` is halved until the failing claims stand alone. They go to `failures`, by
        the position of their trade.
        """
        pending = self._batches[::-1]
        while pending:
            rows, pricer = pending.pop()
            try:
                yield rows, work(pricer)
            except EngineError as error:
                if len(rows) == 1:
                    failures.setdefault(int(self.owners[rows[0]]), str(error))
                else:
                    pending += [(half, self._pricer(half)) for half in (rows[len(rows) // 2 :], rows[: len(rows) // 2])]

    def duality_gaps(self, markets: MarketSet, counted: Mask) -> dict[int, Estimate]:
        """By position, how far an option with several exercise dates ahead can lie below its true value."""
        return {
            int(self.owners[row]): pricer.gap_to_upper_bound(markets[pricer.index.name])
            for (row, *_), pricer in self._batches
            if isinstance(pricer, ExercisePricer) and counted[row] and len(pricer.expiries) > 1
        }

    def over_best_coterminals(self, markets: MarketSet, claim_values: Vector, counted: Mask) -> dict[int, float]:
        """By position, how much more a counted Bermudan is worth than its best European, if the cube values those."""
        premiums = {}
        for (row, *_), _ in self._batches:
            if isinstance(claim := self.claims[row], Bermudan) and counted[row] and has_coterminals(claim.swap):
                with suppress(EngineError):  # as with cap quotes alone
                    best = coterminal_pricer(claim, self.day).value(markets, map).values.max()
                    premiums[int(self.owners[row])] = float(claim_values[row] - best)
        return premiums

    def simulated(self, counted: Mask) -> Mask:
        """Which trades have a counted claim that is valued in the LMM."""
        rows = [row for batch, pricer in self._batches if pricer.uses_lmm for row in batch if counted[row]]
        return np.isin(np.arange(len(self.states)), self.owners[rows])

    def totals(self, rows: list[int], counted: Mask) -> sparse.csr_array:
        """The weights `[trade, row]` that add the counted ones among these claims up to trades."""
        kept = np.flatnonzero(counted[rows])
        cells = self.owners[rows][kept], kept
        return sparse.csr_array((np.ones(len(kept)), cells), shape=(len(self.states), len(rows)))

    def _combined(self, values: Vector, errors: Vector, failures: dict[int, str]) -> PortfolioValues:
        """Takes the date's exercise decisions, and adds claims up to trades."""
        count = len(self.states)
        for owner in self.owners[~np.isfinite(values)].tolist():
            failures.setdefault(owner, "its value is not a finite number. Check its terms and the date's quotes.")
        offered = total_by(self.owners, np.where(self.roles == _ON_OFFER, values, 0), count)
        held = total_by(self.owners, np.where(self.roles == _HELD, values, 0), count)
        decisions = {
            owner: Decision(choice.forced or bool(offered[owner] > held[owner]), float(offered[owner]))
            for owner, choice in self.choices.items()
        }
        branches = np.full(count, _HELD)
        branches[[owner for owner, decision in decisions.items() if decision.exercised]] = _EXERCISED
        counted = (self.roles == _ALWAYS) | (self.roles == branches[self.owners])
        totals, std_errors = (total_by(self.owners, np.where(counted, part, 0), count) for part in (values, errors))
        return PortfolioValues(totals, std_errors, decisions, failures, counted, values)

    def _pricer(self, rows: list[int]) -> Pricer:
        claims = [self.claims[row] for row in rows]
        return find_pricer(type(claims[0]), claims[0].model, type(claims[0]).__name__)(claims, self.day)


def _roles(state: TradeState) -> Iterator[tuple[int, Claim]]:
    yield from ((_ALWAYS, claim) for claim in state.claims)
    if choice := state.choice:
        yield _ON_OFFER, choice.offered
        yield from ((_EXERCISED, claim) for claim in choice.exercised)
        yield from ((_HELD, claim) for claim in choice.held)

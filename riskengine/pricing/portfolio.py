"""The trades of one index on one date, laid out once for valuing on any number of markets."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
from scipy import sparse

from riskengine.arrays import Mask, Vector, total_by
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.pricing.catalogue import PRICERS
from riskengine.pricing.paths import PathPricer
from riskengine.pricing.pricer import Pricer
from riskengine.pricing.simulated import SimulatedPricer
from riskengine.pricing.smile import SmilePricer
from riskengine.products.claims import Claim, TradeState
from riskengine.products.contract import Decision
from riskengine.settings import SMILE_MODELS
from riskengine.simulation.engine import BlockExecutor, Estimate

# A claim's role in its trade. The swap on offer counts only towards the decision.
_ALWAYS, _EXERCISED, _HELD, _ON_OFFER = range(4)

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True, eq=False)
class PortfolioValues:
    """By position in the portfolio, for a notional of one. The numbers of a trade in `failures` mean nothing."""

    values: Vector
    std_errors: Vector
    decisions: dict[int, Decision]
    failures: dict[int, str]
    counted: Mask  # by claim: whether it is part of its trade after today's decisions


class Portfolio:
    def __init__(self, standings: Sequence[TradeState], day: date) -> None:
        self.standings = standings
        self.day = day
        rows = [(owner, role, claim) for owner, standing in enumerate(standings) for role, claim in _roles(standing)]
        self.claims = [claim for _, _, claim in rows]
        self.owners = np.array([owner for owner, _, _ in rows], dtype=np.int64)
        self.roles = np.array([role for _, role, _ in rows], dtype=np.int64)
        self.choices = {owner: standing.choice for owner, standing in enumerate(standings) if standing.choice}
        groups: dict[tuple[type, int], list[int]] = defaultdict(list)
        for row, claim in enumerate(self.claims):
            groups[type(claim), row if PRICERS[type(claim)].simulates else -1].append(row)
        self._batches = [(batch, self._pricer(batch)) for batch in groups.values()]

    def value(self, market: Market, spread: BlockExecutor = map) -> PortfolioValues:
        values, errors = np.zeros((2, len(self.claims)))
        failures: dict[int, str] = {}
        for rows, result in self.each(lambda pricer: pricer.value(market, spread), failures):
            values[rows], errors[rows] = result
        return self.combine(values, errors, failures)

    def each(self, work: Callable[[Pricer], Result], failures: dict[int, str]) -> Iterator[tuple[list[int], Result]]:
        """Apply work to every batch of claims. A batch that fails is halved until the failing claims stand alone."""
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

    def combine(self, values: Vector, errors: Vector, failures: dict[int, str]) -> PortfolioValues:
        """Take today's exercise decisions, and add claims up to trades."""
        count = len(self.standings)
        for owner in self.owners[~np.isfinite(values)].tolist():
            failures.setdefault(owner, "its value is not a finite number. Check its terms and the date's quotes.")
        offered, held = (
            total_by(self.owners, np.where(self.roles == role, values, 0), count) for role in (_ON_OFFER, _HELD)
        )
        decisions = {
            owner: Decision(choice.forced or bool(offered[owner] > held[owner]), float(offered[owner]))
            for owner, choice in self.choices.items()
        }
        branches = np.full(count, _HELD)
        branches[[owner for owner, decision in decisions.items() if decision.exercised]] = _EXERCISED
        counted = (self.roles == _ALWAYS) | (self.roles == branches[self.owners])
        totals, std_errors = (total_by(self.owners, np.where(counted, part, 0), count) for part in (values, errors))
        return PortfolioValues(totals, std_errors, decisions, failures, counted)

    def duality_gaps(self, market: Market, counted: Mask) -> dict[int, Estimate]:
        """By position, how far an option with several exercise dates ahead can lie below its true value."""
        return {
            int(self.owners[row]): pricer.gap_to_upper_bound(market)
            for (row, *_), pricer in self._batches
            if isinstance(pricer, SimulatedPricer) and counted[row] and len(pricer.expiries) > 1
        }

    def simulated(self, counted: Mask) -> Mask:
        """Which trades have a counted claim that is valued on paths."""
        rows = [row for batch, pricer in self._batches if pricer.simulates for row in batch if counted[row]]
        return np.isin(np.arange(len(self.standings)), self.owners[rows])

    def totals(self, rows: list[int], counted: Mask) -> sparse.csr_array:
        """Weights `[trade, row]` that add the counted ones among these claims up to trades."""
        kept = np.flatnonzero(counted[rows])
        cells = self.owners[rows][kept], kept
        return sparse.csr_array((np.ones(len(kept)), cells), shape=(len(self.standings), len(rows)))

    def _pricer(self, rows: list[int]) -> Pricer:
        pricer = PRICERS[type(self.claims[rows[0]])]([self.claims[row] for row in rows], self.day)
        model = self.standings[self.owners[rows[0]]].model
        return SmilePricer(pricer, model) if model in SMILE_MODELS and isinstance(pricer, PathPricer) else pricer


def _roles(standing: TradeState) -> Iterator[tuple[int, Claim]]:
    yield from ((_ALWAYS, claim) for claim in standing.claims)
    if choice := standing.choice:
        yield _ON_OFFER, choice.swap
        yield from ((_EXERCISED, claim) for claim in choice.exercised)
        yield from ((_HELD, claim) for claim in choice.held)

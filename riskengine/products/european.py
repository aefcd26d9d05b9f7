"""European swaptions and straddles."""

from dataclasses import replace
from datetime import date, timedelta

from riskengine.dates.indices import Indices, RateIndex, find_index
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import (
    Choice,
    Claim,
    European,
    Exercise,
    MidCurve,
    ParYieldEuropean,
    ParYieldMidCurve,
    ParYieldSwap,
    Swap,
    TradeState,
)
from riskengine.products.contract import Cashflow, Contract, Decision, Decisions, Outcome
from riskengine.products.coterminals import standard_swap
from riskengine.products.gaps import CORRELATED_DAYS
from riskengine.products.swaption import SwaptionContract
from riskengine.products.trade import SWAP_TERMS, Trade

# In years. Beyond it, the ratio of a swap's annuity to the standard one is far from constant.
_LONGEST_FIXED_PERIOD = 2.1


class EuropeanContract(SwaptionContract):
    """The right to enter a swap on the expiry."""

    claim_type = European
    default_model = "sabr"
    optional = SWAP_TERMS
    settlements = ("physical", "cash", "cash_par_yield")

    @classmethod
    def of(cls, trade: Trade, indices: Indices) -> Contract:
        """The contract of a payer, a receiver or a straddle."""
        return (StraddleContract if trade.type == "straddle" else cls)(trade, find_index(trade.index, indices))

    def _option(self) -> Claim:
        swap = self.swap.after(self.exercises[0].start)
        kind: type[European] = ParYieldEuropean if self.settlement == "cash_par_yield" else European
        if self.model == "sabr" and self._needs_correlation():
            kind = ParYieldMidCurve if kind is ParYieldEuropean else MidCurve
        self.claim_type = kind
        if self.model == "sabr" and swap.fixed.periods.accruals.max() > _LONGEST_FIXED_PERIOD:
            self.warnings.append(
                "it is valued through the standard swap, whose value moves less with rates than that of a fixed leg "
                "which pays so seldom. Set model to lmm for a value on its own terms."
            )
        return kind(self.index, swap, self.exercises, standard_swap(swap), model=self.model)

    def _needs_correlation(self) -> bool:
        """Whether the swap starts so long after the expiry that its volatility depends on the LMM."""
        expiry, start, _ = self.exercises[0]
        latest = start - timedelta(days=CORRELATED_DAYS)
        return expiry < latest and self.index.spot(expiry) < latest

    def _entered(self, exercise: Exercise) -> Swap:
        swap = self.swap.after(exercise.start)
        return ParYieldSwap(self.index, swap.legs) if self.settlement == "cash_par_yield" else swap


class StraddleContract(EuropeanContract):
    """A payer and a receiver swaption on one swap. Its decision is the payer's, and the receiver does the opposite.

    `exercised_on` cannot say which side was exercised, so the expiry's market decides that in any case.
    """

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        plain = replace(trade, premium=0.0, premium_date=None)
        if trade.exercised_on != "never":
            plain = replace(plain, exercised_on=None)
        self.payer, self.receiver = (
            EuropeanContract(replace(plain, type=side), index) for side in ("payer", "receiver")
        )

    def decision_days(self) -> list[date]:
        """The expiry, unless the trade says that it was never exercised."""
        return self.payer.decision_days()

    def outcome(self, day: date, decisions: Decisions) -> Outcome | None:
        """That of the side which the expiry's market chose."""
        if day < self.exercises[0].day:
            return None
        side, own = self._exercised_side(decisions)
        return side.outcome(day, own)

    def unexercised(self, day: date) -> TradeState:
        """Both options before the expiry, and on it the choice between the payer's swap and the receiver's."""
        payer = self.payer.unexercised(day)
        receiver = self.receiver.unexercised(day)
        if payer.choice and receiver.choice:
            choice = Choice(payer.choice.offered, payer.choice.exercised, receiver.choice.exercised, forced=False)
            return TradeState(self.model, (), choice)
        return TradeState(self.model, payer.claims + receiver.claims)

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        if day <= self.exercises[0].day:
            return self.unexercised(day)
        side, own = self._exercised_side(decisions)
        return side._state(day, own)

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        if day < self.exercises[0].day:
            return []
        side, own = self._exercised_side(decisions)
        return side._cashflows(previous, day, fixings, own)

    def _exercised_side(self, decisions: Decisions) -> tuple[EuropeanContract, Decisions]:
        expiry = self.exercises[0].day
        if self.trade.exercised_on == "never":
            return self.payer, {}
        found = decisions.get(expiry, f"{self.index.name} has no curve quotes on that date.")
        if not isinstance(found, Decision):
            raise EngineError(
                f"the exercise on {expiry} cannot be decided: {found} Add that market, or book the side that was "
                "exercised as a payer or a receiver with its exercised_on."
            )
        if found.exercised:
            return self.payer, decisions
        return self.receiver, {expiry: Decision(True, -found.swap_value)}

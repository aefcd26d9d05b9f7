"""One floating rate against another in the same currency."""

from datetime import date

import numpy as np

from riskengine.arrays import Dates
from riskengine.dates.indices import Indices, RateIndex, basis_conventions, find_index
from riskengine.errors import EngineError
from riskengine.products.amortisation import amortised
from riskengine.products.claims import BasisSwap, TradeState
from riskengine.products.contract import Contract, Decisions
from riskengine.products.leg_periods import floating_leg
from riskengine.products.leg_terms import leg_terms
from riskengine.products.legs import FloatingLeg, Leg
from riskengine.products.swap import SwapContract
from riskengine.products.term_checks import require_currency, require_no_overnight_terms
from riskengine.products.trade import DATE_TERMS, FLOATING_TERMS, OTHER_LEG_TERMS, Trade, naming


class BasisSwapContract(SwapContract):
    """The leg on `index` against the leg on `other_index`. A payer pays the first, whose market discounts both.

    As in a quoted basis swap, a term rate is paid at its own tenor, and an overnight rate at the other leg's. The terms
    of an overnight leg belong to the first leg that is one.
    """

    claim_type = BasisSwap
    required = ("other_index",)
    optional = ("amortisation", *DATE_TERMS, *FLOATING_TERMS, *OTHER_LEG_TERMS)

    def __init__(self, trade: Trade, index: RateIndex, other: RateIndex) -> None:
        self.other = other
        super().__init__(trade, index)

    @classmethod
    def of(cls, trade: Trade, indices: Indices) -> Contract:
        """The contract of a basis swap, whose two indices are both among the known ones."""
        index = find_index(trade.index, indices)
        with naming("other_index"):
            other = find_index(trade.other_index, indices) if trade.other_index else index
        return cls(trade, index, other)

    @property
    def other_leg(self) -> FloatingLeg:
        """The leg on `other_index`."""
        assert isinstance(self.legs[1], FloatingLeg)
        return self.legs[1]

    def fixing_spans(self) -> tuple[Dates, Dates]:
        """For each coupon of either leg, its first fixing date and its payment date."""
        first = self.floating.periods
        second = self.other_leg.periods
        return np.append(first.fixings, second.fixings), np.append(first.payments, second.payments)

    def other_fixing_days(self, first: date, last: date) -> dict[str, Dates]:
        """The fixing dates that the second leg may need."""
        return {self.other.name: self.other_leg.fixing_days(first, last)}

    def _legs(self) -> tuple[Leg, ...]:
        trade = self.trade
        index = self.index
        other = self.other
        if other.currency != index.currency:
            raise EngineError(f"other_index {other.name} is not in {index.currency}. A basis_swap has one currency.")
        require_currency("other_currency", trade.other_currency, other.name, other.currency)
        if index.is_term and other.is_term:
            require_no_overnight_terms(trade)
        observes_first = not index.is_term or other.is_term
        conventions = basis_conventions(index, other)
        first = leg_terms("float", conventions[0], trade, observed=observes_first)
        second = leg_terms("other", conventions[1], trade, observed=not observes_first)
        if trade.other_averaging:
            second = second._replace(observation=second.observation._replace(simple=trade.other_averaging == "simple"))
        paid = floating_leg(first, self._life(first, second), -self.side, self.gearing, self.spread)
        received = floating_leg(second, self._life(second, first), self.side, spread=trade.other_spread or 0.0)
        legs = amortised([paid, received], trade)
        return legs[0], legs[1].scaled((trade.other_notional or trade.notional) / trade.notional)

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        return TradeState(self.model, (BasisSwap(self.index, self.legs),) if day < self._last_payment() else ())

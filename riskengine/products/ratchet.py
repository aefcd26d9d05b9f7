"""Caps whose strikes follow their own rates."""

import math
from datetime import date
from functools import partial
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.indices import RateIndex
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Cap, Claim, ResettingCap
from riskengine.products.contract import Decisions
from riskengine.products.structured import StructuredContract


class RatchetCapContract(StructuredContract):
    """A cap struck at the last rate plus the spread. With no `strike`, the first period only sets the second's."""

    claim_type = ResettingCap
    product_side = 1.0
    required = ()
    optional = ("strike", "spread")
    reset: ClassVar[str] = "ratchet"

    @property
    def last_fixings(self) -> Dates:
        """Each period's term fixing, or the last day of its overnight rate."""
        periods = self.floating.periods
        return periods.fixings if periods.is_term else periods.ends - 1

    def fixing_spans(self) -> tuple[Dates, Dates]:
        """For each coupon, the first fixing date behind its strike, and its payment date."""
        periods = self.floating.periods
        return periods.fixings[self._first_needed(np.arange(len(periods)))], periods.payments

    def fixing_days(self, first: date, last: date) -> Dates:
        """The fixing dates before `last` behind the rates and strikes of the coupons that are unpaid on `first`."""
        starts, payments = self.fixing_spans()
        unpaid = starts[payments >= np.datetime64(first)]
        days = self.floating.fixing_days(date.min, last)
        return days[days >= unpaid[0]] if len(unpaid) else days[:0]

    def _conventions(self) -> RateIndex:
        return self.index.for_caps

    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        first = int((self.last_fixings < np.datetime64(day)).sum())
        cap = Cap(self.index, self.floating[first:], 0.0, 1.0, earlier=first)
        first_strike = partial(self._strike, first, day)
        return (ResettingCap(self.index, cap, self.reset, self.trade.spread or 0.0, first_strike, model=self.model),)

    def _amounts(self, due: Ints, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        leg = self.floating[due]
        strikes = np.array([self._strike(number, day, fixings) for number in due.tolist()])
        return leg.periods.accruals * np.maximum(leg.known_rates(day, fixings) - strikes, 0)

    def _strike(self, number: int, day: date, fixings: Fixings) -> float:
        earlier = self.floating[int(self._first_needed(np.array(number))) : number]
        strike = math.inf if self.trade.strike is None else self.trade.strike
        for rate in earlier.known_rates(day, fixings).tolist():
            strike = (min(rate, strike) if self.reset == "sticky" else rate) + (self.trade.spread or 0.0)
        return strike

    def _first_needed(self, numbers: Ints) -> Ints:
        """For coupons with these numbers, that of the first period whose rate their strikes depend on."""
        return np.maximum(numbers - 1, 0) * (self.reset == "ratchet")


class StickyCapContract(RatchetCapContract):
    """A cap struck at the last capped rate plus the spread. Each strike thus depends on every earlier rate."""

    reset = "sticky"

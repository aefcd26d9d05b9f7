"""Caps whose strikes follow their own rates."""

import math
from datetime import date
from functools import partial
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Cap, Claim, ResettingCap
from riskengine.products.contract import Decisions
from riskengine.products.structured import StructuredContract


class RatchetCapContract(StructuredContract):
    """Each strike is the last rate plus the spread. With no `strike`, the first period only sets the second's."""

    models = ("lmm",)
    side = 1.0
    required = ()
    optional = ("spread",)
    reset: ClassVar[str] = "ratchet"

    @property
    def last_fixings(self) -> Dates:
        coupons = self.swap.coupons
        return coupons.fixings if coupons.is_term else coupons.ends - 1

    @property
    def needed_from(self) -> Dates:
        return self.swap.coupons.fixings[self._first_needed(np.arange(len(self.swap.coupons)))]

    def fixing_days(self, first: date, last: date) -> Dates:
        unpaid = self.needed_from[self.swap.coupons.payments >= np.datetime64(first)]
        days = super().fixing_days(date.min, last)
        return days[days >= unpaid[0]] if len(unpaid) else days[:0]

    def _conventions(self) -> RateIndex:
        return self.index.for_caps

    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        first_strike = partial(self._strike, int((self.last_fixings < np.datetime64(day)).sum()), day)
        return (ResettingCap(Cap(self.swap.coupons, 0.0, 1.0), self.reset, self.trade.spread or 0.0, first_strike),)

    def _amounts(self, due: StandardSwaps, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        strikes = np.array([self._strike(place, day, fixings) for place in self._places(due).tolist()])
        return np.maximum(fixings.accrued(self.index, due, day) - 1 - strikes * due.accruals, 0)

    def _strike(self, place: int, day: date, fixings: Fixings) -> float:
        earlier = self.swap.coupons[int(self._first_needed(np.array(place))) : place]
        strike = math.inf if self.trade.strike is None else self.trade.strike
        for rate in ((fixings.accrued(self.index, earlier, day) - 1) / earlier.accruals).tolist():
            strike = (min(rate, strike) if self.reset == "sticky" else rate) + (self.trade.spread or 0.0)
        return strike

    def _first_needed(self, places: Dates) -> Dates:
        return np.maximum(places - 1, 0) * (self.reset == "ratchet")


class StickyCapContract(RatchetCapContract):
    """Each strike is the last capped rate plus the spread, and so depends on every earlier rate."""

    reset = "sticky"

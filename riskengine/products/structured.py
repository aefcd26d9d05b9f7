"""What products have in common whose coupons are each simulated until they are fixed."""

from abc import abstractmethod
from datetime import date
from functools import partial

import numpy as np

from riskengine.arrays import Dates
from riskengine.dates.calendar import add_months
from riskengine.dates.standard_swaps import StandardSwaps, deposits
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Claim, Fixed, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions


class StructuredContract(Contract):
    @property
    @abstractmethod
    def last_fixings(self) -> Dates:
        """For each coupon, the last date whose rate it depends on."""

    @abstractmethod
    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        """The coupons whose last fixing is on or after this date."""

    @property
    def uncertain_until(self) -> date:
        return (self.last_fixings[-1] + 1).item()

    @property
    def simulated_until(self) -> date:
        return self.uncertain_until

    def _standing(self, day: date, decisions: Decisions) -> TradeState:
        coupons = self.swap.coupons
        today = np.datetime64(day)
        known = coupons[(self.last_fixings < today) & (coupons.payments > today)]
        claims = list[Claim]()
        if len(known):
            claims.append(Fixed(known.payments, partial(self._amounts, known, day, decisions=decisions)))
        if day < self.uncertain_until:
            return TradeState(self.model, (*claims, *self._uncertain(day)))
        return TradeState("curve", tuple(claims))

    def _cashflows(self, previous: date, day: date, fixings: Fixings, decisions: Decisions) -> list[Cashflow]:
        return self._coupon_flows(self.swap.coupons, previous, day, fixings, decisions)

    def _places(self, due: StandardSwaps) -> Dates:
        """Of some of the coupons among them all."""
        return np.searchsorted(self.swap.coupons.ends, due.ends)

    def _periods_on(self, edges: Dates, count: int) -> StandardSwaps:
        """Those between these dates, and so many more of the index's after them."""
        later = self.index.calendar.adjust(add_months(edges[-1], self.index.period_months * np.arange(1, count + 1)))
        edges = np.append(edges, later)
        return deposits(self.index, edges[:-1], edges[1:])

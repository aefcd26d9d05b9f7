"""What products have in common whose coupons each need a model until their rates are fixed."""

from abc import abstractmethod
from datetime import date
from functools import partial

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.calendar import add_months
from riskengine.dates.periods import RatePeriods
from riskengine.dates.standard_swaps import deposits
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings, FixingsByIndex
from riskengine.products.claims import Claim, FixedCoupons, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions
from riskengine.products.legs import Leg


class StructuredContract(Contract):
    """A product that pays one coupon for each floating period, by a formula of its own."""

    default_model = "lmm"

    @property
    @abstractmethod
    def last_fixings(self) -> Dates:
        """For each coupon, the last date whose rate it depends on."""

    @property
    def uncertain_until(self) -> date:
        """The day after the last fixing."""
        return (self.last_fixings[-1] + 1).item()

    @property
    def modelled_until(self) -> date:
        """The day after the last fixing."""
        return self.uncertain_until

    @abstractmethod
    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        """The claims to the coupons whose last fixing is on or after this date."""

    @abstractmethod
    def _amounts(self, due: Ints, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        """The coupons with these numbers, whose rates are all fixed before `day`, for a notional of one."""

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        payments = self.floating.periods.payments
        today = np.datetime64(day)
        claims: list[Claim] = []
        if len(known := np.flatnonzero((self.last_fixings < today) & (payments > today))):
            amounts = partial(self._amounts, known, day, decisions=decisions)
            claims.append(FixedCoupons(self.index, payments[known], amounts))
        if day < self.uncertain_until:
            return TradeState(self.model, (*claims, *self._uncertain(day)))
        return TradeState("curve", tuple(claims))

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        def amounts(due: Leg) -> Vector:
            return self._amounts(np.searchsorted(ends, due.periods.ends), day, fixings[self.index.name], decisions)

        ends = self.floating.periods.ends
        return self._coupon_flows([self.floating], previous, day, amounts)

    def _require_months(self) -> None:
        if self.index.period_days:
            raise EngineError(
                f"a {self.trade.product} needs periods in months, and {self.index.name} has them in days. "
                "Choose another index."
            )

    def _grid(self, dates: Dates, count: int) -> RatePeriods:
        """The periods between these dates, and `count` more of the index's periods after them."""
        later = self.index.calendar.adjust(add_months(dates[-1], self.index.period_months * np.arange(1, count + 1)))
        dates = np.append(dates, later)
        return deposits(self.index, dates[:-1], dates[1:])

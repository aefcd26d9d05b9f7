"""Caps and floors, on the periods of a term rate or on quarters of a compounded overnight rate."""

from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Vector
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.market.caplet_surface import caplet_times
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import Cap, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions
from riskengine.products.legs import Leg
from riskengine.products.trade import Trade


class CapContract(Contract):
    """A call on each period's rate. As the market has it, a term rate that is fixed by the trade date is left out."""

    claim_type = Cap
    default_model = "caplets"
    product_side: ClassVar[float | None] = 1.0
    optional = ("amortisation",)

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        leg = self.floating
        if index.is_term:
            leg = leg[leg.periods.fixings > np.datetime64(self.first_day)]
        if not len(leg.periods):
            raise EngineError(f"every rate of this {trade.product} is fixed by its trade_date. Give a later maturity.")
        self.cap = Cap(index, leg, self.strike, self.side, model="caplets")

    def _conventions(self) -> RateIndex:
        return self.index.for_caps

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        if day >= self._last_payment():
            return TradeState(self.model, ())
        leg = self.cap.leg
        if self.model != "caplets" and (uncertain := caplet_times(leg.periods, day) > 0).any():
            modelled = replace(self.cap, leg=leg[uncertain], earlier=int((~uncertain).sum()), model=self.model)
            return TradeState(self.model, (replace(self.cap, leg=leg[~uncertain]), modelled))
        return TradeState("caplets", (self.cap,))

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        def amounts(due: Leg) -> Vector:
            excess = np.maximum(self.side * (due.known_rates(day, fixings[self.index.name]) - self.strike), 0)
            return due.periods.notionals * due.periods.accruals * excess

        return self._coupon_flows([self.cap.leg], previous, day, amounts)


class FloorContract(CapContract):
    """A put on each period's rate."""

    product_side = -1.0

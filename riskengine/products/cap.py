"""Caps and floors, on the periods of a term rate or on quarters of a compounded overnight rate."""

from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.errors import EngineError
from riskengine.market.caplet_surface import caplet_times
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Cap, SimulatedCap, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions
from riskengine.products.trade import Trade


class CapContract(Contract):
    """As the market has it, a term rate that is fixed by the trade date is left out."""

    models: ClassVar[tuple[str, ...]] = ("caplets", "lmm")
    side: ClassVar[float | None] = 1.0
    optional = ("amortisation",)

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        coupons = self.swap.coupons
        if coupons.is_term and not len(coupons := coupons[coupons.fixings > np.datetime64(self.first_day)]):
            raise EngineError(f"every rate of this {trade.product} is fixed by its trade_date. Give a later maturity.")
        self.cap = Cap(coupons, self.swap.strike, self.swap.side)

    def _conventions(self) -> RateIndex:
        return self.index.for_caps

    def _standing(self, day: date, decisions: Decisions) -> TradeState:
        if day >= self._last_payment():
            return TradeState(self.model, ())
        if self.uses_lmm and (uncertain := caplet_times(self.cap.coupons, day) > 0).any():
            return TradeState(
                self.model, (replace(self.cap, coupons=self.cap.coupons[~uncertain]), SimulatedCap(self.cap))
            )
        return TradeState("caplets", (self.cap,))

    def _cashflows(self, previous: date, day: date, fixings: Fixings, decisions: Decisions) -> list[Cashflow]:
        return self._coupon_flows(self.cap.coupons, previous, day, fixings, decisions)

    def _amounts(self, due: StandardSwaps, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        return np.maximum(super()._amounts(due, day, fixings, decisions), 0)


class FloorContract(CapContract):
    side = -1.0

"""Fixed against a term rate or a compounded overnight rate."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.market.fixings import Fixings
from riskengine.products.claims import Exercise, Simulated, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions


class SwapContract(Contract):
    models = ("curve", "lmm")
    optional = ("amortisation",)

    def _standing(self, day: date, decisions: Decisions) -> TradeState:
        coupons = self.swap.coupons
        if day >= self._last_payment():
            return TradeState(self.model, ())
        if self.uses_lmm and (ahead := int((coupons.fixings <= np.datetime64(day)).sum())) < len(coupons):
            simulated = Simulated(self.swap, (Exercise(coupons.fixings[ahead].item(), ahead),), optional=False)
            return TradeState(self.model, (replace(self.swap, coupons=coupons[:ahead]), simulated))
        return TradeState("curve", (self.swap,))

    def _cashflows(self, previous: date, day: date, fixings: Fixings, decisions: Decisions) -> list[Cashflow]:
        return self._coupon_flows(self.swap.coupons, previous, day, fixings, decisions)

"""Fixed against a term rate or a compounded overnight rate."""

from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import Claim, Swap, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions
from riskengine.products.trade import SWAP_TERMS


class SwapContract(Contract):
    """A fixed leg against a floating one. A model other than `curve` values only the periods that have yet to fix."""

    claim_type: type[Claim] = Swap
    default_model = "curve"
    optional: ClassVar[tuple[str, ...]] = ("amortisation", *SWAP_TERMS)
    has_fixed_leg = True

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        if day >= self._last_payment():
            return TradeState(self.model, ())
        swap = Swap(self.index, self.legs)
        periods = self.floating.periods
        if self.model != "curve" and len(ahead := periods.starts[periods.fixings > np.datetime64(day)]):
            return TradeState(self.model, (swap.until(ahead[0]), replace(swap.after(ahead[0]), model=self.model)))
        return TradeState("curve", (swap,))

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        return self._coupon_flows(self.legs, previous, day, lambda leg: leg.known_amounts(day, fixings[leg.index.name]))

"""Caps, floors and collars, on the periods of a term rate or on those of a compounded overnight rate."""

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
from riskengine.products.legs import FloatingLeg, Leg
from riskengine.products.trade import DATE_TERMS, FLOATING_TERMS, Trade


def option_on_rate(contract: Contract, leg: FloatingLeg, strike: float, side: float) -> Cap:
    """Calls or puts on a contract's geared rate plus its spread, as the same on the plain rate of `leg`.

    Raises:
        EngineError: If the gearing is zero.
    """
    gearing = contract.gearing
    if not gearing:
        raise EngineError(f"a {contract.trade.product} with a gearing of 0 does not depend on its rate. Correct it.")
    leg = replace(leg if gearing == 1 else leg.scaled(abs(gearing)), sign=1.0)
    return Cap(
        contract.index, leg, (strike - contract.spread) / gearing, side * np.sign(gearing).item(), model="caplets"
    )


class CapContract(Contract):
    """A call on each period's rate. As the market has it, a term rate that is fixed by the trade date is left out."""

    claim_type = Cap
    default_model = "caplets"
    product_side: ClassVar[float | None] = 1.0
    optional = ("amortisation", *DATE_TERMS, *FLOATING_TERMS)

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        leg = self.floating
        if leg.resets is not None and len(leg.resets) > len(leg.periods):
            raise EngineError(
                f"a {trade.product} on a term rate has one fixing a period. "
                f"Give a float_frequency of {index.term} at most."
            )
        if index.is_term:
            leg = leg[leg.periods.fixings > np.datetime64(index.spot_fixing(self.first_day))]
        if not len(leg.periods):
            raise EngineError(f"every rate of this {trade.product} is fixed by its trade_date. Give a later maturity.")
        self.caps = self._caps(leg)

    def _caps(self, leg: FloatingLeg) -> list[Cap]:
        """The strips of options on these periods."""
        return [option_on_rate(self, leg, self.strike, self.side)]

    def _conventions(self) -> RateIndex:
        return self.index.for_caps

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        if day >= self._last_payment():
            return TradeState(self.model, ())
        if self.model != "caplets" and (uncertain := caplet_times(self.caps[0].leg.periods, day) > 0).any():
            earlier = int((~uncertain).sum())
            known = [replace(cap, leg=cap.leg[~uncertain]) for cap in self.caps]
            modelled = [replace(cap, leg=cap.leg[uncertain], earlier=earlier, model=self.model) for cap in self.caps]
            return TradeState(self.model, (*known, *modelled))
        return TradeState("caplets", tuple(self.caps))

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        def amounts(due: Leg) -> Vector:
            rates = due.known_rates(day, fixings[self.index.name])
            excess = sum(cap.leg.sign * np.maximum(cap.side * (rates - cap.strike), 0) for cap in self.caps)
            return due.periods.notionals * due.periods.accruals * excess

        return self._coupon_flows([self.caps[0].leg], previous, day, amounts)


class FloorContract(CapContract):
    """A put on each period's rate."""

    product_side = -1.0


class CollarContract(CapContract):
    """A cap bought at `upper`, and a floor sold at `lower`."""

    required = ("lower", "upper")

    def _caps(self, leg: FloatingLeg) -> list[Cap]:
        lower = self.trade.lower or 0.0
        upper = self.trade.upper or 0.0
        if lower > upper:
            raise EngineError(f"lower {lower:.3%} is above upper {upper:.3%}. Swap them.")
        floor = option_on_rate(self, leg, lower, -1.0)
        return [option_on_rate(self, leg, upper, 1.0), replace(floor, leg=replace(floor.leg, sign=-1.0))]

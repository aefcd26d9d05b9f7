"""Forward rate agreements."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Vector
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import Fra, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions
from riskengine.products.leg_periods import one_fixing_leg
from riskengine.products.leg_terms import leg_terms
from riskengine.products.legs import Leg

_MOST_BROKEN_DAYS = 15  # by which the period may differ from its rate's


class FraContract(Contract):
    """One period of a term rate against the strike, discounted at that rate and paid at the period's start.

    Where the rate fixes on that very date, it is paid on the next business day, since no fixing is used on its own
    date.
    """

    claim_type = Fra
    default_model = "curve"
    needs_term_rate = True
    optional = ("float_day_count", "spread", "gearing", "calendar", "business_day")

    def _legs(self) -> tuple[Leg, ...]:
        terms = leg_terms("float", self.index, self.trade)
        leg = one_fixing_leg(terms, self._life(terms), self.side, self.gearing, self.spread)
        periods = leg.periods
        if abs((periods.rate_ends - periods.ends).item().days) > _MOST_BROKEN_DAYS:
            raise EngineError(
                f"the period from {periods.starts[0]} to {periods.ends[0]} is not the {self.index.term} of "
                f"{self.index.name}. Give the maturity as the period's end, or as its length from the start."
            )
        paid_on = np.maximum(periods.starts, periods.fixings + 1)
        return (replace(leg, periods=replace(periods, payments=terms.dates.calendar.adjust(paid_on, "following"))),)

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        is_live = day < self._last_payment()
        return TradeState(self.model, (Fra(self.index, self.floating, self.strike),) if is_live else ())

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        def amounts(due: Leg) -> Vector:
            rates = due.known_rates(day, fixings[self.index.name])
            return self.side * due.periods.accruals * (rates - self.strike) / (1 + due.periods.accruals * rates)

        return self._coupon_flows(self.legs, previous, day, amounts)

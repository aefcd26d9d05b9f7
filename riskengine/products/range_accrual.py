"""A coupon that accrues only on days when the term rate is inside a range, against the plain floating coupon."""

import math
from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Claim, RangeLeg
from riskengine.products.contract import Decisions
from riskengine.products.structured import StructuredContract
from riskengine.products.trade import Trade


class RangeAccrualContract(StructuredContract):
    """The payer pays the range coupon. Its days are those from the period's own fixing up to the next period's."""

    models = ("lmm",)
    needs_term_rate = True
    required = ()
    optional = ("spread", "gearing", "lower", "upper", "method")

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        lower, upper = (
            default if end is None else end for end, default in ((trade.lower, -math.inf), (trade.upper, math.inf))
        )
        if lower >= upper:
            raise EngineError(f"lower {lower:.3%} is not below upper {upper:.3%}. Swap them.")
        if (trade.spread is not None and trade.strike is not None) or not (
            trade.spread or trade.strike or trade.gearing
        ):
            raise EngineError(
                "a range_accrual pays gearing times the rate plus spread. Give those, and no strike as well."
            )
        coupons = self.swap.coupons
        edges = np.append(coupons.fixings, index.fixes_on.advance(coupons.ends[-1], -index.spot_lag)).tolist()
        days = tuple(map(index.fixes_on.between, edges[:-1], edges[1:]))
        if not all(map(len, days)):
            raise EngineError("a period of this range_accrual has no fixing day. Move its start or its maturity.")
        grid = self._periods_on(np.append(coupons.starts, coupons.ends[-1]), 1)
        terms = trade.gearing or 0.0, trade.spread or trade.strike or 0.0, lower, upper, trade.method or "bridge"
        self.leg = RangeLeg(
            coupons,
            replace(grid, fixings=np.array(edges, dtype=grid.starts.dtype)),
            days,
            index,
            -self.swap.side,
            *terms,
        )

    @property
    def last_fixings(self) -> Dates:
        return np.array([days[-1] for days in self.leg.days])

    def fixing_days(self, first: date, last: date) -> Dates:
        unpaid = np.flatnonzero(self.swap.coupons.payments >= np.datetime64(first))
        days = np.concatenate([self.last_fixings[:0], *(self.leg.days[place] for place in unpaid)])
        return days[days < np.datetime64(last)]

    def _conventions(self) -> RateIndex:
        return self.index.for_caps

    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        open_periods = self.swap.coupons[self.last_fixings >= np.datetime64(day)]
        return self.leg, replace(self.swap, coupons=open_periods, strike=0.0)

    def _amounts(self, due: StandardSwaps, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        leg = self.leg
        rates = fixings.on(self.index, due.fixings)
        seen = [fixings.on(self.index, leg.days[place]) for place in self._places(due).tolist()]
        shares = np.array([((each >= leg.lower) & (each <= leg.upper)).mean() for each in seen])
        return self.swap.side * due.accruals * (rates - (leg.gearing * rates + leg.spread) * shares)

"""A coupon that accrues only on days when the term rate is inside a range, against the plain floating coupon."""

import math
from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Claim, RangeLeg, Swap
from riskengine.products.contract import Decisions
from riskengine.products.structured import StructuredContract
from riskengine.products.trade import Trade


class RangeAccrualContract(StructuredContract):
    """A swap whose payer pays the range coupon.

    That observes the days from its period's fixing up to the next one's.
    """

    claim_type = RangeLeg
    needs_term_rate = True
    required = ()
    optional = ("strike", "spread", "gearing", "lower", "upper", "method")

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        self._require_months()
        lower = -math.inf if trade.lower is None else trade.lower
        upper = math.inf if trade.upper is None else trade.upper
        if lower >= upper:
            raise EngineError(f"lower {lower:.3%} is not below upper {upper:.3%}. Swap them.")
        has_both = trade.spread is not None and trade.strike is not None
        if has_both or not (trade.spread or trade.strike or trade.gearing):
            raise EngineError(
                "a range_accrual pays gearing times the rate plus spread. Give those, and no strike as well."
            )
        periods = self.floating.periods
        fixings = np.append(periods.fixings, index.fixing_dates(periods.ends[-1:]))
        days = tuple(map(index.fixes_on.between, fixings[:-1].tolist(), fixings[1:].tolist()))
        if not all(map(len, days)):
            raise EngineError("a period of this range_accrual has no fixing day. Move its start or its maturity.")
        self.range_leg = RangeLeg(
            index,
            periods,
            grid=replace(self._grid(np.append(periods.starts, periods.ends[-1]), 1), fixings=fixings),
            days=days,
            sign=-self.side,
            gearing=trade.gearing or 0.0,
            spread=trade.spread or trade.strike or 0.0,
            lower=lower,
            upper=upper,
            method=trade.method or "bridge",
            model=self.model,
        )

    @property
    def last_fixings(self) -> Dates:
        """The last day that each coupon observes."""
        return np.array([days[-1] for days in self.range_leg.days])

    def fixing_days(self, first: date, last: date) -> Dates:
        """The days before `last` that are observed by the coupons unpaid on `first`."""
        unpaid = np.flatnonzero(self.floating.periods.payments >= np.datetime64(first))
        days = np.concatenate([self.last_fixings[:0], *(self.range_leg.days[number] for number in unpaid)])
        return days[days < np.datetime64(last)]

    def _conventions(self) -> RateIndex:
        return self.index.for_caps

    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        return self.range_leg, Swap(self.index, (self.floating[self.last_fixings >= np.datetime64(day)],))

    def _amounts(self, due: Ints, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        leg = self.range_leg
        rates = fixings.on(self.index, leg.periods.fixings[due])
        seen = [fixings.on(self.index, leg.days[number]) for number in due.tolist()]
        shares = np.array([((each >= leg.lower) & (each <= leg.upper)).mean() for each in seen])
        return self.side * leg.periods.accruals[due] * (rates - (leg.gearing * rates + leg.spread) * shares)

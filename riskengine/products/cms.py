"""Swaps, caps and floors on a swap rate of constant tenor, and options on the spread between two such rates."""

import re
from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import years_from
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.arrears import ArrearsSwapContract
from riskengine.products.claims import (
    Arrears,
    Choice,
    Claim,
    CmsOption,
    CmsSpreadOption,
    CmsSwap,
    ParRate,
    ParSpread,
    TradeState,
)
from riskengine.products.contract import Decision, Decisions
from riskengine.products.leg_terms import standard_terms
from riskengine.products.trade import DATE_TERMS, Trade, naming

# The tenor times the root of the years to a fixing, beyond which linear replication makes a put far too cheap.
_LINEAR_REACH = 80


def cms_tenors(text: str) -> list[Tenor]:
    """The tenor in a text such as `10Y`, or the two in `10Y-2Y`. Raises `EngineError` if it holds anything else."""
    parts = [part.strip() for part in re.split("[-\u2013\u2212]", text)]
    if len(parts) > 2 or not all(parts):
        raise EngineError(f"{text!r} is no tenor or difference of two. Write it like 10Y, or like 10Y-2Y for a spread.")
    return [Tenor.parse(part) for part in parts]


class CmsSwapContract(ArrearsSwapContract):
    """A swap of the strike for the `cms_tenor` swap rate that starts at each period's end.

    A past swap rate is the published one if that is given, and otherwise that of its date's curve.

    Attributes:
        tenors: The tenor of the rate, and then that of any rate which is taken off it.
    """

    claim_type: type[Arrears] = CmsSwap
    default_model = "lmm"
    needs_term_rate = False
    required = ("strike", "cms_tenor")
    optional = ("spread", "gearing", "amortisation", "float_frequency", "float_day_count", *DATE_TERMS)
    rate_count: ClassVar[int] = 1

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        fixings = self.coupons.fixings
        if len(early := fixings[self.floating.periods.payments <= fixings]):
            raise EngineError(
                f"the rate of {early[0]} would be paid by the date on which it is set. Give a longer payment_lag."
            )
        own = self.floating.terms
        usual = standard_terms("float", self._conventions())
        if self.model != "replication" and (own.frequency, own.dates) != (usual.frequency, usual.dates):
            raise EngineError(
                f"model {self.model!r} values a {trade.product} only on the periods of {index.name}. Set model to "
                "replication, or leave float_frequency, stub, roll, calendar and business_day empty."
            )

    def decision_days(self) -> list[date]:
        """The fixing dates of the coupons that are paid from the trade date on."""
        return np.unique(self.coupons.fixings[self.floating.periods.payments >= np.datetime64(self.first_day)]).tolist()

    def fixing_days(self, first: date, last: date) -> Dates:
        """No date, since the index's own fixings are not used."""
        return self.coupons.fixings[:0]

    def unexercised(self, day: date) -> TradeState:
        """A choice that only records the rate which is set on `day`."""
        return TradeState(self.model, (), Choice(self._rate_on(day), (), (), forced=False))

    def _tenor(self) -> Tenor:
        with naming("cms_tenor"):
            self.tenors = cms_tenors(self.trade.cms_tenor or "")
        if len(set(self.tenors)) != self.rate_count or len(self.tenors) != self.rate_count:
            remedy = "one tenor, like 10Y" if self.rate_count == 1 else "two that differ, like 10Y-2Y"
            raise EngineError(f"a {self.trade.product} has no cms_tenor {self.trade.cms_tenor}. Give {remedy}.")
        return self.tenors[0]

    def _rate_on(self, day: date) -> Claim:
        return ParRate(self.index, self._set_on(day, self.coupons.swaps))

    def _set_on(self, day: date, swaps: StandardSwaps) -> StandardSwaps:
        return replace(swaps[swaps.owners == self.coupons.fixings.tolist().index(day)], count=1)

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        state = super()._state(day, decisions)
        if np.datetime64(day) in self.coupons.fixings:
            return replace(state, choice=self.unexercised(day).choice)
        return state

    def _rates(self, days: Dates, fixings: Fixings, decisions: Decisions) -> Vector:
        return np.array([self._past_rate(day, fixings, decisions.get(day)) for day in days.tolist()])

    def _past_rate(self, day: date, fixings: Fixings, found: Decision | str | None) -> float:
        """A spread comes from two published rates or from the curve, and never from one of each."""
        published = [fixings.swap_rates[key] for each in self.tenors if (key := (day, str(each))) in fixings.swap_rates]
        if len(published) == self.rate_count:
            return published[0] - sum(published[1:])
        if isinstance(found, Decision) and not published:
            return found.swap_value
        missing = next(each for each in self.tenors if (day, str(each)) not in fixings.swap_rates)
        other = "since the spread's other rate is given so" if published else "or add that date's curve quotes"
        raise EngineError(
            f'the {missing} swap rate of {day} is unknown. Add it with kind = "fixing" and that tenor, {other}.'
        )


class CmsCapContract(CmsSwapContract):
    """A call on the `cms_tenor` swap rate that starts at each period's end."""

    claim_type: type[Arrears] = CmsOption
    default_model = "replication"
    product_side: ClassVar[float | None] = 1.0
    is_floored = True

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        booked = trade.trade_date or self.floating.periods.starts[0].item()
        years = years_from(booked, self.coupons.fixings)[-1]
        is_put = self.rate_count == 1 and self.coupons.cap.side < 0
        if is_put and self.model == "replication" and self.tenor.years**2 * years > _LINEAR_REACH**2:
            self.warnings.append(
                "linear replication gives low rates too little weight for a put on so long a rate so far ahead, and "
                "values one far out of the money at zero. Compare it with model lmm."
            )


class CmsFloorContract(CmsCapContract):
    """A put on that rate."""

    product_side = -1.0


class CmsSpreadCapContract(CmsCapContract):
    """A call on the first swap rate of `cms_tenor` less the second, which both start at each period's end."""

    claim_type = CmsSpreadOption
    rate_count = 2
    coupons: CmsSpreadOption

    def _further_terms(self) -> dict[str, StandardSwaps]:
        return {"other_swaps": self._swaps(self.tenors[1])}

    def _rate_on(self, day: date) -> Claim:
        return ParSpread(self.index, self._set_on(day, self.coupons.swaps), self._set_on(day, self.coupons.other_swaps))


class CmsSpreadFloorContract(CmsSpreadCapContract):
    """A put on that spread."""

    product_side = -1.0

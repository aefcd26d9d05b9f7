"""Rates that are paid when they fix: a term rate in arrears, or a swap rate of constant tenor."""

from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.cap import option_on_rate
from riskengine.products.claims import Arrears, Choice, Claim, ParRate, TradeState
from riskengine.products.contract import Decision, Decisions
from riskengine.products.structured import StructuredContract
from riskengine.products.trade import Trade


class ArrearsSwapContract(StructuredContract):
    """A swap of the strike for the term rate that starts at each period's end.

    Both are paid on the floating periods.
    """

    claim_type = Arrears
    default_model = "formula"
    needs_term_rate: ClassVar[bool] = True
    optional = ("spread", "gearing")
    is_floored: ClassVar[bool] = False

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        self._require_months()
        ends = self.floating.periods.ends
        months = index.period_months
        self.tenor = Tenor.parse(trade.cms_tenor) if trade.cms_tenor else Tenor(months, "M")
        if self.tenor.unit != "M" or self.tenor.length % months or not self.tenor.length:
            raise EngineError(
                f"cms_tenor {self.tenor} is no whole number of {index.name}'s periods of {months} months."
            )
        conventions = index.every(months) if self.tenor.length == months else index
        self.coupons = Arrears(
            index,
            option_on_rate(self, self.floating, self.strike, self.side),
            optional=self.is_floored,
            swaps=standard_swaps(conventions, ends, [self.tenor] * len(ends)),
            fixings=self.last_fixings,
            grid=self._grid(ends, self.tenor.length // months),
            model=self.model,
        )

    @property
    def last_fixings(self) -> Dates:
        """The fixing date of the rate that starts at each period's end."""
        return self.index.fixes_on.advance(self.floating.periods.ends, -self._lag)

    @property
    def _lag(self) -> int:
        """The business days from a fixing to the start of its rate."""
        return self.index.days_to_start if self.needs_term_rate else self.index.spot_lag

    def fixing_spans(self) -> tuple[Dates, Dates]:
        """Each coupon's fixing date and payment date."""
        return self.last_fixings, self.floating.periods.payments

    def fixing_days(self, first: date, last: date) -> Dates:
        """The fixing dates before `last` of the coupons that are unpaid on `first`."""
        days = self.last_fixings
        return days[(self.floating.periods.payments >= np.datetime64(first)) & (days < np.datetime64(last))]

    def _conventions(self) -> RateIndex:
        """A coupon is paid a day after its fixing at the earliest, since no fixing is used on its own date."""
        index = self.index.every(self.index.period_months)
        return replace(index, payment_lag=max(index.payment_lag, 1 - self._lag))

    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        return (self.coupons,)

    def _amounts(self, due: Ints, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        rates = self._rates(self.coupons.fixings[due], fixings, decisions)
        gaps = self.side * (self.gearing * rates + self.spread - self.strike)
        return self.floating.periods.accruals[due] * (np.maximum(gaps, 0) if self.is_floored else gaps)

    def _rates(self, days: Dates, fixings: Fixings, decisions: Decisions) -> Vector:
        return fixings.on(self.index, days)


class ArrearsCapContract(ArrearsSwapContract):
    """A call on the term rate that starts at each period's end."""

    product_side = 1.0
    is_floored = True


class CmsSwapContract(ArrearsSwapContract):
    """A swap of the strike for the `cms_tenor` swap rate that starts at each period's end.

    A past swap rate is the published one if that is given, and otherwise that of its date's curve.
    """

    default_model = "lmm"
    needs_term_rate = False
    required = ("strike", "cms_tenor")

    def decision_days(self) -> list[date]:
        """The fixing dates of the coupons that are paid from the trade date on."""
        return self.coupons.fixings[self.floating.periods.payments >= np.datetime64(self.first_day)].tolist()

    def fixing_days(self, first: date, last: date) -> Dates:
        """No date, since the index's own fixings are not used."""
        return self.coupons.fixings[:0]

    def unexercised(self, day: date) -> TradeState:
        """A choice that only records the swap rate which fixes on `day`."""
        swaps = self.coupons.swaps
        swap = replace(swaps[swaps.owners == self.coupons.fixings.tolist().index(day)], count=1)
        return TradeState(self.model, (), Choice(ParRate(self.index, swap), (), (), forced=False))

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        state = super()._state(day, decisions)
        if np.datetime64(day) in self.coupons.fixings:
            return replace(state, choice=self.unexercised(day).choice)
        return state

    def _rates(self, days: Dates, fixings: Fixings, decisions: Decisions) -> Vector:
        rates = []
        for day in days.tolist():
            found = decisions.get(day)
            from_curve = found.swap_value if isinstance(found, Decision) else None
            if (rate := fixings.swap_rates.get((day, str(self.tenor)), from_curve)) is None:
                raise EngineError(
                    f"the {self.tenor} swap rate of {day} is unknown. "
                    'Add it with kind = "fixing" and that tenor, or add '
                    "that date's curve quotes."
                )
            rates.append(rate)
        return np.array(rates)

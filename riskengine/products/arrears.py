"""Rates that are paid when they fix: a term rate in arrears, or a swap rate of constant tenor."""

from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Ints, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps, standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.cap import option_on_rate
from riskengine.products.claims import Arrears, Claim
from riskengine.products.contract import Decisions
from riskengine.products.structured import StructuredContract
from riskengine.products.trade import Trade


class ArrearsSwapContract(StructuredContract):
    """A swap of the strike for the term rate that starts at each period's end.

    Both are paid on the floating periods.
    """

    claim_type: type[Arrears] = Arrears
    default_model = "formula"
    needs_term_rate: ClassVar[bool] = True
    optional: ClassVar[tuple[str, ...]] = ("spread", "gearing")
    is_floored: ClassVar[bool] = False

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        self._require_months()
        self.tenor = self._tenor()
        self.coupons = self.claim_type(
            index,
            option_on_rate(self, self.floating, self.strike, self.side),
            optional=self.is_floored,
            swaps=self._swaps(self.tenor),
            fixings=self.last_fixings,
            grid=self._grid(self.floating.periods.ends, self.tenor.length // index.period_months),
            model=self.model,
            **self._further_terms(),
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

    def _tenor(self) -> Tenor:
        return Tenor(self.index.period_months, "M")

    def _swaps(self, tenor: Tenor) -> StandardSwaps:
        """The swaps of a tenor whose rates the coupons take. A period that ends on a holiday takes its fixing's."""
        index = self.index
        months = index.period_months
        if tenor.unit != "M" or tenor.length % months or not tenor.length:
            raise EngineError(f"cms_tenor {tenor} is no whole number of {index.name}'s periods of {months} months.")
        ends = self.floating.periods.ends
        starts = np.where(index.calendar.is_open(ends), ends, index.spot_dates(self.last_fixings))
        return standard_swaps(index.every(months) if tenor.length == months else index, starts, [tenor] * len(ends))

    def _further_terms(self) -> dict[str, StandardSwaps]:
        """The fields that the product's claim has besides those of `Arrears`."""
        return {}

    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        return (self.coupons,)

    def _amounts(self, due: Ints, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        rates = self._rates(self.coupons.fixings[due], fixings, decisions)
        gaps = self.side * (self.gearing * rates + self.spread - self.strike)
        periods = self.floating.periods[due]
        return periods.notionals * periods.accruals * (np.maximum(gaps, 0) if self.is_floored else gaps)

    def _rates(self, days: Dates, fixings: Fixings, decisions: Decisions) -> Vector:
        return fixings.on(self.index, days)


class ArrearsCapContract(ArrearsSwapContract):
    """A call on the term rate that starts at each period's end."""

    product_side = 1.0
    is_floored = True

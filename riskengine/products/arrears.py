"""Rates that are paid when they fix: a term rate in arrears, or a swap rate of constant tenor."""

from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps, standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Arrears, Cap, Choice, Claim, ParRate, TradeState
from riskengine.products.contract import Decision, Decisions
from riskengine.products.structured import StructuredContract
from riskengine.products.trade import Trade


class ArrearsSwapContract(StructuredContract):
    """Both legs pay on the floating periods. Each period's rate is the one that starts at its end."""

    models: ClassVar[tuple[str, ...]] = ("formula", "lmm")
    needs_term_rate: ClassVar[bool] = True
    is_option: ClassVar[bool] = False

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        ends = self.swap.coupons.ends
        months = index.period_months
        self.tenor = Tenor.parse(trade.cms_tenor) if trade.cms_tenor else Tenor(months, "M")
        if self.tenor.unit != "M" or self.tenor.length % months or not self.tenor.length:
            raise EngineError(
                f"cms_tenor {self.tenor} is no whole number of {index.name}'s periods of {months} months."
            )
        conventions = index.every(months) if self.tenor.length == months else index
        rates = standard_swaps(conventions, ends, [self.tenor] * len(ends))
        cap = Cap(self.swap.coupons, self.swap.strike, self.swap.side)
        grid = self._periods_on(ends, self.tenor.length // months)
        self.leg = Arrears(cap, self.is_option, rates, self.last_fixings, grid, self.model == "formula")

    @property
    def last_fixings(self) -> Dates:
        return self.index.fixes_on.advance(self.swap.coupons.ends, -self.index.spot_lag)

    @property
    def needed_from(self) -> Dates:
        return self.last_fixings

    def fixing_days(self, first: date, last: date) -> Dates:
        days = self.last_fixings
        return days[(self.swap.coupons.payments >= np.datetime64(first)) & (days < np.datetime64(last))]

    def _conventions(self) -> RateIndex:
        """Paid a day after the fixing at the earliest, since no fixing is used on its own date."""
        index = self.index.every(self.index.period_months)
        return replace(index, payment_lag=max(index.payment_lag, 1 - index.spot_lag))

    def _uncertain(self, day: date) -> tuple[Claim, ...]:
        return (self.leg,)

    def _amounts(self, due: StandardSwaps, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        gaps = self.swap.side * (
            self._rates(self.leg.fixings[self._places(due)], fixings, decisions) - self.swap.strike
        )
        return due.accruals * (np.maximum(gaps, 0) if self.is_option else gaps)

    def _rates(self, days: Dates, fixings: Fixings, decisions: Decisions) -> Vector:
        return fixings.on(self.index, days)


class ArrearsCapContract(ArrearsSwapContract):
    side = 1.0
    is_option = True


class CmsSwapContract(ArrearsSwapContract):
    """A past swap rate is the published one if that is given, and otherwise that of its date's curve."""

    models = "lmm", "formula"
    needs_term_rate = False
    required = "strike", "cms_tenor"

    def decision_days(self) -> list[date]:
        return self.leg.fixings[self.swap.coupons.payments >= np.datetime64(self.first_day)].tolist()

    def fixing_days(self, first: date, last: date) -> Dates:
        return self.leg.fixings[:0]

    def unexercised(self, day: date) -> TradeState:
        rates = self.leg.rates
        swap = replace(rates[rates.owners == self.leg.fixings.tolist().index(day)], count=1)
        return TradeState(self.model, (), Choice(ParRate(swap), (), (), forced=False))

    def _standing(self, day: date, decisions: Decisions) -> TradeState:
        standing = super()._standing(day, decisions)
        return (
            replace(standing, choice=self.unexercised(day).choice)
            if np.datetime64(day) in self.leg.fixings
            else standing
        )

    def _rates(self, days: Dates, fixings: Fixings, decisions: Decisions) -> Vector:
        rates = []
        for day in days.tolist():
            found = decisions.get(day)
            rate = fixings.swap_rates.get(
                (day, str(self.tenor)), found.swap_value if isinstance(found, Decision) else None
            )
            if rate is None:
                raise EngineError(
                    f"the {self.tenor} swap rate of {day} is unknown. "
                    'Add it with kind = "fixing" and that tenor, or add '
                    "that date's curve quotes."
                )
            rates.append(rate)
        return np.array(rates)

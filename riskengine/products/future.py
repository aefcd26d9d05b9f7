"""Short-rate futures."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Vector
from riskengine.dates.futures import ReferencePeriod, exchange_period, rate_periods
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.daily_rates import Observation
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import Future, TradeState
from riskengine.products.contract import Cashflow, Contract, Decisions, date_or_tenor
from riskengine.products.leg_terms import standard_terms
from riskengine.products.legs import FloatingLeg, Leg

_OVERNIGHT_TENORS = Tenor(1, "M"), Tenor(3, "M")


class FutureContract(Contract):
    """A listed future on an overnight or a term rate. All its margin since the trade is paid at final settlement.

    A long position gains when the price rises, so it receives the fixed rate, and a `type` of payer turns that round.

    Attributes:
        period: The exchange's period of the contract.
        strike: The traded rate as a decimal, also where the trade gives a price.
    """

    claim_type = Future
    default_model = "curve"
    optional = ("averaging",)

    def _legs(self) -> tuple[Leg, ...]:
        trade = self.trade
        self.side = 1.0 if trade.type == "payer" else -1.0
        if trade.has_price_strike:
            self.strike = (100 - self.strike) / 100
        tenor, self.period = self._listed()
        if trade.averaging == "simple" and not self.period.averaged:
            raise EngineError("only a one-month future on an overnight rate is averaged. Leave averaging empty.")
        if (trade.position, trade.type) == ("short", "payer"):
            self.warnings.append("a short payer is valued as a long future. If it was sold, leave type empty.")
        usual = standard_terms("float", self.index)
        terms = usual._replace(
            frequency=tenor,
            dates=usual.dates if self.index.is_term else usual.dates._replace(business_day="unadjusted"),
            payment_lag=0,
            observation=Observation(simple=self.period.averaged),
        )
        # A basis point is worth the same in every contract, whatever the number of days in its period.
        periods = replace(rate_periods(self.index, [self.period]), accruals=np.array([tenor.years]))
        return (FloatingLeg(terms, periods, self.side, is_daily=self.period.is_daily(self.index)),)

    def _listed(self) -> tuple[Tenor, ReferencePeriod]:
        """The length and the period of the contract that the trade's start and maturity name."""
        index = self.index
        start = self.trade.start
        if not isinstance(start, date):
            raise EngineError("a future needs the first day of its contract's period as its start. Give that date.")
        maturity = date_or_tenor(self.trade.maturity)
        tenors = (index.term,) if index.term else _OVERNIGHT_TENORS
        for tenor in tenors:
            if (period := exchange_period(index, start, tenor)) and maturity in (tenor, period.end, period.rate_end):
                return tenor, period
            if period and period.averaged and isinstance(maturity, date) and (period.end - maturity).days == 1:
                return tenor, period  # the month's last day
        monthly = "" if index.is_term else ", or the first of a month and 1M"
        raise EngineError(
            f"no future on {index.name} has the start {start} and the maturity {maturity}. "
            f"Give a third Wednesday and {tenors[-1]}{monthly}."
        )

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        claim = Future(self.index, self.floating, self.strike, self.period)
        return TradeState(self.model, (claim,) if day < self.period.known_on else ())

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        def amounts(due: Leg) -> Vector:
            return self.side * due.periods.accruals * (due.known_rates(day, fixings[self.index.name]) - self.strike)

        return [flow._replace(kind="settlement") for flow in self._coupon_flows(self.legs, previous, day, amounts)]

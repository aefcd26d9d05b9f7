"""Bermudan swaptions, and swaps that one side can cancel."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from riskengine.arrays import Dates
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import Bermudan, Claim, Swap, TradeState
from riskengine.products.contract import Cashflow, Decisions
from riskengine.products.coterminals import has_coterminals
from riskengine.products.swaption import SwaptionContract
from riskengine.products.trade import SWAP_TERMS


class BermudanContract(SwaptionContract):
    """A swaption to exercise on its `exercise_dates`, or else before each period with the first one's notice."""

    claim_type = Bermudan
    default_model = "lmm"
    optional = ("amortisation", "exercise_dates", *SWAP_TERMS)

    def _entries(self, expiry: date, starts: Dates) -> Iterable[tuple[date, date]]:
        calendar = self.index.calendar
        if not self.trade.exercise_dates:
            days = calendar.advance(starts, -len(calendar.between(expiry, starts[0].item())))
            return zip(days.tolist(), starts.tolist(), strict=True)
        days = np.unique(calendar.adjust(list(self.trade.exercise_dates)))
        if days[0].item() != expiry:
            raise EngineError(f"the expiry {expiry} is not the first of the exercise_dates. Leave the expiry empty.")
        places = np.searchsorted(self._last_chances(starts), days)
        if places[-1] == len(starts):
            raise EngineError(
                f"no period of the swap starts on or after the exercise date {days[-1]}. Remove that date."
            )
        if len(twice := np.flatnonzero(np.diff(places) == 0)):
            first, second = days[twice[0] : twice[0] + 2]
            raise EngineError(
                f"the exercise dates {first} and {second} both enter the swap from {starts[places[twice[0]]]}. "
                "Give one date a period, on or before its start."
            )
        return zip(days.tolist(), starts[places].tolist(), strict=True)

    def _option(self) -> Claim:
        if self.model == "lmm" and not has_coterminals(self.swap):
            self.warnings.append(
                "its fixed leg pays too seldom for the cube to value its Europeans, so it is not matched to them. It "
                "is valued in the LMM as fitted at the money."
            )
        return Bermudan(self.index, self.swap, self.exercises, model=self.model)


class CallableSwapContract(BermudanContract):
    """A swap that its long side can cancel: the swap, plus the Bermudan into its opposite.

    The expiry is the first date on which it can be cancelled. The start is counted from the trade date, as a swap's is.
    """

    settlements = ("physical",)
    runs_unexercised = True

    def fixing_days(self, first: date, last: date) -> Dates:
        """The fixing dates of the swap, which runs whether or not it is ever cancelled."""
        return self.floating.fixing_days(first, last)

    def has_run_off(self, day: date, decisions: Decisions) -> bool:
        """Whether the last period that was not cancelled has ended by `day`."""
        return all((leg.periods.ends <= np.datetime64(day)).all() for leg in self._running(day, decisions).legs)

    def _struck_on(self) -> date | None:
        return None

    def _require_no_early_start(self, expiry: date, starts: Dates) -> None:
        """The swap is meant to start before it can be cancelled."""

    def _swap_on_offer(self) -> Swap:
        return Swap(self.index, tuple(replace(leg, sign=-leg.sign) for leg in self.legs))

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        running = self._running(day - timedelta(days=1), decisions)
        claims = (running,) if any((leg.periods.payments > np.datetime64(day)).any() for leg in running.legs) else ()
        if day > self.exercises[-1].day or self._taken(day - timedelta(days=1), decisions):
            return TradeState("curve", claims)
        option = self.unexercised(day)
        return TradeState(option.model, claims + option.claims, option.choice)

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        legs = self._running(day, decisions).legs
        return self._coupon_flows(legs, previous, day, lambda leg: leg.known_amounts(day, fixings[leg.index.name]))

    def _running(self, day: date, decisions: Decisions) -> Swap:
        """The swap, without the periods that were cancelled on or before this date."""
        swap = Swap(self.index, self.legs)
        return swap.until(exercise.start) if (exercise := self._taken(day, decisions)) else swap

"""European and Bermudan swaptions, from booking to the last coupon of the swap they become."""

from dataclasses import replace
from datetime import date, timedelta
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Choice, Claim, European, Exercise, Payment, Simulated, TradeState, Underlying
from riskengine.products.contract import Cashflow, Contract, Decision, Decisions
from riskengine.products.trade import Trade

_DAY = timedelta(days=1)


class SwaptionContract(Contract):
    """An exercise enters the fixed periods that start on or after its date."""

    models: ClassVar[tuple[str, ...]] = ("sabr", "lmm")
    settlement: ClassVar[str] = "physical"  # unless the trade says otherwise

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        if self.expiry is None:
            raise EngineError(f"a {trade.product} needs an expiry. Fill it in.")
        coupons = self.swap.coupons
        periods = coupons.fixed_starts[coupons.starts[coupons.fixed_starts] >= np.datetime64(self.expiry)]
        if not len(periods):
            raise EngineError(
                f"no period of the swap starts on or after the expiry {self.expiry}. Check expiry and start."
            )
        self.pays_cash = cash = (trade.settlement or self.settlement) == "cash"
        self.exercises = tuple(
            Exercise(day, period, self.index.spot(day) if cash else None)
            for period, day in zip(
                periods.tolist(), self._exercise_days(self.expiry, coupons.starts[periods]), strict=False
            )
            if day >= self.first_day
        )
        if not self.exercises:
            raise EngineError(f"the option expires before its trade_date {trade.trade_date}. Check both dates.")
        self._exercise_on = {exercise.day: exercise for exercise in self.exercises}
        days = list(self._exercise_on)
        if trade.exercised_on not in (None, "never", *days):
            listed = ", ".join(map(str, days[:3])) + (", ..." if len(days) > 3 else "")
            raise EngineError(
                f"exercised_on {trade.exercised_on} is no exercise date. Write one of {listed}, or never."
            )
        self.option = self._option()

    def _option(self) -> Claim:
        if self.uses_lmm:
            return Simulated(self.swap, self.exercises)
        coupons = self.swap.coupons[self.exercises[0].period :]
        months = round((coupons.ends[-1] - coupons.starts[0]).item().days * 12 / 365.25)
        return European(replace(self.swap, coupons=coupons), self.exercises[0], months / 12)

    def _held(self, day: date) -> Claim:
        return self.option

    def decision_days(self) -> list[date]:
        stated = self.trade.exercised_on
        return [e.day for e in self.exercises if stated is None or (stated == e.day and e.paid_on)]

    @property
    def simulated_until(self) -> date:
        return self.exercises[-1].day if self.uses_lmm else date.min

    @property
    def uncertain_until(self) -> date:
        return self.exercises[-1].day

    def fixing_days(self, first: date, last: date) -> Dates:
        never = self.pays_cash or self.trade.exercised_on == "never"
        return super().fixing_days(first, date.min if never else last)

    def unexercised(self, day: date) -> TradeState:
        held = (self._held(day),) if day < self.exercises[-1].day else ()
        if (today := self._exercise_on.get(day)) is None:
            return TradeState(self.model, held)
        swap = self._entered(today)
        stated = self.trade.exercised_on
        if stated not in (None, day):
            return TradeState(self.model, held or (Payment(day, 0.0),))
        exercised = () if today.paid_on == day else (replace(swap, paid_on=today.paid_on),)
        return TradeState(self.model, (), Choice(swap, exercised, () if stated else held, forced=stated is not None))

    def _exercise_days(self, expiry: date, starts: Dates) -> list[date]:
        return [expiry]

    def _standing(self, day: date, decisions: Decisions) -> TradeState:
        exercise = self._taken(day - _DAY, decisions)
        if exercise is None:
            return self.unexercised(day)
        if day >= (exercise.paid_on or self._last_payment()):
            return TradeState("curve", ())
        if exercise.paid_on:
            return TradeState("curve", (Payment(exercise.paid_on, self._decision(exercise, decisions).swap_value),))
        return TradeState("curve", (self._entered(exercise),))

    def _cashflows(self, previous: date, day: date, fixings: Fixings, decisions: Decisions) -> list[Cashflow]:
        exercise = self._taken(day, decisions)
        if exercise is None:
            return []
        if exercise.paid_on is None:
            return self._exercised_flows(exercise, previous, day, fixings)
        if previous < exercise.paid_on <= day:
            return [Cashflow(exercise.paid_on, "settlement", self._decision(exercise, decisions).swap_value)]
        return []

    def _exercised_flows(self, exercise: Exercise, previous: date, day: date, fixings: Fixings) -> list[Cashflow]:
        return self._coupon_flows(self.swap.coupons[exercise.period :], previous, day, fixings, {})

    def _other_payments(self) -> list[date]:
        return [exercise.paid_on for exercise in self.exercises if exercise.paid_on]

    def _last_payment(self) -> date:
        return self.exercises[-1].paid_on or super()._last_payment()

    def _entered(self, exercise: Exercise) -> Underlying:
        return replace(self.swap, coupons=self.swap.coupons[exercise.period :])

    def _taken(self, day: date, decisions: Decisions) -> Exercise | None:
        """The exercise made on or before this date."""
        stated = self.trade.exercised_on
        for exercise in self.exercises:
            if exercise.day > day:
                break
            if exercise.day == stated or (stated is None and self._decision(exercise, decisions).exercised):
                return exercise
        return None

    def _decision(self, exercise: Exercise, decisions: Decisions) -> Decision:
        found = decisions.get(exercise.day, f"{self.index.name} has no curve quotes on that date.")
        if isinstance(found, Decision):
            return found
        if self.trade.exercised_on:
            raise EngineError(
                f"the cash settlement needs the swap's value on {exercise.day}, but {found} Add that market."
            )
        raise EngineError(
            f"the exercise on {exercise.day} cannot be decided: "
            f"{found} Set exercised_on to an exercise date or to never."
        )


class BermudanContract(SwaptionContract):
    """Each later fixed period has the same notice, in business days, as the first."""

    models = ("lmm",)
    optional = ("amortisation",)

    def _exercise_days(self, expiry: date, starts: Dates) -> list[date]:
        calendar = self.index.calendar
        return calendar.advance(starts, -len(calendar.between(expiry, starts[0].item()))).tolist()

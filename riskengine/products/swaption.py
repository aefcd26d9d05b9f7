"""European and Bermudan swaptions, from booking to the last coupon of the swap they become."""

from dataclasses import replace
from datetime import date, timedelta
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import Bermudan, Choice, Claim, European, Exercise, Payments, Swap, TradeState
from riskengine.products.contract import Cashflow, Contract, Decision, Decisions
from riskengine.products.trade import Trade

_DAY = timedelta(days=1)


class SwaptionContract(Contract):
    """The right to enter a swap on the expiry. An exercise enters the fixed periods that start on or after its date.

    Attributes:
        default_settlement: `physical` or `cash`, for a trade that names neither.
        swap: The whole swap under the option.
        exercises: The chances to exercise, from the trade date on.
        option: The claim that the holder has until an exercise.
    """

    claim_type: ClassVar[type[Claim]] = European
    default_model = "sabr"
    default_settlement: ClassVar[str] = "physical"
    has_fixed_leg = True

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        self.swap = Swap(index, self.legs)
        self.pays_cash = (trade.settlement or self.default_settlement) == "cash"
        self.exercises = self._exercises()
        self._exercise_on = {exercise.day: exercise for exercise in self.exercises}
        days = list(self._exercise_on)
        if trade.exercised_on not in (None, "never", *days):
            listed = ", ".join(map(str, days[:3])) + (", ..." if len(days) > 3 else "")
            raise EngineError(
                f"exercised_on {trade.exercised_on} is no exercise date. Write one of {listed}, or never."
            )
        self.option = self._option()

    @property
    def modelled_until(self) -> date:
        """The last exercise date."""
        return self.exercises[-1].day

    @property
    def uncertain_until(self) -> date:
        """The last exercise date."""
        return self.exercises[-1].day

    def decision_days(self) -> list[date]:
        """Every exercise date; but if the trade says when it was exercised, only one that sets a cash amount."""
        stated = self.trade.exercised_on
        return [each.day for each in self.exercises if stated is None or (stated == each.day and each.paid_on)]

    def fixing_days(self, first: date, last: date) -> Dates:
        """The fixing dates of the swap, unless the option can never become that swap."""
        never = self.pays_cash or self.trade.exercised_on == "never"
        return super().fixing_days(first, date.min if never else last)

    def unexercised(self, day: date) -> TradeState:
        """The option on `day`, with the choice to exercise it if that is one of its dates."""
        held = (self._held(day),) if day < self.exercises[-1].day else ()
        if (today := self._exercise_on.get(day)) is None:
            return TradeState(self.model, held)
        stated = self.trade.exercised_on
        if stated not in (None, day):
            return TradeState(self.model, held or (Payments.one(self.index, day, 0.0),))
        offered = self._entered(today)
        exercised = () if today.paid_on == day else (replace(offered, paid_on=today.paid_on),)
        return TradeState(self.model, (), Choice(offered, exercised, () if stated else held, forced=stated is not None))

    def _exercises(self) -> tuple[Exercise, ...]:
        if self.expiry is None:
            raise EngineError(f"a {self.trade.product} needs an expiry. Fill it in.")
        starts = self.swap.fixed.periods.starts
        if not len(starts := starts[starts >= np.datetime64(self.expiry)]):
            raise EngineError(
                f"no period of the swap starts on or after the expiry {self.expiry}. Check expiry and start."
            )
        exercises = tuple(
            Exercise(day, start, self.index.spot(day) if self.pays_cash else None)
            for day, start in zip(self._exercise_days(self.expiry, starts), starts.tolist(), strict=False)
            if day >= self.first_day
        )
        if not exercises:
            raise EngineError(f"the option expires before its trade_date {self.trade.trade_date}. Check both dates.")
        return exercises

    def _exercise_days(self, expiry: date, starts: Dates) -> list[date]:
        """The exercise date of each of the first of the periods with these starts."""
        return [expiry]

    def _option(self) -> Claim:
        return European(self.index, self.swap.after(self.exercises[0].start), self.exercises, model=self.model)

    def _held(self, day: date) -> Claim:
        return self.option

    def _entered(self, exercise: Exercise) -> Swap | Payments:
        return self.swap.after(exercise.start)

    def _state(self, day: date, decisions: Decisions) -> TradeState:
        exercise = self._taken(day - _DAY, decisions)
        if exercise is None:
            return self.unexercised(day)
        if day >= (exercise.paid_on or self._last_payment()):
            return TradeState("curve", ())
        if exercise.paid_on:
            amount = self._decision(exercise, decisions).swap_value
            return TradeState("curve", (Payments.one(self.index, exercise.paid_on, amount),))
        return TradeState("curve", (self._entered(exercise),))

    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        exercise = self._taken(day, decisions)
        if exercise is None:
            return []
        if exercise.paid_on is None:
            return self._exercised_flows(exercise, previous, day, fixings)
        if previous < exercise.paid_on <= day:
            return [Cashflow(exercise.paid_on, "settlement", self._decision(exercise, decisions).swap_value)]
        return []

    def _exercised_flows(
        self, exercise: Exercise, previous: date, day: date, fixings: FixingsByIndex
    ) -> list[Cashflow]:
        legs = self.swap.after(exercise.start).legs
        return self._coupon_flows(legs, previous, day, lambda leg: leg.known_amounts(day, fixings[leg.index.name]))

    def _other_payments(self) -> list[date]:
        return [exercise.paid_on for exercise in self.exercises if exercise.paid_on]

    def _last_payment(self) -> date:
        return self.exercises[-1].paid_on or super()._last_payment()

    def _taken(self, day: date, decisions: Decisions) -> Exercise | None:
        """The exercise that was made on or before this date, if any."""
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
    """A swaption that can also be exercised before each later fixed period, with the first one's notice."""

    claim_type = Bermudan
    default_model = "lmm"
    optional = ("amortisation",)

    def _exercise_days(self, expiry: date, starts: Dates) -> list[date]:
        calendar = self.index.calendar
        return calendar.advance(starts, -len(calendar.between(expiry, starts[0].item()))).tolist()

    def _option(self) -> Claim:
        return Bermudan(self.index, self.swap, self.exercises, model=self.model)

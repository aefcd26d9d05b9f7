"""What options on swaps share, from booking to the last coupon of the swap that they become."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from typing import ClassVar

import numpy as np

from riskengine.arrays import Dates
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import Choice, Claim, Exercise, Payments, Swap, TradeState
from riskengine.products.contract import Cashflow, Contract, Decision, Decisions, Outcome
from riskengine.products.legs import common_starts
from riskengine.products.trade import Trade

_DAY = timedelta(days=1)
_JUST_AFTER = timedelta(days=7)


class SwaptionContract(Contract):
    """The right to enter a swap. An exercise enters it from the first date on which both legs then start a period.

    Attributes:
        default_settlement: `physical` or `cash`, for a trade that names neither.
        settlements: The ways in which the product can settle.
        swap: The whole swap under the option.
        exercises: The chances to exercise, from the trade date on.
        option: The claim that the holder has until an exercise.
    """

    default_settlement: ClassVar[str] = "physical"
    settlements: ClassVar[tuple[str, ...]] = ("physical", "cash")
    has_fixed_leg = True
    is_option = True

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        super().__init__(trade, index)
        self.settlement = trade.settlement or self.default_settlement
        if self.settlement not in self.settlements:
            raise EngineError(
                f"a {trade.product} has no settlement {self.settlement}. Write {' or '.join(self.settlements)}."
            )
        if not self.gearing > 0:
            raise EngineError(f"the gearing under an option must be positive, and is {self.gearing:g}. Correct it.")
        self.swap = self._swap_on_offer()
        self.pays_cash = self.settlement != "physical"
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

    def outcome(self, day: date, decisions: Decisions) -> Outcome | None:
        """The exercise that was made by `day`, or else the expiry if the last chance has passed."""
        is_assumed = self.trade.exercised_on is None
        if exercise := self._taken(day, decisions):
            return Outcome("exercised", exercise.day, is_assumed)
        return Outcome("expired", self.exercises[-1].day, is_assumed) if self.exercises[-1].day <= day else None

    def runs_to_maturity(self, day: date, decisions: Decisions) -> bool:
        """Whether the option has become its swap; or for a swap that can be cancelled, whether it has not been."""
        outcome = self.outcome(day, decisions)
        return not self.pays_cash and bool(outcome and outcome.event == "exercised") != self.runs_unexercised

    def fixing_days(self, first: date, last: date) -> Dates:
        """The fixing dates of the swap, unless the option can never become that swap."""
        never = self.pays_cash or self.trade.exercised_on == "never"
        return self.floating.fixing_days(first, date.min if never else last)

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

    def first_fixing_for(self, decision_day: date) -> date:
        """The first fixing date of the swap on offer, which a lookback or a short notice can put before it."""
        entered = self.floating.after(self._exercise_on[decision_day].start)
        return min(decision_day, entered.periods.fixings[0].item())

    def _exercises(self) -> tuple[Exercise, ...]:
        if self.expiry is None:
            raise EngineError(f"a {self.trade.product} needs an expiry. Fill it in.")
        starts = common_starts(self.legs)
        chances = self._last_chances(starts)
        self._require_no_early_start(self.expiry, chances)
        if not len(ahead := starts[chances >= np.datetime64(self.expiry)]):
            raise EngineError(
                f"no period of the swap starts on or after the expiry {self.expiry}. Check expiry and start."
            )
        exercises = tuple(
            Exercise(day, start, self.index.spot(day) if self.pays_cash else None)
            for day, start in self._entries(self.expiry, ahead)
            if day >= self.first_day
        )
        if not exercises:
            raise EngineError(f"the option expires before its trade_date {self.trade.trade_date}. Check both dates.")
        self._warn_of_missed_starts(exercises, starts)
        return exercises

    def _last_chances(self, starts: Dates) -> Dates:
        """The last date on which an exercise enters each start: that date, or after a holiday the next business day."""
        return self.index.calendar.adjust(starts, "following")

    def _warn_of_missed_starts(self, exercises: tuple[Exercise, ...], starts: Dates) -> None:
        """An exercise date just after a period's start is probably meant for that period, and waits for the next."""
        for day, start, _ in exercises if starts[0] < np.datetime64(exercises[-1].day) else ():
            missed = max(starts[starts < np.datetime64(start)].tolist(), default=date.min)
            if timedelta(0) < day - missed <= _JUST_AFTER and start - day > 4 * _JUST_AFTER:
                self.warnings.append(
                    f"the exercise date {day} is just after the period from {missed} starts, so it takes effect only "
                    f"from {start}. If it is meant for that period, give a date on or before {missed}."
                )
                return

    def _require_no_early_start(self, expiry: date, starts: Dates) -> None:
        """An expiry early in the first period is a slip, which would lose that whole period."""
        first = starts[0].item()
        second = np.append(starts, self.floating.periods.ends[-1])[1].item()
        if first < expiry and expiry - first < second - expiry:
            raise EngineError(
                f"the swap starts on {first}, before the expiry {expiry}, so an exercise would lose its period to "
                f"{second}. Give a start on or after the expiry."
            )

    def _entries(self, expiry: date, starts: Dates) -> Iterable[tuple[date, date]]:
        """Each exercise date, with the one among these starts from which it enters the swap."""
        return [(expiry, starts[0].item())]

    @abstractmethod
    def _option(self) -> Claim:
        """The claim that the holder has until an exercise."""

    def _swap_on_offer(self) -> Swap:
        return Swap(self.index, self.legs)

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
            return TradeState("curve", (Payments.one(self.index, exercise.paid_on, amount, "settlement"),))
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

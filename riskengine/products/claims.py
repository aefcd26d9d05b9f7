"""The few kinds of claim that every trade comes down to. Each is for the long side and a notional of one."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, TypeAlias

from riskengine.dates.schedule import Coupons


class Exercise(NamedTuple):
    """A chance to enter the swap's periods from number `period` on.

    Under cash settlement, `paid_on` is when it pays.
    """

    day: date
    period: int
    paid_on: date | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Payment:
    day: date
    amount: float


@dataclass(frozen=True, slots=True, eq=False)
class Swap:
    """The coupons not yet paid. `side` is 1 to pay the fixed rate and -1 to receive it.

    With `paid_on`, the claim is instead today's value of those coupons, paid on that date.
    """

    coupons: Coupons
    strike: float
    side: float
    paid_on: date | None = None


@dataclass(frozen=True, slots=True, eq=False)
class European:
    """An option on a swap, valued on the cube. `tenor` is the swap's length in years, to the nearest month."""

    swap: Swap
    exercise: Exercise
    tenor: float


@dataclass(frozen=True, slots=True, eq=False)
class Simulated:
    """The right, or if not `optional` the duty, to enter a swap on one of the exercise dates that lie ahead.

    Past dates are listed too, because a date's place in the list fixes its random numbers.
    """

    swap: Swap
    exercises: tuple[Exercise, ...]
    optional: bool = True


@dataclass(frozen=True, slots=True, eq=False)
class Cap:
    """An option on the rate of each period not yet paid. `side` is 1 for calls and -1 for puts."""

    coupons: Coupons
    strike: float
    side: float


@dataclass(frozen=True, slots=True, eq=False)
class SimulatedCap:
    """Those of a cap's periods whose rates are still uncertain."""

    cap: Cap


Claim: TypeAlias = Payment | Swap | European | Simulated | Cap | SimulatedCap


@dataclass(frozen=True, slots=True, eq=False)
class Choice:
    """An exercise that falls on the valuation date. It is taken if `forced`, or if `swap` is worth more than `held`."""

    swap: Swap
    exercised: tuple[Claim, ...]
    held: tuple[Claim, ...]
    forced: bool


@dataclass(frozen=True, slots=True, eq=False)
class Standing:
    """What a trade consists of on one date, and the model that values it."""

    model: str
    claims: tuple[Claim, ...]
    choice: Choice | None = None

    @property
    def is_live(self) -> bool:
        return bool(self.claims or self.choice)

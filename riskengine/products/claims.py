"""The few kinds of claim that every trade comes down to. Each is for the long side and a notional of one."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, TypeAlias

from riskengine.arrays import Dates, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.market.fixings import Fixings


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

    coupons: StandardSwaps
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

    coupons: StandardSwaps
    strike: float
    side: float


@dataclass(frozen=True, slots=True, eq=False)
class SimulatedCap:
    """Those of a cap's periods whose rates are still uncertain."""

    cap: Cap


@dataclass(frozen=True, slots=True, eq=False)
class CompoundSwap(Swap):
    """Both legs are paid with the last period: the floating coupons compounded, and the fixed ones added up."""


@dataclass(frozen=True, slots=True, eq=False)
class Bond:
    """Known amounts. With `paid_on`, the claim is instead their value today, paid on that date."""

    days: Dates
    amounts: Vector
    paid_on: date | None = None


@dataclass(frozen=True, slots=True, eq=False)
class ZeroOption:
    swap: CompoundSwap
    exercise: Exercise
    by_formula: bool


@dataclass(frozen=True, slots=True, eq=False)
class BondOption:
    """`periods` run between the bond's dates. The option counts `size` times."""

    bond: Bond
    periods: StandardSwaps
    exercise: Exercise
    size: float


@dataclass(frozen=True, slots=True, eq=False)
class Fixed:
    """Coupons whose rates are all known: `amounts` works them out from the fixings."""

    days: Dates
    amounts: Callable[[Fixings], Vector]


@dataclass(frozen=True, slots=True, eq=False)
class ParRate:
    """No claim to money, but a number that a date's market sets and later dates need."""

    coupons: StandardSwaps


@dataclass(frozen=True, slots=True, eq=False)
class ResettingCap:
    """A cap whose strikes follow its rates. `first_strike` gives that of the first period not yet fixed."""

    cap: Cap
    reset: str
    spread: float
    first_strike: Callable[[Fixings], float]


@dataclass(frozen=True, slots=True, eq=False)
class Arrears:
    """Each period of `cap` pays on the par rate of its swap in `rates`, which starts when the period is paid.

    `grid` runs from the first payment to the end of the last swap. If not `optional` it pays either way.
    """

    cap: Cap
    optional: bool
    rates: StandardSwaps
    fixings: Dates
    grid: StandardSwaps
    by_formula: bool


@dataclass(frozen=True, slots=True, eq=False)
class RangeLeg:
    """Each period pays `gearing rate + spread` for the share of its `days` on which the term rate is in the range.

    `grid` has one more period than `coupons`.
    """

    coupons: StandardSwaps
    grid: StandardSwaps
    days: tuple[Dates, ...]
    index: RateIndex
    side: float
    gearing: float
    spread: float
    lower: float
    upper: float
    method: str


Underlying: TypeAlias = Swap | Bond
Claim: TypeAlias = (
    Payment
    | Underlying
    | European
    | Simulated
    | Cap
    | SimulatedCap
    | ZeroOption
    | BondOption
    | Fixed
    | ParRate
    | ResettingCap
    | Arrears
    | RangeLeg
)


@dataclass(frozen=True, slots=True, eq=False)
class Choice:
    """An exercise that falls on the valuation date. It is taken if `forced`, or if `swap` is worth more than `held`."""

    swap: Underlying | ParRate
    exercised: tuple[Claim, ...]
    held: tuple[Claim, ...]
    forced: bool


@dataclass(frozen=True, slots=True, eq=False)
class TradeState:
    """What a trade consists of on one date, and the model that values it."""

    model: str
    claims: tuple[Claim, ...]
    choice: Choice | None = None

    @property
    def is_live(self) -> bool:
        return bool(self.claims or self.choice)

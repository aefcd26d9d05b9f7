"""The few kinds of claim that every trade comes down to. Each is for the long side and a notional of one."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.futures import ReferencePeriod
from riskengine.dates.indices import RateIndex
from riskengine.dates.periods import RatePeriods
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.market.fixings import Fixings
from riskengine.products.legs import FixedLeg, FloatingLeg, Leg


@dataclass(frozen=True, slots=True, eq=False)
class Claim:
    """Something that can be valued by itself. Its class and its `model` choose its pricer.

    Attributes:
        index: The index whose market discounts the claim, and gives its volatilities.
        model: The name of the model that values it.
    """

    index: RateIndex
    model: str = field(default="curve", kw_only=True)

    @property
    def batch(self) -> Hashable:
        """What claims must share, besides their class, model and index, to be valued together."""
        return None


@dataclass(frozen=True, slots=True, eq=False)
class Payments(Claim):
    """Known `amounts` on `days`. With `paid_on`, the claim is instead to their value today, paid on that date."""

    days: Dates
    amounts: Vector
    paid_on: date | None = None
    kind: str = "payment"

    @classmethod
    def one(cls, index: RateIndex, day: date, amount: float, kind: str = "payment") -> "Payments":
        """A single payment of some kind, such as `premium`."""
        return cls(index, np.array([day], dtype="datetime64[D]"), np.array([amount]), kind=kind)


@dataclass(frozen=True, slots=True, eq=False)
class FixedCoupons(Claim):
    """Coupons paid on `days` whose rates are all past, so that `amounts` works them out from the fixings."""

    days: Dates
    amounts: Callable[[Fixings], Vector]


@dataclass(frozen=True, slots=True, eq=False)
class Swap(Claim):
    """The coupons of some legs that are not yet paid.

    With `paid_on`, the claim is instead to the value of those coupons today, paid on that date.
    """

    legs: tuple[Leg, ...]
    paid_on: date | None = None

    @property
    def fixed(self) -> FixedLeg:
        """The first fixed leg."""
        return next(leg for leg in self.legs if isinstance(leg, FixedLeg))

    @property
    def floating(self) -> FloatingLeg:
        """The first floating leg. Its sign is 1 for a payer of the fixed rate, and -1 for a receiver."""
        return next(leg for leg in self.legs if isinstance(leg, FloatingLeg))

    def after(self, day: date | np.datetime64) -> Self:
        """The swap of the periods that end after `day`."""
        return replace(self, legs=tuple(leg.after(day) for leg in self.legs))

    def until(self, day: date | np.datetime64) -> Self:
        """The swap of the periods that end on or before `day`."""
        return replace(self, legs=tuple(leg.until(day) for leg in self.legs))


@dataclass(frozen=True, slots=True, eq=False)
class ZeroCouponSwap(Swap):
    """A swap that is all paid with its last period.

    Its payer receives `size` times the excess of what one unit compounds to at the floating rates over `owed`.
    """

    size: float = field(kw_only=True)
    owed: float = field(kw_only=True)

    @property
    def batch(self) -> Hashable:
        """How the floating rates are worked out."""
        return self.floating.rate_kind


@dataclass(frozen=True, slots=True, eq=False)
class BasisSwap(Swap):
    """A swap of two floating legs."""


@dataclass(frozen=True, slots=True, eq=False)
class ParYieldSwap(Swap):
    """The cash amount for a swap when its annuity is taken at its own par rate, and not from the curve."""


@dataclass(frozen=True, slots=True, eq=False)
class Fra(Claim):
    """The one period of a `leg` against the `strike`, discounted at its own rate to when it is paid."""

    leg: FloatingLeg
    strike: float


@dataclass(frozen=True, slots=True, eq=False)
class Future(Claim):
    """The margin of a future that was traded at the rate `strike`. Its `leg` is the one exchange `period`."""

    leg: FloatingLeg
    strike: float
    period: ReferencePeriod

    @property
    def batch(self) -> Hashable:
        """How the floating rate is worked out."""
        return self.leg.rate_kind


class Exercise(NamedTuple):
    """A chance, on `day`, to enter a swap's periods from `start` on. A cash settlement is paid on `paid_on`."""

    day: date
    start: date
    paid_on: date | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Swaption(Claim):
    """The right to enter what remains of a swap on one of some dates.

    Past exercise dates are listed too, because a date's place in the list fixes its random numbers.
    """

    swap: Swap
    exercises: tuple[Exercise, ...]


@dataclass(frozen=True, slots=True, eq=False)
class European(Swaption):
    """A swaption with one exercise date, which enters the whole of its `swap`.

    Where that swap has terms of its own, `standard` is the index's standard swap over the same dates.
    """

    standard: Swap | None = None


@dataclass(frozen=True, slots=True, eq=False)
class ParYieldEuropean(European):
    """A European that settles in cash at the par yield."""


@dataclass(frozen=True, slots=True, eq=False)
class MidCurve(European):
    """A European whose swap starts so long after its expiry that its value on the cube needs the LMM's correlation."""


@dataclass(frozen=True, slots=True, eq=False)
class ParYieldMidCurve(ParYieldEuropean):
    """A `MidCurve` that settles in cash at the par yield."""


@dataclass(frozen=True, slots=True, eq=False)
class Bermudan(Swaption):
    """A swaption with any number of exercise dates."""


@dataclass(frozen=True, slots=True, eq=False)
class ZeroCouponOption(Claim):
    """The right to enter a zero-coupon swap."""

    swap: ZeroCouponSwap
    exercise: Exercise


@dataclass(frozen=True, slots=True, eq=False)
class BondOption(Claim):
    """The right to receive a `bond`, `size` times over. The `periods` run between the bond's dates."""

    bond: Payments
    periods: RatePeriods
    exercise: Exercise
    size: float


@dataclass(frozen=True, slots=True, eq=False)
class Cap(Claim):
    """An option on the rate of each of a leg's periods that is not yet paid.

    Attributes:
        leg: The periods and their rates. Its sign is 1 if the options are bought, and -1 if they are sold.
        side: 1 for calls, and -1 for puts.
        earlier: How many earlier periods the trade has. They keep each period's random numbers with its date.
    """

    leg: FloatingLeg
    strike: float
    side: float
    earlier: int = 0

    @property
    def batch(self) -> Hashable:
        """How the floating rates are worked out."""
        return self.leg.rate_kind


@dataclass(frozen=True, slots=True, eq=False)
class ResettingCap(Claim):
    """A cap whose strikes follow its rates.

    Attributes:
        cap: The periods whose rates are not all past.
        reset: `ratchet` or `sticky`.
        spread: What is added to the last rate, or the last capped rate, to give a strike.
        first_strike: Gives the first of those periods' strike from the fixings.
    """

    cap: Cap
    reset: str
    spread: float
    first_strike: Callable[[Fixings], float]


@dataclass(frozen=True, slots=True, eq=False)
class Arrears(Claim):
    """Coupons on the par rate of a swap that starts when each is paid.

    Attributes:
        cap: The coupons' periods, the strike and the side.
        optional: Whether a coupon is paid only if it is positive.
        swaps: Each coupon's swap.
        fixings: The date on which each swap's rate is set.
        grid: The periods that are simulated, from the first payment to the end of the last swap.
    """

    cap: Cap
    optional: bool
    swaps: StandardSwaps
    fixings: Dates
    grid: RatePeriods


@dataclass(frozen=True, slots=True, eq=False)
class CmsSwap(Arrears):
    """Such coupons on a swap rate of any tenor, which are paid whatever their sign."""


@dataclass(frozen=True, slots=True, eq=False)
class CmsOption(Arrears):
    """Such coupons on a swap rate of any tenor, which are paid only if they are positive."""


@dataclass(frozen=True, slots=True, eq=False)
class CmsSpreadOption(Arrears):
    """Options on the par rate of each of the `swaps` less that of its match among the `other_swaps`."""

    other_swaps: StandardSwaps


@dataclass(frozen=True, slots=True, eq=False)
class RangeLeg(Claim):
    """Coupons of `gearing rate + spread`, each for the share of its `days` on which the term rate is in a range.

    Attributes:
        grid: The periods that are simulated: those of the coupons, and one more.
        sign: 1 if the coupons are received, and -1 if they are paid.
        method: How the rate is found between two fixings of the grid.
    """

    periods: RatePeriods
    grid: RatePeriods
    days: tuple[Dates, ...]
    sign: float
    gearing: float
    spread: float
    lower: float
    upper: float
    method: str


@dataclass(frozen=True, slots=True, eq=False)
class ParRate(Claim):
    """The par rate of one standard swap. It is no claim to money, but a number that later dates need."""

    swap: StandardSwaps


@dataclass(frozen=True, slots=True, eq=False)
class ParSpread(ParRate):
    """The par rate of one standard swap less that of an `other_swap`."""

    other_swap: StandardSwaps


@dataclass(frozen=True, slots=True, eq=False)
class Choice:
    """An exercise that falls on the valuation date.

    Attributes:
        offered: What exercising gives. It is taken if it is worth more than the claims `held`.
        exercised: The trade's claims if it is taken.
        held: The trade's claims if it is not.
        forced: Whether it is taken whatever it is worth.
    """

    offered: Claim
    exercised: tuple[Claim, ...]
    held: tuple[Claim, ...]
    forced: bool


@dataclass(frozen=True, slots=True, eq=False)
class TradeState:
    """What a trade consists of on one date: its claims, and any choice on that date.

    `model` is stored with its price.
    """

    model: str
    claims: tuple[Claim, ...]
    choice: Choice | None = None

    @property
    def is_live(self) -> bool:
        """Whether anything is left to value."""
        return bool(self.claims or self.choice)

"""What all resolved trades have in common."""

from abc import ABC, abstractmethod
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.caching import cached_property
from riskengine.dates.indices import Indices, RateIndex, find_index
from riskengine.dates.schedule import Life, life_of
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.amortisation import amortised, put_off_steps
from riskengine.products.claims import Claim, Payments, TradeState
from riskengine.products.leg_periods import fixed_leg, floating_leg
from riskengine.products.leg_terms import LegTerms, leg_terms
from riskengine.products.legs import FloatingLeg, Leg
from riskengine.products.term_checks import check_terms
from riskengine.products.trade import Trade


class Decision(NamedTuple):
    """What an exercise date's market said, had the option not been exercised before.

    `swap_value` is the value of what was on offer, for a notional of one.
    """

    exercised: bool
    swap_value: float


# One trade's decisions by exercise date. Where that date's market could not decide, the reason stands in.
Decisions: TypeAlias = Mapping[date, Decision | str]


class Cashflow(NamedTuple):
    """A payment of some `kind`, such as `coupon` or `premium`. A positive amount is received."""

    day: date
    kind: str
    amount: float


class Outcome(NamedTuple):
    """How an option ended on a `day`: it was `exercised`, or `expired`. It is `assumed` unless the trade says so."""

    event: str
    day: date
    assumed: bool


class Contract(ABC):
    """A trade resolved against its index's calendar: legs, with perhaps a right over them.

    A product is a subclass and a line in `PRODUCTS`. It says which claims the trade consists of on a date, and what
    it pays. Making one raises `EngineError` if the trade's terms do not suit the product.

    Attributes:
        claim_type: The kind of claim that the trade's `model` values. The table of pricers says which models do.
        default_model: The model of a trade that names none.
        product_side: 1 or -1 where the product itself says which way it pays, and `type` does not.
        required, optional: The terms that the product needs, and the special terms that it also takes.
        needs_term_rate: Whether the product is refused on an overnight index.
        has_fixed_leg: Whether the strike is paid on a leg of its own.
        is_option: Whether the product has an expiry and can be exercised.
        runs_unexercised: Whether an option's swap pays coupons until an exercise, and not from one.
        size: The notional in currency, negative for a short position.
        side: 1 for a payer or a call, and -1 for a receiver or a put.
        legs: The fixed leg if there is one, and then the floating ones.
        life: The ends and the rolls of the first floating leg.
        warnings: What the user should know about how the terms were taken.
        terminated_on: The date of an early end, or else `date.max`. Earlier dates do not foresee it, so it is applied
            by whoever knows the valuation date, and by no method here.
    """

    claim_type: type[Claim]
    default_model: ClassVar[str]
    product_side: ClassVar[float | None] = None
    required: ClassVar[tuple[str, ...]] = ("strike",)
    optional: ClassVar[tuple[str, ...]] = ()
    needs_term_rate: ClassVar[bool] = False
    has_fixed_leg: ClassVar[bool] = False
    is_option: ClassVar[bool] = False
    runs_unexercised: ClassVar[bool] = False

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        self.trade = trade
        self.index = index
        self.warnings: list[str] = []
        self._check_terms()
        self.model = trade.model or self.default_model
        self.size = trade.notional * (1 if trade.position == "long" else -1)
        self.side = self.product_side or (-1.0 if trade.type == "receiver" else 1.0)
        self.strike = trade.strike or 0.0
        self.gearing = 1.0 if trade.gearing is None else trade.gearing
        self.spread = trade.spread or 0.0
        self.first_day = trade.trade_date or date.min
        self.expiry = self._expiry()
        self.life: Life | None = None
        self.legs = self._legs()
        self.warnings += put_off_steps(self.legs, trade)
        self.floating = next(leg for leg in self.legs if isinstance(leg, FloatingLeg))
        self.premium = self._premium()
        self.terminated_on = self._termination()

    @classmethod
    def of(cls, trade: Trade, indices: Indices) -> "Contract":
        """The contract of a trade of this product, given the known indices by name."""
        return cls(trade, find_index(trade.index, indices))

    @cached_property
    def indices(self) -> tuple[str, ...]:
        """The names of the indices whose markets value the trade, in alphabetical order."""
        return tuple(sorted({self.index.name, *(leg.index.name for leg in self.legs if isinstance(leg, FloatingLeg))}))

    @cached_property
    def last_day(self) -> date:
        """The last date on which anything can be paid."""
        return max(self._last_payment(), self.premium.day if self.premium else date.min)

    @property
    def modelled_until(self) -> date:
        """The first date on which the trade's value surely does not need its model."""
        return self.last_day

    @property
    def uncertain_until(self) -> date:
        """The first date on which the trade's value surely needs no volatility."""
        return date.min if self.model == "curve" else self.floating.periods.fixings[-1].item()

    def state(self, day: date, decisions: Decisions) -> TradeState:
        """The claims that the trade consists of on `day`, given what its earlier exercise dates decided.

        Raises:
            EngineError: If a decision that it needs is absent.
        """
        if day < self.first_day or day > self.last_day:
            return TradeState(self.model, ())
        state = self._state(day, decisions)
        if self.premium and self.premium.day > day:
            premium = Payments.one(self.index, self.premium.day, self.premium.amount, "premium")
            return TradeState(state.model, (*state.claims, premium), state.choice)
        return state

    def cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        """What is paid after `previous`, up to and on `day`, in currency and signed for the position.

        Raises:
            EngineError: If a fixing or a decision that it needs is absent.
        """
        if day < self.first_day or previous >= self.last_day or not self.may_pay(previous, day):
            return []
        flows = self._cashflows(previous, day, fixings, decisions)
        if self.premium and previous < self.premium.day <= day:
            flows.append(self.premium)
        return [flow._replace(amount=flow.amount * self.size) for flow in sorted(flows)]

    def may_pay(self, previous: date, day: date) -> bool:
        """Whether any payment date lies after `previous`, up to and on `day`."""
        return bisect(self._payment_days, previous) < bisect(self._payment_days, day)

    @property
    def held_until(self) -> date:
        """The `last_day`, or the termination if that is earlier."""
        return min(self.last_day, self.terminated_on)

    def outcome(self, day: date, decisions: Decisions) -> Outcome | None:
        """How the trade's option ended, if it has by `day`. Raises `EngineError` if a decision is absent."""
        return None

    def runs_to_maturity(self, day: date, decisions: Decisions) -> bool:
        """Whether the trade's legs are being paid on `day`, which those under an option are not until an exercise."""
        return True

    def has_run_off(self, day: date, decisions: Decisions) -> bool:
        """Whether by `day` nothing is left of the trade but payments whose amounts are set."""
        if self.outcome(day, decisions) and not self.runs_to_maturity(day, decisions):
            return True
        return max(leg.periods.ends[-1] for leg in self.legs) <= np.datetime64(day)

    def decision_days(self) -> list[date]:
        """The dates whose markets the trade's later values depend on, such as its exercise dates."""
        return []

    def unexercised(self, day: date) -> TradeState:
        """The trade's state on one of its `decision_days`, if it was exercised on no earlier one."""
        return self._state(day, {})

    def first_fixing_for(self, decision_day: date) -> date:
        """The earliest date whose fixing the decision on one of the `decision_days` needs, or else that day."""
        return decision_day

    def fixing_spans(self) -> tuple[Dates, Dates]:
        """For each floating coupon, the first date whose fixing it depends on, and the date until which it does."""
        return self.floating.periods.fixings, self.floating.periods.payments

    def fixing_days(self, first: date, last: date) -> Dates:
        """The dates whose fixings of its `index` the trade may need, when it is valued from `first` to `last`."""
        return self.floating.fixing_days(first, last)

    def other_fixing_days(self, first: date, last: date) -> dict[str, Dates]:
        """The same as `fixing_days`, by the name of each further index that the trade is on."""
        return {}

    @abstractmethod
    def _state(self, day: date, decisions: Decisions) -> TradeState:
        """The claims on a date within the trade's life, without its premium."""

    @abstractmethod
    def _cashflows(self, previous: date, day: date, fixings: FixingsByIndex, decisions: Decisions) -> list[Cashflow]:
        """The payments after `previous` up to `day`, for the long side and a notional of one, without the premium."""

    def _check_terms(self) -> None:
        self.warnings += check_terms(self)

    def _legs(self) -> tuple[Leg, ...]:
        """The legs of a swap, or a lone floating leg of the plain rate for the product to write its coupons on."""
        trade = self.trade
        conventions = self._conventions()
        terms = leg_terms("float", conventions, trade, observed=True)
        if not self.has_fixed_leg:
            return amortised([floating_leg(terms, self._life(terms), self.side)], trade)
        fixed = leg_terms("fixed", conventions, trade)
        life = self._life(terms, fixed)
        floating = floating_leg(terms, life, self.side, self.gearing, self.spread)
        return amortised([fixed_leg(fixed, life, -self.side, self.strike), floating], trade)

    def _life(self, terms: LegTerms, *others: LegTerms) -> Life:
        """The ends and the rolls of a leg with these terms, which it shares with the `others`."""
        frequencies = [each.frequency for each in (terms, *others) if each.frequency]
        if self.trade.roll and any(each.unit == "D" for each in frequencies):
            raise EngineError("a frequency in days or weeks has no roll. Leave roll empty.")
        shortest = min(frequencies, key=lambda each: each.years, default=None)
        if isinstance(maturity := date_or_tenor(self.trade.maturity), Tenor):
            maturity = self.index.length(maturity)
        life = life_of(terms.dates, self._start(), maturity, shortest)
        self.life = self.life or life
        return life

    def _premium(self) -> Cashflow | None:
        trade = self.trade
        if trade.premium_date == "forward" and not (self.is_option and self.expiry):
            raise EngineError(f"a {trade.product} has no expiry for a forward premium. Give premium_date as a date.")
        if not trade.premium:
            return None
        if isinstance(trade.premium_date, date):
            paid_on = self.floating.terms.dates.calendar.adjust(trade.premium_date, "following").item()
        elif trade.premium_date is None:
            paid_on = self.index.spot(self._trade_date("a premium"))
        elif trade.premium_date == "forward" and self.expiry:
            paid_on = self.index.spot(self.expiry)
        else:
            raise EngineError(f"premium_date {trade.premium_date!r} is unknown. Write a date, or forward.")
        if paid_on < self.first_day:
            raise EngineError(f"the premium would be paid on {paid_on}, before the trade_date. Check both dates.")
        return Cashflow(paid_on, "premium", -trade.premium / trade.notional)

    def _termination(self) -> date:
        if (day := self.trade.terminated_on) is None:
            return date.max
        if not isinstance(day, date):
            raise EngineError(f"terminated_on {day!r} is no date. Give one.")
        if day < self.first_day:
            raise EngineError(f"terminated_on {day} is before the trade_date. Check both dates.")
        if day >= (maturity := self.floating.periods.ends[-1].item()):
            raise EngineError(
                f"terminated_on {day} is not before the maturity {maturity}. Leave it empty if the trade ran on."
            )
        return day

    def _conventions(self) -> RateIndex:
        """The conventions of the product's legs, where they are not those of the index's swaps."""
        return self.index

    @cached_property
    def _payment_days(self) -> list[date]:
        coupons = (day for leg in self.legs for day in leg.periods.payments.tolist())
        return sorted({*coupons, *self._other_payments(), *([self.premium.day] if self.premium else ())})

    def _other_payments(self) -> list[date]:
        return []

    def _last_payment(self) -> date:
        return max(leg.periods.payments[-1].item() for leg in self.legs)

    def _coupon_flows(
        self, legs: Iterable[Leg], previous: date, day: date, amounts: Callable[[Leg], Vector]
    ) -> list[Cashflow]:
        """The legs' coupons, netted by date. Those paid before the trade date belong to someone else."""
        net: dict[date, float] = defaultdict(float)
        for leg in legs:
            paid = leg.periods.payments
            rows = (paid > np.datetime64(previous)) & (paid <= np.datetime64(day))
            if (rows := rows & (paid >= np.datetime64(self.first_day))).any():
                for paid_on, amount in zip(paid[rows].tolist(), amounts(leg[rows]).tolist(), strict=True):
                    net[paid_on] += amount
        return [Cashflow(paid_on, "coupon", amount) for paid_on, amount in net.items() if amount]

    def _expiry(self) -> date | None:
        if self.trade.expiry is None:
            return (
                self.index.calendar.adjust(min(self.trade.exercise_dates)).item() if self.trade.exercise_dates else None
            )
        if isinstance(expiry := date_or_tenor(self.trade.expiry), Tenor):
            return self.index.after(self._trade_date("an expiry given as a tenor"), expiry).item()
        return self.index.calendar.adjust(expiry).item()

    def _start(self) -> date:
        start = None if self.trade.start is None else date_or_tenor(self.trade.start)
        if isinstance(start, date):
            return start
        spot = self.index.spot(self._struck_on() or self._trade_date("a trade with no start date"))
        return self.index.after(spot, start).item() if start else spot

    def _struck_on(self) -> date | None:
        """The date that a start is counted from, where that is not the trade date."""
        return self.expiry

    def _trade_date(self, purpose: str) -> date:
        if self.trade.trade_date is None:
            raise EngineError(f"{purpose} needs a trade_date. Fill it in.")
        return self.trade.trade_date


def date_or_tenor(term: date | str) -> date | Tenor:
    """A trade's date as it is, or its text as a tenor. Raises `EngineError` if that is none."""
    return Tenor.parse(term) if isinstance(term, str) else term

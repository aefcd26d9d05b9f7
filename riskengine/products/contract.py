"""What all resolved trades have in common."""

from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps, trade_coupons
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Payment, Swap, TradeState
from riskengine.products.trade import SPECIAL_TERMS, Trade
from riskengine.settings import SMILE_MODELS


class Decision(NamedTuple):
    """What an exercise date's market said, had the option not been exercised before.

    The value is for a notional of one.
    """

    exercised: bool
    swap_value: float


# One trade's decisions by exercise date. Where that date's market could not decide, the reason stands in.
Decisions: TypeAlias = Mapping[date, Decision | str]


class Cashflow(NamedTuple):
    day: date
    kind: str
    amount: float


class Contract(ABC):
    """A trade resolved against its index's calendar. A product is a subclass, and a line in `PRODUCTS`."""

    models: ClassVar[tuple[str, ...]]  # the first is the default; the smile models value every product
    side: ClassVar[float | None] = None  # where the product itself says which way it pays, and `type` does not
    required: ClassVar[tuple[str, ...]] = ("strike",)
    optional: ClassVar[tuple[str, ...]] = ()  # among the special terms
    needs_term_rate: ClassVar[bool] = False

    def __init__(self, trade: Trade, index: RateIndex) -> None:
        trade.check()
        self.trade = trade
        self.index = index
        self.model = trade.model or self.models[0]
        if self.model not in (models := (*self.models, *SMILE_MODELS)):
            raise EngineError(f"model {self.model!r} does not value a {trade.product}. Use one of {', '.join(models)}.")
        for name in (name for name in self.required if getattr(trade, name) is None):
            raise EngineError(f"{name} is empty, and a {trade.product} needs it. Fill it in.")
        for name in (
            n for n in SPECIAL_TERMS if n not in self.required + self.optional and getattr(trade, n) is not None
        ):
            raise EngineError(f"a {trade.product} has no {name}. Leave it empty.")
        if self.needs_term_rate and not index.term_months:
            raise EngineError(
                f"a {trade.product} needs a term rate, and {index.name} is an overnight rate. Choose another index."
            )
        self.size = trade.notional * (1 if trade.position == "long" else -1)
        self.first_day = trade.trade_date or date.min
        self.expiry = self._expiry()
        coupons = trade_coupons(self._conventions(), self._start(), _date_or_tenor(trade.maturity))
        if self.side is None and trade.type is None:
            raise EngineError(f"a {trade.product} needs a type. Write payer or receiver.")
        self.swap = Swap(
            _amortised(coupons, trade), trade.strike or 0.0, self.side or (1.0 if trade.type == "payer" else -1.0)
        )
        self.premium = None
        if trade.premium:
            self.premium = Payment(self.index.spot(self._trade_date("a premium")), -trade.premium / trade.notional)

    @property
    def uses_lmm(self) -> bool:
        return self.model not in ("curve", "sabr", "caplets")

    @property
    def needed_from(self) -> Dates:
        """For each coupon, the first date whose fixing it depends on."""
        return self.swap.coupons.fixings

    @property
    def needed_until(self) -> Dates:
        return self.swap.coupons.payments

    @cached_property
    def last_day(self) -> date:
        """The last date on which anything can be paid."""
        return max(self._last_payment(), self.premium.day if self.premium else date.min)

    def standing(self, day: date, decisions: Decisions) -> TradeState:
        if day < self.first_day or day > self.last_day:
            return TradeState(self.model, ())
        standing = self._standing(day, decisions)
        if self.premium and self.premium.day > day:
            return TradeState(standing.model, (*standing.claims, self.premium), standing.choice)
        return standing

    def cashflows(self, previous: date, day: date, fixings: Fixings, decisions: Decisions) -> list[Cashflow]:
        """What is paid after `previous`, up to and on `day`, in currency and signed for the position."""
        if day < self.first_day or previous >= self.last_day or not self.may_pay(previous, day):
            return []
        flows = self._cashflows(previous, day, fixings, decisions)
        if self.premium and previous < self.premium.day <= day:
            flows.append(Cashflow(self.premium.day, "premium", self.premium.amount))
        return [flow._replace(amount=flow.amount * self.size) for flow in sorted(flows)]

    def may_pay(self, previous: date, day: date) -> bool:
        return bisect(self._payment_days, previous) < bisect(self._payment_days, day)

    @cached_property
    def _payment_days(self) -> list[date]:
        return sorted(
            [
                *self.swap.coupons.payments.tolist(),
                *self._other_payments(),
                *([self.premium.day] if self.premium else ()),
            ]
        )

    def _other_payments(self) -> list[date]:
        return []

    def decision_days(self) -> list[date]:
        """The dates whose markets this trade's later values depend on."""
        return []

    def unexercised(self, day: date) -> TradeState:
        """The trade on a date, if no earlier date was exercised."""
        return self._standing(day, {})

    @property
    def simulated_until(self) -> date:
        """The first date on which its value surely needs no paths."""
        return self.last_day if self.uses_lmm else date.min

    @property
    def uncertain_until(self) -> date:
        """The first date on which its value surely needs no volatility."""
        return date.min if self.model == "curve" else self.swap.coupons.fixings[-1].item()

    def fixing_days(self, first: date, last: date) -> Dates:
        """The dates whose fixings it may need, when it is valued on dates from `first` to `last`."""
        coupons = self.swap.coupons
        end = np.datetime64(last)
        coupons = coupons[(coupons.payments >= np.datetime64(first)) & (coupons.fixings < end)]
        if coupons.is_term or not len(coupons):
            return coupons.fixings
        return self.index.calendar.between(coupons.starts[0].item(), min(coupons.ends[-1], end).item())

    @abstractmethod
    def _standing(self, day: date, decisions: Decisions) -> TradeState: ...

    @abstractmethod
    def _cashflows(self, previous: date, day: date, fixings: Fixings, decisions: Decisions) -> list[Cashflow]: ...

    def _last_payment(self) -> date:
        return self.swap.coupons.payments[-1].item()

    def _coupon_flows(
        self, coupons: StandardSwaps, previous: date, day: date, fixings: Fixings, decisions: Decisions
    ) -> list[Cashflow]:
        """Net coupons. Those paid before the trade date belong to someone else."""
        first, end = np.searchsorted(coupons.payments, np.array([previous, day], dtype="datetime64[D]"), side="right")
        if first == end:
            return []
        due = coupons[first:end]
        due = due[due.payments >= np.datetime64(self.first_day)]
        amounts = zip(
            due.payments.tolist(), (due.notionals * self._amounts(due, day, fixings, decisions)).tolist(), strict=True
        )
        return [Cashflow(paid, "coupon", amount) for paid, amount in amounts if amount]

    def _amounts(self, due: StandardSwaps, day: date, fixings: Fixings, decisions: Decisions) -> Vector:
        """Of these coupons, whose rates are all fixed before `day`, for a notional of one."""
        return self.swap.side * (fixings.accrued(self.index, due, day) - 1 - self.swap.strike * due.fixed_accruals)

    def _conventions(self) -> RateIndex:
        return self.index

    def _expiry(self) -> date | None:
        if self.trade.expiry is None:
            return None
        if isinstance(expiry := _date_or_tenor(self.trade.expiry), Tenor):
            return self.index.calendar.after(self._trade_date("an expiry given as a tenor"), expiry).item()
        return self.index.calendar.adjust(expiry).item()

    def _start(self) -> date:
        start = None if self.trade.start is None else _date_or_tenor(self.trade.start)
        if isinstance(start, date):
            return start
        spot = self.index.spot(self.expiry or self._trade_date("a trade with no start date"))
        return self.index.calendar.after(spot, start).item() if start else spot

    def _trade_date(self, purpose: str) -> date:
        if self.trade.trade_date is None:
            raise EngineError(f"{purpose} needs a trade_date. Fill it in.")
        return self.trade.trade_date


def _amortised(coupons: StandardSwaps, trade: Trade) -> StandardSwaps:
    """Linear amortisation takes an equal step with each fixed coupon. A dated notional holds for periods from then."""
    if trade.amortisation is None:
        return coupons
    if trade.amortisation == "linear":
        steps = np.searchsorted(coupons.fixed_starts, np.arange(len(coupons)), side="right") - 1
        return replace(coupons, notionals=1 - steps / len(coupons.fixed_starts))
    days, amounts = zip(*sorted(trade.amortisation), strict=True)
    if min(amounts) <= 0 or len(set(days)) < len(days):
        raise EngineError("amortisation needs a positive notional for each date, and each date once.")
    # A date counts from a few days early, so that one given before its roll to a business day still finds its period.
    steps = np.searchsorted(as_dates(list(days)) - 4, coupons.starts[coupons.fixed_starts], side="right")
    shares = np.append(1.0, np.array(amounts) / trade.notional)[steps]
    return replace(coupons, notionals=np.repeat(shares, np.diff(coupons.fixed_starts, append=len(coupons))))


def _date_or_tenor(term: date | str) -> date | Tenor:
    return Tenor.parse(term) if isinstance(term, str) else term

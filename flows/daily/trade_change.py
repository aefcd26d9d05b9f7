"""One trade as two successive dates know it, and what its versions are worth where they meet."""

from dataclasses import dataclass, fields, replace
from datetime import date
from typing import NamedTuple

from riskengine.products.contract import Contract
from riskengine.products.trade import Trade

_LABELS = {"book": "", "counterparty": None, "netting_set": None, "tags": ()}
_TERMINATION = {"terminated_on": None, "termination_fee": None}


def valued_terms(trade: Trade) -> Trade:
    """The trade without its labels and its termination, which leaves what a model sees."""
    return replace(trade, **_LABELS, **_TERMINATION)  # type: ignore[arg-type]


def unterminated(trade: Trade) -> Trade:
    """The trade as the dates before its termination know it."""
    return replace(trade, **_TERMINATION) if trade.terminated_on else trade  # type: ignore[arg-type]


class Booked(NamedTuple):
    """A trade as one date knows it, with its index's name and currency."""

    trade: Trade
    rate_index: str
    currency: str

    @classmethod
    def of(cls, contract: Contract, day: date) -> "Booked":
        """A contract's trade on a date, which does not foresee a later termination."""
        trade = contract.trade if contract.terminated_on <= day else unterminated(contract.trade)
        return cls(trade, contract.index.name, contract.index.currency)

    @property
    def labels(self) -> dict[str, str]:
        """Its cells in the columns that every table of trades has."""
        trade = self.trade
        own = {"trade_id": trade.trade_id, "book": trade.book, "product": trade.product}
        return own | {"rate_index": self.rate_index, "currency": self.currency}


@dataclass(frozen=True, slots=True)
class TradeChange:
    """A trade `before`, on the date `previous`, and `after`. Either is None where that date's book lacks it.

    Attributes:
        unsettled_from: The date from which the change bears on payments that earlier dates hold, if it does on any.
    """

    trade_id: str
    before: Booked | None
    after: Booked | None
    previous: date
    unsettled_from: date | None = None

    @classmethod
    def of(cls, was: Contract | None, now: Contract | None, previous: date, day: date) -> "TradeChange":
        """The change between two contracts of one trade, of which one may be absent."""
        either = was or now
        assert either
        before = Booked.of(was, previous) if was else None
        return cls(either.trade.trade_id, before, Booked.of(now, day) if now else None, previous)

    @property
    def is_termination(self) -> bool:
        """Whether the trade is newly terminated, or its termination has been corrected."""
        return bool(self.after and self.after.trade.terminated_on) and _ending(self.before) != _ending(self.after)

    @property
    def is_amendment(self) -> bool:
        """Whether a term that bears on the value has changed, or a termination has been withdrawn."""
        if not (self.before and self.after):
            return False
        is_reinstated = bool(self.before.trade.terminated_on) and not self.after.trade.terminated_on
        return is_reinstated or valued_terms(self.before.trade) != valued_terms(self.after.trade)

    @property
    def is_move(self) -> bool:
        """Whether the trade has gone from one book to another."""
        return bool(self.before and self.after and self.before.trade.book != self.after.trade.book)

    @property
    def gives_way(self) -> bool:
        """Whether the day's market move belongs to the trade as it was, and not as it is."""
        return bool(self.before) and (not self.after or self.is_termination or self.is_amendment or self.is_move)

    @property
    def late_fee(self) -> float:
        """The part of a termination fee, due by the previous date, that the previous book did not show."""
        if not (self.before and self.after):
            return 0.0
        was, now = (
            (trade.termination_fee or 0.0) * ((trade.terminated_on or date.max) <= self.previous)
            for trade in (self.before.trade, self.after.trade)
        )
        return now - was

    def differences(self) -> list[str]:
        """In words, each term that has changed, but for the book and a termination."""
        if not (self.before and self.after):
            return []
        skipped = {"book", *(_TERMINATION if self.is_termination else ())}
        pairs = (
            (field.name, getattr(self.before.trade, field.name), getattr(self.after.trade, field.name))
            for field in fields(Trade)
            if field.name not in skipped
        )
        return [_difference(name, was, now) for name, was, now in pairs if was != now]


class Handover(NamedTuple):
    """What one version of a changed trade is worth on the date, in currency.

    Attributes:
        role: `before` or `after` for the version of that book; `removed` for one that no other takes over from.
        amount: Its value, plus for the first two what it paid since the previous date.
        has_pnl: Whether its P&L is known.
        step: The place in the waterfall of a change to the book.
    """

    trade_id: str
    role: str
    amount: float
    has_pnl: bool
    step: int


def _ending(booked: Booked | None) -> tuple[date | None, float]:
    return (booked.trade.terminated_on, booked.trade.termination_fee or 0.0) if booked else (None, 0.0)


def _difference(name: str, was: object, now: object) -> str:
    if isinstance(was, tuple) or isinstance(now, tuple):
        return f"{name} changed"
    first, second = ("empty" if x is None else f"{x:.12g}" if isinstance(x, float) else str(x) for x in (was, now))
    return f"{name} from {first} to {second}"

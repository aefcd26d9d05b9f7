"""What happened to the trades on some indices between the previous date's book and a date's own."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from flows.daily.book_plan import BookPlan, TradeGroup
from flows.daily.trade_change import TradeChange, valued_terms
from riskengine.arrays import Ints
from riskengine.products.contract import Contract


@dataclass(frozen=True, slots=True, eq=False)
class BookChanges:
    """The trades that were first seen, amended, moved, terminated or removed.

    Attributes:
        earlier: The previous book's trades on those indices, if it has any.
        leaving: The members of `earlier` that go through the market's move as they were, and then give way.
    """

    changes: list[TradeChange]
    earlier: TradeGroup | None
    leaving: Ints

    @classmethod
    def between(
        cls, before: BookPlan, after: BookPlan, names: tuple[str, ...], previous: date, day: date
    ) -> "BookChanges":
        """The changes on the indices with these `names`, from the book of `previous` to that of `day`.

        A trade whose row cannot be read in either book has no change, since its terms are not known.
        """
        old = before.groups.get(names)
        new = after.groups.get(names)
        ids = new.terminated(previous, day) if new else set()
        if before is not after:
            ids |= {trade_id for group in (old, new) if group for trade_id in group.members_by_id}
        changes = []
        leaving = []
        for trade_id in sorted(ids):
            was = before.by_id.get(trade_id)
            now = after.by_id.get(trade_id)
            is_unread = (not was and trade_id in before.places) or (not now and trade_id in after.places)
            if is_unread or (was is now and now and not previous < now.terminated_on <= day):
                continue
            was = was if was and was.first_day <= previous and not _is_id_reused(was, now, previous) else None
            if change := _change(was, now, previous, day):
                changes.append(change)
                if old and was and was.indices == names and change.gives_way and was.held_until > previous:
                    leaving.append(old.members_by_id[trade_id])
        return cls(changes, old, np.array(leaving, dtype=np.int64))


def _is_id_reused(was: Contract, now: Contract | None, previous: date) -> bool:
    """Whether one trade had ended by the previous date, and the other was made no earlier than that."""
    return now is not None and was.held_until <= min(previous, now.first_day) and was.first_day < now.first_day


def _unsettled_from(was: Contract | None, now: Contract | None, previous: date) -> date | None:
    """The date from which a change bears on payments that were due by the previous date, if it does on any.

    An amendment of a live trade is taken to hold from now on, so the coupons that it has paid stand.
    """
    if now is None:
        return None
    if was is None:
        return now.terminated_on if now.terminated_on <= previous else None
    first, last = sorted((was.terminated_on, now.terminated_on))
    if first < min(last, previous) and now.may_pay(first, min(last, previous)):
        return first
    old, new = (
        [(each.premium.day, each.trade.premium, each.trade.position)]
        if each.premium and each.premium.day <= previous
        else []
        for each in (was, now)
    )
    if old != new:
        return min(old + new)[0]
    if was.held_until <= previous and valued_terms(was.trade) != valued_terms(now.trade):
        return was.held_until
    if was.trade.exercised_on != now.trade.exercised_on:
        given = [day for day in (was.trade.exercised_on, now.trade.exercised_on) if isinstance(day, date)]
        since = min(given or [*was.decision_days(), *now.decision_days()], default=date.max)
        return since if since < previous and now.may_pay(since, previous) else None
    return None


def _change(was: Contract | None, now: Contract | None, previous: date, day: date) -> TradeChange | None:
    """The change of one trade, unless there is none that bears on either date."""
    change = replace(TradeChange.of(was, now, previous, day), unsettled_from=_unsettled_from(was, now, previous))
    was_held = was is not None and was.held_until > previous
    is_held = now is not None and now.first_day <= day and now.held_until > previous
    if not (was_held or is_held or change.late_fee or change.unsettled_from):
        return None
    if was is None and now and now.first_day > previous:  # the trade date says that it is new
        return change if change.is_termination else None
    return change if change.before != change.after else None

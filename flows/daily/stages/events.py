"""The stage that records what happened to each trade, and books the P&L of changes to the book.

A trade that changed goes through the day's market move as it was, in a chunk of its own. The change is made at the
close: its P&L is what the new version is worth, less what the old one is by then. Both are known only when every chunk
is done.
"""

from collections import defaultdict
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from flows.daily.dependencies import FIXINGS, PREVIOUS_BOOK, TRADES
from flows.daily.output import Output
from flows.daily.stage import Stage
from flows.daily.trade_change import Booked, Handover, TradeChange
from flows.daily.work import DayWork, TradeWork
from flows.terminal import plural
from riskengine.errors import EngineError, Problem
from riskengine.products.contract import Contract, Decisions

_NAMED = 5  # trades in one warning
_MAY_BE_PAID_TWICE = (
    "it came into the book with only its last payments ahead. If an earlier book had it, those were stored when it "
    "left, and now count twice. Put it back into the books in between, and run their dates again."
)

Event = tuple[str, date | None, bool, str]  # its name, its date, whether it is assumed, and its detail
_EVENT_COLUMNS = "event", "event_date", "assumed", "detail"


def _of_own_trades(work: TradeWork, _: None) -> None:
    book = work.book
    closing = book.value_plus_cash(work.values, work.flows)
    events = []
    for position, contract in enumerate(book.contracts):
        trade_id = book.ids[position]
        is_new = contract.first_day > work.previous_day or trade_id in work.chunk.first_seen
        if is_new and (book.live[position] or position in work.flows or position in book.failures):
            events.append((position, _booking(contract, work.previous_day)))
            if contract.may_pay(max(contract.first_day, date(1, 1, 2)) - date.resolution, work.previous_day):
                work.output.late_bookings.append(trade_id)
            if contract.first_day <= work.previous_day and _has_run_off(work, position):
                work.report("warning", {position: _MAY_BE_PAID_TWICE})
        if not book.has_ended(contract):
            events += [(position, event) for event in _in_life(work, position)]
        if trade_id in work.chunk.changed:
            work.output.handovers.append(work.handover(position, "after", closing[position]))
    _add_events(work, events)


def _of_earlier_trades(work: TradeWork, _: None) -> None:
    """A trade that has left the book still gets what it was paid, and one that has matured what it is yet to be."""
    book = work.book
    values = book.value_plus_cash(work.values, {})
    closing = book.value_plus_cash(work.values, work.flows)
    events: list[tuple[int, Event]] = []
    paid = {}
    for position, trade_id in enumerate(book.ids):
        if trade_id in work.chunk.changed:
            work.output.handovers.append(work.handover(position, "before", closing[position]))
            continue
        paid[position] = work.last_payments.get(position) or work.flows.get(position, [])
        events += [(position, event) for event in _in_life(work, position)]
        if position not in work.last_payments and (book.live[position] or not np.isfinite(values[position])):
            worth = f"It was worth {values[position]:,.2f}." if np.isfinite(values[position]) else "It has no value."
            events.append((position, ("removed", book.day, False, worth)))
            work.output.handovers.append(work.handover(position, "removed", values[position]))
    work.rows.add_cashflows(paid)
    _add_events(work, events)


def _has_run_off(work: TradeWork, position: int) -> bool:
    with suppress(EngineError):
        return work.book.contracts[position].has_run_off(work.previous_day, work.book.decided(position, work.values))
    return False


def _booking(contract: Contract, previous: date) -> Event:
    traded = contract.trade.trade_date
    return "new", traded, False, "" if contract.first_day > previous else f"The book of {previous} did not have it."


def _in_life(work: TradeWork, position: int) -> list[Event]:
    """Any exercise, expiry or maturity since the previous date. A trade whose decisions are unknown has failed."""
    contract = work.book.contracts[position]
    day = work.book.day
    events: list[Event] = []
    decisions: Decisions = work.book.decided(position, work.values)
    with suppress(EngineError):
        if (outcome := contract.outcome(day, decisions)) and outcome.day > work.previous_day:
            detail = "The market decided it, as exercised_on is empty." if outcome.assumed else ""
            events.append((outcome.event, outcome.day, outcome.assumed, detail))
        is_early = contract.last_day > day and position in work.last_payments
        if (contract.last_day <= day or is_early) and contract.runs_to_maturity(day, decisions):
            detail = "It has left the book, so its last payments are stored now." if is_early else ""
            events.append(("matured", contract.last_day, False, detail))
    return events


def _add_events(work: TradeWork, events: list[tuple[int, Event]]) -> None:
    columns = {name: [event[place] for _, event in events] for place, name in enumerate(_EVENT_COLUMNS)}
    work.rows.add("events", np.array([position for position, _ in events], dtype=np.int64), columns)


def _close(work: DayWork) -> None:
    output = work.output
    handovers: dict[str, dict[str, Handover]] = defaultdict(dict)
    for handover in output.handovers:
        handovers[handover.trade_id][handover.role] = handover
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    unknown = {each.trade_id for each in output.handovers if not each.has_pnl}
    step = max((each.step for each in output.handovers), default=0)
    for change in work.inputs.changes:
        own = handovers[change.trade_id]
        rows["events"] += _events(change, work.inputs.day)
        if change.late_fee and change.before and change.after:
            paid_on = change.after.trade.terminated_on or change.before.trade.terminated_on
            cash = {"payment_date": paid_on, "kind": "termination", "amount": change.late_fee}
            rows["cashflows"].append(change.after.labels | cash)
        if change.trade_id not in unknown:
            rows["pnl"] += [
                booked.labels
                | {"previous_date": change.previous, "method": method, "factor": factor, "step": step}
                | {"value": value + 0.0, "second_order": None}
                for method in work.inputs.settings.attribution.methods
                for booked, factor, value in _pnl(change, {role: each.amount for role, each in own.items()})
            ]
    if unknown:  # half of a trade's P&L would mislead
        output.drop_trades("pnl", unknown)
    for table, found in rows.items():
        output.add_records(table, found)
    _warn(output, work.inputs.changes, handovers)


def _events(change: TradeChange, day: date) -> list[dict[str, Any]]:
    if change.after is None:
        return []
    trade = change.after.trade
    events: list[Event] = []
    if differences := change.differences():
        events.append(("amended", day, False, "; ".join(differences)))
    if change.is_move and change.before:
        events.append(("moved", day, False, f"from {change.before.trade.book!r} to {trade.book!r}"))
    if change.is_termination:
        fee = "No fee is given." if trade.termination_fee is None else f"The fee is {trade.termination_fee:,.2f}."
        events.append(("terminated", trade.terminated_on, False, fee))
    return [change.after.labels | dict(zip(_EVENT_COLUMNS, event, strict=True)) for event in events]


def _pnl(change: TradeChange, amounts: dict[str, float]) -> list[tuple[Booked, str, float]]:
    """The rows of one method. Each book's and each currency's add up to its own change in value, plus cash."""
    before = change.before
    after = change.after
    if before and "removed" in amounts:
        return [(before, "removed", -amounts["removed"])]
    given_up = amounts.get("before", 0.0)
    taken_on = amounts.get("after", 0.0) + change.late_fee
    if not (before and after and change.gives_way and (given_up or taken_on)):
        return []
    factor = "terminated" if change.is_termination else "amended" if change.is_amendment else "moved"
    if factor == "moved" or before.currency != after.currency:
        return [(before, factor, -given_up), (after, factor, taken_on)]
    moves = [(before, "moved", -given_up), (after, "moved", given_up)] if change.is_move else []
    return [*moves, (after, factor, taken_on - given_up)]


def _warn(output: Output, changes: list[TradeChange], handovers: dict[str, dict[str, Handover]]) -> None:
    removed = {each.trade_id: abs(each.amount) for each in output.handovers if each.role == "removed" and each.amount}
    unpaid = [
        change.trade_id
        for change in changes
        if change.is_termination and change.after and change.after.trade.termination_fee is None
        if any(each.amount for each in handovers[change.trade_id].values())
    ]
    for ids, text in (
        (
            sorted(removed, key=lambda trade_id: -np.nan_to_num(removed[trade_id])),
            "left the book with a value, which is written off as `removed`: {}. For an unwind, put the row back into "
            "this date's book, with its terminated_on and termination_fee.",
        ),
        (
            unpaid,
            "ended with no termination_fee, so nothing is taken to be paid: {}. Fill it in, with 0 if that is so.",
        ),
        (
            [f"{each.trade_id} from {each.unsettled_from}" for each in changes if each.unsettled_from],
            "changed in a way that bears on past payments, which stay as the earlier books gave them: {}. To correct "
            "those, correct the books from that date on, and run them again.",
        ),
        (
            sorted(output.late_bookings),
            "came into the book after a payment date, and what was paid before is in no P&L: {}. To count it, add them "
            "to the earlier books.",
        ),
    ):
        if ids:
            named = ", ".join(ids[:_NAMED]) + (", ..." if ids[_NAMED:] else "")
            output.problems.append(
                Problem("warning", "book", "events", f"{plural(len(ids), 'trade')} {text.format(named)}")
            )


STAGE = Stage(
    name="events",
    applies=lambda group: group.has_trades,
    inputs=(TRADES, PREVIOUS_BOOK, FIXINGS),
    tables=("events", "cashflows", "pnl"),
    on_trades=_of_own_trades,
    on_earlier_trades=_of_earlier_trades,
    on_date=_close,
)

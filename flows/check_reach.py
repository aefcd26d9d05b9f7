"""The trades that reach beyond the quotes, as `check` finds them without pricing anything."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import reduce

import numpy as np

from flows.daily.book_plan import TradeGroup
from flows.daily.market_plan import MarketPlan
from flows.daily.plan import Plan
from flows.terminal import plural
from riskengine.arrays import Matrix
from riskengine.calibration import History, calibrate
from riskengine.errors import EngineError, Problem
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import QuoteHistory
from riskengine.market_set import MarketSet
from riskengine.pricing.quoted_range import Excess
from riskengine.pricing.reach import excesses, explained
from riskengine.products.claims import Claim
from riskengine.products.contract import Contract, Decision

_SHOWN = 5  # warnings for one last quote, after which one line counts the other trades
_EARLIER_DATES = 10  # the most that are looked at, besides the latest
_SOONER = 0.3  # years, which is more than a strip of futures gains when it rolls


def reach_problems(plan: Plan) -> Iterator[Problem]:
    """A problem for each trade that reaches beyond the quotes, on the latest date that it is found to.

    It is an error only if the settings say so, and the trade surely fails on the latest date of its indices.
    """
    is_strict = plan.settings.pricing.beyond_quotes == "error"
    alike: dict[str, list[Problem]] = defaultdict(list)
    for names, trades in plan.book.groups.items():
        if not set(names) <= set(plan.markets):
            continue
        markets = [plan.markets[name] for name in names]
        days = _telling_days(markets)
        seen: set[int] = set()
        for day in days:
            for member, found in _excesses(markets, trades, day, seen).items():
                seen.add(member)
                contract = trades.contracts[member]
                trade_id = contract.trade.trade_id
                is_sure = not (contract.is_option and any(past < day for past in contract.decision_days()))
                when = f"on {day}" if is_sure else f"on {day}, unless a past exercise date has ended it,"
                message = f"{plan.book.places[trade_id]}: {when} {explained(found, is_strict)}"
                if is_strict and is_sure and day == days[0]:
                    yield Problem("error", "trade", trade_id, message)
                else:
                    alike[found[0].quote].append(Problem("warning", "trade", trade_id, message))
    for quote, problems in alike.items():
        shown = len(problems) if len(problems) <= _SHOWN + 1 else _SHOWN
        yield from problems[:shown]
        if rest := [problem.subject for problem in problems[shown:]]:
            some = ", ".join(rest[: 2 * _SHOWN]) + (", ..." if rest[2 * _SHOWN :] else "")
            message = f"{plural(len(rest), 'more trade')} reach beyond it: {some}. A run lists each in problems."
            yield Problem("warning", "quote", quote, message)


def _telling_days(markets: list[MarketPlan]) -> list[date]:
    """The latest date of these indices, and then the last of each earlier run of dates whose quotes end sooner."""
    days = reduce(np.intersect1d, (market.curves.days for market in markets))
    if not len(days):
        return []
    histories = [each for m in markets for each in (m.curves, m.swaptions.history, m.caps.history) if len(each.days)]
    extents = np.hstack(
        [_extents(each)[np.maximum(np.searchsorted(each.days, days, "right") - 1, 0)] for each in histories]
    )
    shorter = np.flatnonzero((np.diff(extents, axis=0) > _SOONER).any(axis=1))[-_EARLIER_DATES:]
    return days[np.append(shorter, len(days) - 1)][::-1].tolist()


def _extents(history: QuoteHistory) -> Matrix:
    """For each date and each index quoted, in nominal years, the longest expiry, the longest tenor and the last end."""
    first = history.days[0].item()
    terms = np.array([(key.expiry_years(first), key.tenor.years) for key in history.keys])
    terms = np.column_stack([terms, terms.sum(axis=1)])
    names = np.array([key.rate_index for key in history.keys])
    own = (np.where(names == name, term, 0) for name in np.unique(names) for term in terms.T)
    return np.column_stack([np.maximum.reduceat(each[history.key_numbers], history.offsets[:-1]) for each in own])


def _excesses(markets: list[MarketPlan], trades: TradeGroup, day: date, seen: set[int]) -> dict[int, list[Excess]]:
    """By member, how the trades that are not yet `seen` reach beyond a date's quotes."""
    inputs = [market.inputs(day, Fixings()) for market in markets]
    members = [member for member in trades.members(day, day).tolist() if member not in seen]
    claims = ((member, claim) for member in members for claim in _claims(trades.contracts[member], day))
    with suppress(EngineError):  # a run reports a market that cannot be built
        histories = [History(curve_fixings=each.curve_fixings) for each in inputs]
        built = (
            calibrate(each.quotes, past, markets[0].settings) for each, past in zip(inputs, histories, strict=True)
        )
        return excesses(claims, MarketSet(built))
    return {}


def _claims(contract: Contract, day: date) -> tuple[Claim, ...]:
    """A trade's claims on a date, had its past exercise dates turned out so as to leave the most of it."""
    days = contract.decision_days()
    decisions = {past: Decision(past == days[-1] and not contract.runs_unexercised, 0.0) for past in days}
    state = contract.state(day, decisions)
    return state.claims + ((state.choice.offered, *state.choice.held) if state.choice else ())

"""Deciding which dates a scheduled run covers, and which market data it waits for."""

from datetime import date

import numpy as np

from flows.daily.plan import Plan
from storage.store.store import Store


def is_holiday(plan: Plan, day: date) -> bool:
    """Return whether a date is a business day of none of the plan's indices."""
    return not any(market.index.calendar.is_open(day) for market in plan.markets.values())


def missing_market_data(plan: Plan, day: date) -> tuple[list[str], list[str]]:
    """Return descriptions of the market data that has not arrived for a date.

    Returns:
        Two lists. The first has the curve quotes, which a run needs. An index's are expected if it has live trades, or
            had quotes on its previous business day. The second has what a run can go ahead without: some curve quotes,
            the volatilities, a traded index's latest fixing and a dated book, where the previous date had them; and the
            rest of a file that looks cut short.
    """
    curves = []
    others = []
    history = plan.project.trades.history
    book = plan.book if history == "archive" else plan.book_on(day)
    traded = {c.index.name for c in book.contracts if c.first_day <= day < c.held_until}
    if plan.cuts(day) or book.may_be_cut:
        others.append("the end of a file that looks cut short")
    before = max((each for each in plan.days if each < day), default=None)
    if history == "dated" and before in plan.books.days and day not in plan.books.days and not is_holiday(plan, day):
        others.append(f"the book of {day}")
    for name, market in plan.markets.items():
        calendar = market.index.calendar
        fixings = market.data.fixings
        if not calendar.is_open(day):
            continue
        previous = calendar.advance(day, -1).item()
        if not market.has(day) and (name in traded or market.has(previous)):
            curves.append(f"{name} curve quotes")
        if market.is_incomplete(day):
            others.append(f"the rest of the {name} curve quotes")
        for each in (market.swaptions, market.caps):
            if each.history.has(previous) and not each.history.has(day):
                others.append(f"{name} {each.what} quotes")
        earlier = market.index.fixes_on.advance(day, -2)
        latest = market.index.fixes_on.advance(day, -1)
        if name in traded and np.isin(earlier, fixings.days) and not np.isin(latest, fixings.days):
            others.append(f"the {name} fixing of {latest}")
    if not curves and day not in plan.days and not is_holiday(plan, day):
        curves.append("curve quotes")
    return curves, others


def due_days(plan: Plan, store: Store, day: date) -> list[date]:
    """Return the dates that the run for `day` covers, in order.

    They are `day` itself if it has curve quotes, and those of the `schedule.catch_up` dates before it that were missed
    or left unfinished. None of the earlier ones precedes the store's first date.
    """
    stored = store.days()
    earlier = [each for each in plan.days if each < day]
    recent = earlier[max(len(earlier) - plan.project.schedule.catch_up, 0) :]

    def is_missed(each: date) -> bool:
        manifest = store.manifest(each)
        return manifest is None or not store.is_whole(each, manifest)

    return [each for each in recent if stored and each >= stored[0] and is_missed(each)] + [day] * (day in plan.days)

"""What one scheduled run has to do."""

from datetime import date

import numpy as np

from flows.daily.plan import Plan
from storage.store.store import Store


def is_holiday(plan: Plan, day: date) -> bool:
    return not any(market.index.calendar.is_open(day) for market in plan.markets.values())


def awaited(plan: Plan, day: date) -> tuple[list[str], list[str]]:
    """What has not arrived for a date: the curves, which a run needs, and what else its previous date had.

    An index counts if it has live trades, or had quotes on its previous business day.
    """
    curves = []
    others = []
    traded = {c.index.name for c in plan.book.contracts if c.first_day <= day < c.last_day}
    for name, market in plan.markets.items():
        calendar = market.index.calendar
        fixings = market.data.fixings
        if not calendar.is_open(day):
            continue
        previous = calendar.advance(day, -1).item()
        if not market.has(day) and (name in traded or market.has(previous)):
            curves.append(f"{name} curve quotes")
        for each in (market.swaptions, market.caps):
            if each.history.has(previous) and not each.history.has(day):
                others.append(f"{name} {each.what} quotes")
        earlier, latest = (market.index.fixes_on.advance(day, -count) for count in (2, 1))
        if name in traded and np.isin(earlier, fixings.days) and not np.isin(latest, fixings.days):
            others.append(f"the {name} fixing of {latest}")
    if not curves and day not in plan.days and not is_holiday(plan, day):
        curves.append("curve quotes")
    return curves, others


def due_days(plan: Plan, store: Store, day: date) -> list[date]:
    """The date itself, and recent ones since the store's first that were missed or left unfinished."""
    stored = store.days()
    earlier = [each for each in plan.days if each < day]
    recent = earlier[max(len(earlier) - plan.project.schedule.catch_up, 0) :]

    def is_missed(each: date) -> bool:
        manifest = store.manifest(each)
        return manifest is None or not store.is_whole(each, manifest)

    return [each for each in recent if stored and each >= stored[0] and is_missed(each)] + [day] * (day in plan.days)

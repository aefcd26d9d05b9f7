"""The table `risk_tests`, which holds each book's value at risk and its predicted P&L against what then happened.

It looks across dates, so it is worked out from the store after a run, for every date that the run can have changed.
"""

import uuid
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from itertools import groupby
from typing import Any

import numpy as np

from flows.daily.digests import digest
from flows.daily.stages.var import NO_VALUE
from riskengine.risk.measures import attribution_test, kupiec_p_value, traffic_light
from riskengine.settings import VarSettings
from storage.store.manifest import Manifest
from storage.store.query import open_database
from storage.store.schema import SCHEMAS, encode, rows
from storage.store.store import Store

# The P&L is what the market did to yesterday's trades. Sums are in order of value, so that they repeat to the last bit.
# After a holiday of one of a book's indices, its trades have two previous dates, and the earlier one has the VaR.
_DAILY = """
    with by_method as (
        select date, min(previous_date) as previous_date, book, currency, method,
            coalesce(sum(value order by value) filter (factor != 'time'), 0) as pnl,
            coalesce(sum(value order by value) filter (factor not in ('time', 'unexplained')), 0) as part
        from pnl where factor not in ('new_trades', 'amended', 'terminated', 'removed', 'moved') group by all
    ), daily as (
        select date, previous_date, book, currency, arg_min(pnl, method) as pnl,
            max(part) filter (method = 'taylor') as predicted
        from by_method group by all
    )
    select book, currency, 'attribution' as test, null as confidence, date, pnl, predicted, false as failed
    from daily where predicted is not null
    union all select book, currency, 'var', confidence, daily.date, pnl, -var.var, false
    from daily join var using (book, currency) where var.date = previous_date
    union all select book, currency, 'var', unnest($levels), date, pnl, null,
        (previous_date, trim(book || ' (' || currency || ')'))
            in (select (date, subject) from problems where scope = 'book' and message = $failure)
    from daily where (previous_date, book, currency) not in (select (date, book, currency) from var)
    order by all
"""
_COLUMNS = [name for name in SCHEMAS["risk_tests"].names if name not in ("as_of", "run_id")]


def refresh_risk_tests(store: Store, settings: VarSettings | None, days: list[date]) -> None:
    """Works out `risk_tests` anew for the stored dates that a run of `days` can have changed.

    With no `settings`, what is stored for those days is emptied.
    """
    part = store.risk_tests
    stored = sorted(store.days())
    found: dict[date, list[dict[str, Any]]] = defaultdict(list)
    if settings and (places := [place for place, day in enumerate(stored) if days[0] <= day <= days[-1]]):
        # A date's test goes back over at most twice its number of days, so that old runs cannot reach it.
        reach = 2 * settings.test_days
        days = stored[places[0] : places[-1] + reach + 1]
        with open_database(store, stored[max(places[0] - reach, 0)], days[-1]) as database:
            daily = database.query(_DAILY, levels=list(settings.confidence), failure=NO_VALUE).to_pylist()
        earliest = {day: stored[max(place - reach + 1, 0)] for place, day in enumerate(stored)}
        for _, group in groupby(daily, key=lambda row: (row["book"], row["currency"], row["confidence"])):
            series = list(group)
            for end, row in enumerate(series, 1):
                if row["date"] >= days[0]:
                    window = _tested(each for each in series[:end][-reach:] if each["date"] >= earliest[row["date"]])
                    if window and window[-1] is row:
                        found[row["date"]].append(row | _figures(window[-settings.test_days :], settings.test_days))
    run_id = uuid.uuid4().hex
    for day in days if settings else set(days) & set(part.days()):
        columns = {name: [row.get(name) for row in found[day]] for name in _COLUMNS}
        manifest = part.manifest(day)
        if day in stored and not (
            manifest
            and manifest.fingerprint == digest(columns)
            and not part.damaged(day, manifest)
            and part.is_whole(day, manifest)
        ):
            data = encode("risk_tests", [rows("risk_tests", len(found[day]), columns)], day, run_id)
            part.commit(day, {"risk_tests": data}, Manifest(run_id=run_id, fingerprint=digest(columns)))


def _tested(days: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """The days that count. One with no VaR does, unless the book had yet to get its first, and that had not failed."""
    tested = []
    has_begun = False
    for day in days:
        has_begun = has_begun or day["predicted"] is not None
        if has_begun or day["failed"]:
            tested.append(day)
    return tested


def _figures(window: list[dict[str, Any]], wanted: int) -> dict[str, Any]:
    """With fewer days than wanted, there are counts but no verdict. A day with no VaR is an exception."""
    pnl, predicted = np.array([(row["pnl"], row["predicted"]) for row in window], dtype=np.float64).T
    level = window[0]["confidence"]
    days = len(window)
    exceptions = int(((pnl < predicted) | np.isnan(predicted)).sum())
    if level is None:
        return {"days": days} | (attribution_test(pnl, predicted)._asdict() if days == wanted else {})
    verdict = {"zone": traffic_light(exceptions, days, level), "p_value": kupiec_p_value(exceptions, days, level)}
    return {"days": days, "exceptions": exceptions} | (verdict if days == wanted else {})

"""`run` and `backfill`."""

import time
import uuid
from collections import defaultdict
from datetime import date
from pathlib import Path

from flows.backfill import Backfill, DayOutcome
from flows.commands.common import Resources, check_range, open_store, show_notes
from flows.daily.plan import Plan
from flows.runtime.cluster import dask_client
from flows.runtime.orchestration import Start, run_as_flow, run_direct
from flows.status import day_status
from flows.terminal import plural, progress, report, say
from storage.errors import Refusal
from storage.project import load_project
from storage.store.store import Store

_ERRORS_SHOWN = 10


def run_dates(
    config: Path, location: str | None, span: tuple[date, date] | None, force: bool, resources: Resources
) -> int:
    """Run the dates in a span, or else the latest one. Returns the exit status."""
    started = time.monotonic()
    check_range(*span or (None, None))
    store, plan = open_store(config, location), Plan(load_project(config))
    days = _choose(plan, span)
    show_notes(plan.notes)
    current = [] if force else [status for day in days if (status := day_status(plan, store, day)).current]
    due = sorted(set(days) - {status.day for status in current})
    outcomes = _compute(plan, store, due, config, resources) if due else []

    still_failed = [status.day for status in current if status.state == "failed"]
    _show_errors(outcomes)
    if still_failed:
        say(
            f"error: {plural(len(still_failed), 'date')} with unchanged inputs had errors before, the first "
            f"{still_failed[0]}."
        )
    stored, errors = sum(outcome.stored for outcome in outcomes), sum(outcome.error_count for outcome in outcomes)
    warnings = sum(outcome.warning_count for outcome in outcomes)
    lost = f", {len(outcomes) - stored} not stored" if stored < len(outcomes) else ""
    report(
        f"{plural(stored, 'date')} stored in {store.root}, {len(current)} up to date{lost}; "
        f"{plural(errors, 'error')}, {plural(warnings, 'warning')}; {time.monotonic() - started:.1f} s."
    )
    if errors or warnings or still_failed:
        say('Read them with: riskengine query "select * from problems"')
    return 1 if errors or still_failed else 0


def _choose(plan: Plan, span: tuple[date, date] | None) -> list[date]:
    if not plan.days:
        raise Refusal('no business day has curve quotes. Add a [[market]] source with kind = "swap".')
    if span is None:
        return plan.days[-1:]
    first, last = span
    if days := [day for day in plan.days if first <= day <= last]:
        return days
    asked = f"{first} is no business day with" if first == last else f"no business day from {first} to {last} has"
    raise Refusal(
        f"{asked} curve quotes. The quotes run from {plan.days[0]} to {plan.days[-1]}: choose among those dates."
    )


def _compute(plan: Plan, store: Store, days: list[date], config: Path, resources: Resources) -> list[DayOutcome]:
    run_id = uuid.uuid4().hex

    def body(start: Start) -> list[DayOutcome]:
        with dask_client(resources.workers, resources.scheduler) as client:
            return Backfill(plan, store, client, run_id).run(days, start, count_one)

    def failure(outcomes: list[DayOutcome]) -> str:
        failed = sum(outcome.error_count > 0 for outcome in outcomes)
        return f"{plural(failed, 'date')} had errors." if failed else ""

    with progress("Dates", len(days)) as count_one:
        if resources.direct:
            return run_direct(body)
        request = {"config": str(config), "store": str(store.root), "from": str(days[0]), "to": str(days[-1])}
        return run_as_flow("riskengine-backfill", run_id, request, body, failure)


def _show_errors(outcomes: list[DayOutcome]) -> None:
    """Each error once, however many dates it recurs on."""
    days: dict[tuple[str, str], list[date]] = defaultdict(list)
    for outcome in outcomes:
        for problem in outcome.errors:
            days[problem.subject, problem.message].append(outcome.day)
    for (subject, message), when in list(days.items())[:_ERRORS_SHOWN]:
        more = f" and {plural(len(when) - 1, 'later date')}" if len(when) > 1 else ""
        say(f"error: {subject} on {when[0]}{more}: {message}")

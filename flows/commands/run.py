"""`run` and `backfill`."""

import time
from collections import defaultdict
from datetime import date
from pathlib import Path

from flows.backfill import Backfill, DayOutcome
from flows.commands.common import check_range, choose_days, open_store, show_notes
from flows.daily.plan import Plan
from flows.runtime.job import run_job
from flows.runtime.resources import Resources
from flows.status import day_status
from flows.terminal import plural, report, say
from storage.project import load_project
from storage.store.store import Store

_ERRORS_SHOWN = 10


def run_dates(
    config: Path, location: str | None, span: tuple[date, date] | None, force: bool, resources: Resources
) -> int:
    """Run the dates in a span, or else the latest one. Returns the exit status."""
    started = time.monotonic()
    check_range(*span or (None, None))
    store, plan = open_store(config, location), Plan.of(load_project(config))
    days = choose_days(plan.days, span)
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


def _compute(plan: Plan, store: Store, days: list[date], config: Path, resources: Resources) -> list[DayOutcome]:
    def failure(outcomes: list[DayOutcome]) -> str:
        failed = sum(outcome.error_count > 0 for outcome in outcomes)
        return f"{plural(failed, 'date')} had errors." if failed else ""

    request = {"config": str(config), "store": str(store.root), "from": str(days[0]), "to": str(days[-1])}
    return run_job("riskengine-backfill", request, resources, lambda job: Backfill(plan, store, job).run(days), failure)


def _show_errors(outcomes: list[DayOutcome]) -> None:
    """Each error once, however many dates it recurs on."""
    days: dict[tuple[str, str], list[date]] = defaultdict(list)
    for outcome in outcomes:
        for problem in outcome.errors:
            days[problem.subject, problem.message].append(outcome.day)
    for (subject, message), when in list(days.items())[:_ERRORS_SHOWN]:
        more = f" and {plural(len(when) - 1, 'later date')}" if len(when) > 1 else ""
        say(f"error: {subject} on {when[0]}{more}: {message}")

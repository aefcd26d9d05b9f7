"""`run` and `backfill`."""

import time
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from flows.backfill import Backfill, DayOutcome
from flows.commands.common import check_range, choose_days, open_store, show_notes
from flows.daily.plan import Plan
from flows.risk_tests import refresh_risk_tests
from flows.runtime.job import run_job
from flows.runtime.resources import Resources
from flows.status import DayStatus, day_status
from flows.terminal import plural, report, say
from storage.project import load_project
from storage.store.store import Store

_ERRORS_SHOWN = 10


@dataclass(frozen=True, slots=True)
class Summary:
    """`current` are the dates that were up to date."""

    outcomes: list[DayOutcome]
    current: list[DayStatus]
    seconds: float

    @property
    def errors(self) -> int:
        return sum(outcome.error_count for outcome in self.outcomes)

    @property
    def still_failed(self) -> list[date]:
        return [status.day for status in self.current if status.state == "failed"]

    @property
    def warnings(self) -> int:
        return sum(outcome.warning_count for outcome in self.outcomes)

    def headline(self, store: Store) -> str:
        stored = sum(outcome.stored for outcome in self.outcomes)
        lost = f", {len(self.outcomes) - stored} not stored" if stored < len(self.outcomes) else ""
        return (
            f"{plural(stored, 'date')} stored in {store.location}, {len(self.current)} up to date{lost}; "
            f"{plural(self.errors, 'error')}, {plural(self.warnings, 'warning')}; {self.seconds:.1f} s."
        )

    def complaints(self) -> list[str]:
        """Each error once, however many dates it recurs on."""
        days: dict[tuple[str, str], list[date]] = defaultdict(list)
        for outcome in self.outcomes:
            for problem in outcome.errors:
                days[problem.subject, problem.message].append(outcome.day)
        lines = []
        for (subject, message), when in list(days.items())[:_ERRORS_SHOWN]:
            more = f" and {plural(len(when) - 1, 'later date')}" if len(when) > 1 else ""
            lines.append(f"{subject} on {when[0]}{more}: {message}")
        if failed := self.still_failed:
            lines.append(
                f"{plural(len(failed), 'date')} with unchanged inputs had errors before, the first {failed[0]}."
            )
        return lines


def run_dates(
    config: Path, location: str | None, span: tuple[date, date] | None, force: bool, resources: Resources
) -> int:
    """Run the dates in a span, or else the latest one. Returns the exit status."""
    check_range(*span or (None, None))
    store = open_store(config, location)
    plan = Plan.of(load_project(config))
    days = choose_days(plan.days, span)
    show_notes(plan.notes)
    summary = bring_up_to_date(plan, store, days, force, resources)
    for complaint in summary.complaints():
        say(f"error: {complaint}")
    report(summary.headline(store))
    if summary.complaints() or summary.warnings:
        say('Read them with: riskengine query "select * from problems"')
    return 1 if summary.complaints() else 0


def bring_up_to_date(plan: Plan, store: Store, days: list[date], force: bool, resources: Resources) -> Summary:
    def failure(outcomes: list[DayOutcome]) -> str:
        failed = sum(outcome.error_count > 0 for outcome in outcomes)
        return f"{plural(failed, 'date')} had errors." if failed else ""

    started = time.monotonic()
    outcomes = []
    current = [] if force else [status for day in days if (status := day_status(plan, store, day)).current]
    if due := sorted(set(days) - {status.day for status in current}):
        request = {"config": str(plan.project.file), "store": store.location, "from": str(due[0]), "to": str(due[-1])}
        outcomes = run_job(
            "riskengine-backfill",
            request,
            resources,
            plan.project,
            lambda job: Backfill(plan, store, job).run(due),
            failure,
        )
    if days:
        refresh_risk_tests(store, plan.settings.var, days)
    return Summary(outcomes, current, time.monotonic() - started)

"""The commands `run` and `backfill`."""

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
from flows.status import EARLIER_ENGINE, DayStatus, day_status
from flows.terminal import plural, report, say
from storage.project import load_project
from storage.store.store import Store

_ERRORS_SHOWN = 10


@dataclass(frozen=True, slots=True)
class Summary:
    """How a run went: the `outcomes` of the dates that it computed, and the dates that were `current` already."""

    outcomes: list[DayOutcome]
    current: list[DayStatus]
    seconds: float

    @property
    def errors(self) -> int:
        """The number of errors on the dates that were computed."""
        return sum(outcome.error_count for outcome in self.outcomes)

    @property
    def still_failed(self) -> list[date]:
        """The dates that were not run again, and have errors from before."""
        return [status.day for status in self.current if status.state == "failed"]

    @property
    def warnings(self) -> int:
        """The number of warnings on the dates that were computed."""
        return sum(outcome.warning_count for outcome in self.outcomes)

    def headline(self, store: Store) -> str:
        """The run in one line."""
        stored = sum(outcome.stored for outcome in self.outcomes)
        lost = f", {len(self.outcomes) - stored} not stored" if stored < len(self.outcomes) else ""
        return (
            f"{plural(stored, 'date')} stored in {store.location}, {len(self.current)} up to date{lost}; "
            f"{plural(self.errors, 'error')}, {plural(self.warnings, 'warning')}; {self.seconds:.1f} s."
        )

    def complaints(self) -> list[str]:
        """The errors to show, each once however many dates it recurs on."""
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
    """Runs the dates in a span, or else the latest one, and prints a summary.

    Returns:
        The exit status: 1 if any date or trade failed, and otherwise 0.

    Raises:
        Refusal: If the project, its inputs or the store cannot be used.
    """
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
    """Computes and stores those of `days` that are not up to date, or with `force` all of them."""

    def failure(outcomes: list[DayOutcome]) -> str:
        failed = sum(outcome.error_count > 0 for outcome in outcomes)
        return f"{plural(failed, 'date')} had errors." if failed else ""

    started = time.monotonic()
    outcomes = []
    statuses = [] if force else [day_status(plan, store, day) for day in days]
    current = [status for status in statuses if status.current]
    if earlier := sum(status.detail == EARLIER_ENGINE for status in statuses):
        say(f"note: {plural(earlier, 'date')} from an earlier engine will be computed again.")
    if due := sorted(set(days) - {status.day for status in current}):
        if store.needs_migration:
            say(f"note: the store has format {store.format}, and is migrated first. Earlier releases then refuse it.")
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

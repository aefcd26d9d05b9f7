"""The commands `run` and `backfill`."""

import time
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from flows.archiving import keep_book, keep_book_for_range
from flows.backfill import Backfill, DayOutcome
from flows.commands.common import check_range, choose_days, open_store, show_notes
from flows.daily.plan import Plan
from flows.reconciliation import Findings, reconcile
from flows.risk_tests import refresh_risk_tests
from flows.runtime.job import run_job
from flows.runtime.resources import Resources
from flows.status import EARLIER_ENGINE, DayStatus, day_status
from flows.summary import Summary, closed_message
from flows.terminal import plural, report, say
from storage.errors import Refusal
from storage.project import load_project
from storage.store.query import Damaged, Replaced, read_steadily
from storage.store.store import Store
from storage.store.versions import forget_versions


def run_dates(
    config: Path,
    location: str | None,
    span: tuple[date, date] | None,
    force: bool,
    resources: Resources,
    restate: str | None = None,
    book: Path | None = None,
    is_backfill: bool = True,
) -> int:
    """Runs the dates in a span, or else the latest one, and prints a summary.

    Args:
        restate: The reason for which closed dates may be replaced.
        book: A file to keep as the book of the one date that is run.
        is_backfill: Whether the dates were asked for as a range.

    Returns:
        The exit status: 1 if any date or trade failed, or a closed date was passed over, and otherwise 0.

    Raises:
        Refusal: If the project, its inputs or the store cannot be used, or all that there is to run is closed.
    """
    check_range(*span or (None, None))
    if restate is not None and not restate.strip():
        raise Refusal('--restate needs a reason, which is kept with the date. Write it like --restate "late fixing".')
    store = open_store(config, location)
    plan = Plan.of(load_project(config), store)
    days = choose_days(plan.days, span)
    if is_backfill:
        warnings = keep_book_for_range(plan, store, days, bool(restate))
    else:
        warnings = keep_book(plan, store, days[0], bool(restate), book)
    days = _with_books(plan, days)
    show_notes(plan.book_on(days[-1]).notes + plan.notes)
    summary = bring_up_to_date(plan, store, days, force, resources, restate or "", may_refuse=True)
    for warning in warnings + summary.break_warnings():
        say(f"warning: {warning}")
    complaints = summary.complaints() + summary.closed_dates()
    for complaint in complaints:
        say(f"error: {complaint}")
    for line in summary.restatements():
        report(line)
    report(replace(summary, other_warnings=len(warnings)).headline(store))
    if summary.complaints() or summary.warnings:
        say('Read them with: riskengine query "select * from problems"')
    return 1 if complaints else 0


def _with_books(plan: Plan, days: list[date]) -> list[date]:
    """Those of the dates that have a book. Raises `Refusal` if none has."""
    books = plan.books
    if not (kept := [day for day in days if books.has(day)]):
        how = " with `run --book FILE`" * (plan.project.trades.history == "archive")
        raise Refusal(
            f"{days[-1]} has no book: the first is that of {books.days[0]}. Add one{how}, or run later dates."
        )
    if skipped := len(days) - len(kept):
        say(f"note: passed over {plural(skipped, 'date')} before the first book, which is that of {books.days[0]}.")
    if date.min < (dated := max(day for day in books.days if day <= kept[-1])) < kept[-1]:
        say(f"note: {kept[-1]} has no book of its own, so that of {dated} is used.")
    return kept


def bring_up_to_date(
    plan: Plan,
    store: Store,
    days: list[date],
    force: bool,
    resources: Resources,
    restate: str = "",
    may_refuse: bool = False,
) -> Summary:
    """Computes and stores those of `days` that are not up to date, or with `force` all of them.

    A closed date is replaced only if there is a reason to `restate` it.

    Raises:
        Refusal: If a book or the cluster cannot be used; or with `may_refuse`, if every date that is due is closed.
    """

    def failure(outcomes: list[DayOutcome]) -> str:
        failed = sum(outcome.error_count > 0 for outcome in outcomes)
        return f"{plural(failed, 'date')} had errors." if failed else ""

    started = time.monotonic()
    outcomes = []
    statuses = [day_status(plan, store, day) for day in days if plan.books.has(day)]
    current = [status for status in statuses if status.current and not force]
    due = [status for status in statuses if force or not status.current]
    closed = [status.day for status in due if not restate and store.closed_at(status.day)]
    if may_refuse and closed and len(closed) == len(due):
        raise Refusal(closed_message(closed))
    if reasons := {status.day: _reason(status, restate) for status in due if status.day not in closed}:
        if earlier := sum(status.detail == EARLIER_ENGINE for status in due if status.day in reasons):
            say(f"note: {plural(earlier, 'date')} from an earlier engine will be computed again.")
        if store.needs_migration:
            say(f"note: the store has format {store.format}, and is migrated first. Earlier releases then refuse it.")
        backfill = Backfill(plan, store, reasons, bool(restate))
        span = {"from": str(min(reasons)), "to": str(max(reasons))}
        request = {"config": str(plan.project.file), "store": store.location, **span}
        outcomes = run_job("riskengine-backfill", request, resources, plan.project, backfill.run, failure)
    plan.archive.save()
    breaks, failures = _look_across(plan, store, days) if days else ({}, [])
    return Summary(outcomes, current, time.monotonic() - started, closed, breaks, failures)


def _look_across(plan: Plan, store: Store, days: list[date]) -> Findings:
    """Runs the passes over the stored dates, and lets old versions go."""
    findings = reconcile(plan, store, days)
    try:
        read_steadily(lambda: refresh_risk_tests(store, plan.settings.var, days))
    except (Damaged, Replaced) as error:
        findings.failures.append(str(error))
    if (keep_days := plan.project.versions.keep_days) is not None:
        forget_versions(store, datetime.now(UTC) - timedelta(days=keep_days))
    return findings._replace(failures=list(dict.fromkeys(findings.failures)))


def _reason(status: DayStatus, restate: str) -> str:
    """Why a date is run, in case it is stored."""
    why = "it was run with --force" if status.current else status.detail
    return f"{restate.strip()} ({why})" if restate and why else restate or why

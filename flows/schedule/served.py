"""The flows that `riskengine schedule` serves, and the process that serves them.

Prefect starts each run in a new process. The project and the store reach it through the environment and not as
parameters, so that whoever can start a run cannot point it at other files.
"""

import json
import math
import os
import signal
import sys
import threading
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prefect import flow, get_run_logger, runtime, serve, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.schedules import Cron
from prefect.states import Completed, Failed
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.types.entrypoint import EntrypointType

from flows.archiving import keep_book, keep_book_for_range
from flows.commands.common import check_range, choose_days, open_store
from flows.commands.report import doubts_about, is_synthetic
from flows.commands.run import bring_up_to_date
from flows.commands.schedule import REQUEST_VARIABLE, deployment_name
from flows.daily.plan import Plan
from flows.report.page import render_report
from flows.runtime.orchestration import MAX_THREADS
from flows.runtime.resources import Resources
from flows.schedule.night import due_days, is_holiday, missing_market_data
from flows.summary import Summary
from riskengine.errors import EngineError
from storage.project import load_project
from storage.store.query import read_steadily
from storage.store.store import Store


def _request() -> tuple[Path, str | None, Resources]:
    """Return the project file, the store and the resources that `riskengine schedule` put in the environment."""
    config, location, workers, scheduler = json.loads(os.environ[REQUEST_VARIABLE])
    return Path(config), location, Resources(workers, scheduler, served=True)


def _as_flow(name: str) -> Any:
    runner: Any = ThreadPoolTaskRunner(max_workers=MAX_THREADS)
    return flow(name=name, task_runner=runner, persist_result=False)


@_as_flow("riskengine-daily")
def daily(day: date | None = None) -> Any:
    """Value one business date, by default the one that the run was scheduled on, and catch up on missed ones."""
    config, location, resources = _request()
    try:
        settings = load_project(config).schedule
        scheduled = runtime.flow_run.scheduled_start_time
        day = day or scheduled.astimezone(ZoneInfo(settings.timezone)).date()
        minutes_left = settings.wait_minutes - (datetime.now(UTC) - scheduled).total_seconds() / 60
        store = open_store(config, location)
        retries = max(math.ceil(minutes_left / settings.retry_minutes), 0)
        _wait_for_data(config, store, day, retries, 60 * settings.retry_minutes)
        plan = Plan.of(load_project(config), store)
        curves, others = missing_market_data(plan, day)
        notes = [f"{day} is a holiday, and is skipped."] * is_holiday(plan, day)
        notes += [f"It went ahead without {what}." for what in others if not curves]
        notes += [] if is_holiday(plan, day) else keep_book(plan, store, day)
        late = [f"{what} for {day} did not arrive. Add them; the next run catches up." for what in curves]
        summary = bring_up_to_date(plan, store, due_days(plan, store, day), False, resources)
        if day in store.days():
            doubts = doubts_about(plan, store, day, latest=False)
            page = read_steadily(partial(render_report, store, day, doubts, is_synthetic(config)))
            notes.append(f"The report is {store.publish_report(day, page)}.")
        return _finish(summary, store, notes, late)
    except EngineError as error:
        return _conclude([], str(error).split("\n"))


@_as_flow("riskengine-backfill")
def backfill(first: date, last: date, force: bool = False, restate: str = "") -> Any:
    """Run every business date from the first to the last.

    Without force, those that are up to date are skipped. Without a reason to restate, so are closed ones.
    """
    config, location, resources = _request()
    try:
        check_range(first, last)
        store = open_store(config, location)
        plan = Plan.of(load_project(config), store)
        days = choose_days(plan.days, (first, last))
        notes = keep_book_for_range(plan, store, days, bool(restate.strip()))
        return _finish(bring_up_to_date(plan, store, days, force, resources, restate.strip()), store, notes, [])
    except EngineError as error:
        return _conclude([], str(error).split("\n"))


def _wait_for_data(config: Path, store: Store, day: date, retries: int, seconds: float) -> None:
    """Look for a date's market data, and again up to `retries` times, `seconds` apart. Data may still be missing.

    A file that is refused counts as late too, because it may be half written.
    """

    def require_data() -> None:
        curves, others = missing_market_data(Plan.of(load_project(config), store), day)
        if curves or others:
            raise EngineError(f"waiting for {', '.join(curves + others)}")

    task(name="market data", retries=retries, retry_delay_seconds=seconds, cache_policy=NO_CACHE)(require_data)(
        return_state=True
    )


def _finish(summary: Summary, store: Store, notes: list[str], late: list[str]) -> Any:
    days = ", ".join(str(outcome.day) for outcome in summary.outcomes[-30:] if outcome.stored)
    lines = [summary.headline(store), *([f"Dates: {days}."] if days else []), *summary.restatements()]
    return _conclude([*lines, *summary.closed_dates(), *summary.break_warnings(), *notes], late + summary.complaints())


def _conclude(lines: list[str], errors: list[str]) -> Any:
    """Publish a run's summary, and return its final state, which is failed if there are errors.

    The summary is an indented block of Markdown, in which a trade's name cannot be markup.
    """
    text = "\n".join([*lines, *(f"error: {error}" for error in errors)])
    create_markdown_artifact("".join(f"    {line}\n" for line in text.splitlines()), key="riskengine-summary")
    get_run_logger().info(text)
    return Failed(message=errors[0]) if errors else Completed(message=lines[0])


def serve_flows() -> None:
    """Serve the `daily` and `backfill` deployments, one run at a time, until the process is killed.

    Call it in a process group of its own: it kills that group when the pipe from `riskengine schedule` closes.
    """

    def end_with_parent() -> None:
        while os.read(pipe, 1):
            pass
        os.killpg(0, signal.SIGKILL)

    pipe = os.dup(sys.stdin.fileno())
    threading.Thread(target=end_with_parent, daemon=True).start()
    project = load_project(_request()[0])
    name = deployment_name(project)
    cron = Cron(project.schedule.cron, timezone=project.schedule.timezone)
    serve(
        daily.to_deployment(name, schedule=cron, entrypoint_type=EntrypointType.MODULE_PATH),
        backfill.to_deployment(name, entrypoint_type=EntrypointType.MODULE_PATH),
        pause_on_shutdown=False,  # or the runs that fall due while it is down would be lost
        print_starting_message=False,
        limit=1,
    )

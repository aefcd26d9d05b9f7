"""Running dates: decide past exercises, then compute each date on the cluster and commit it."""

import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from distributed import Client

from flows.daily.inputs import SharedBook
from flows.daily.plan import Plan
from flows.daily.stages import FinishedDay, day_graph, decide_exercises, whole_day
from flows.runtime.orchestration import MAX_THREADS, Start
from riskengine.errors import EngineError, Problem
from riskengine.products.contract import Decision
from riskengine.simulation.warm_up import warm_up
from storage.store.store import Store


@dataclass(frozen=True, slots=True)
class DayOutcome:
    """`errors` holds the first few of `error_count`."""

    day: date
    stored: bool
    warning_count: int = 0
    error_count: int = 0
    errors: list[Problem] = field(default_factory=list)


class Backfill:
    """Workers return a date's files as bytes and only this process writes the store, so a rerun task does no harm."""

    def __init__(self, plan: Plan, store: Store, client: Client, run_id: str) -> None:
        self.plan, self.store, self.client, self.run_id = plan, store, client, run_id
        self.workers = max(len(client.nthreads()), 1)
        # A task and not scattered data, so that it comes back if its worker dies.
        self.book = self._submit(_same, plan.book)

    def run(self, days: list[date], start: Start, on_done: Callable[[], None]) -> list[DayOutcome]:
        self.store.create()
        if any(contract.simulated_until > days[0] for contract in self.plan.book.contracts):
            self._submit(warm_up, self.plan.settings.lmm.factors).result()  # or each worker would compile for itself
        decisions = start("decide exercises", "past exercises", partial(self._decide, days)).result()
        # Enough dates under way to keep every worker busy while others are being committed.
        room = threading.Semaphore(min(2 * self.workers + 1, MAX_THREADS))
        fan_out = len(days) < 4 * self.workers

        def run_day(day: date) -> None:
            try:
                outcomes[day] = self._run_day(day, decisions, fan_out)
            finally:
                room.release()
                on_done()
            if outcomes[day].errors:
                raise _Reported(f"{outcomes[day].errors[0].subject}: {outcomes[day].errors[0].message}")

        outcomes: dict[date, DayOutcome] = {}
        steps = []
        for day in days:
            room.acquire()
            steps.append(start("run date", str(day), partial(run_day, day)))
        for step in steps:
            with suppress(_Reported):
                step.result()
        return [outcomes[day] for day in days]

    def _decide(self, days: list[date]) -> dict[str, dict[date, Decision | str]]:
        tasks = [
            (market.quotes.day, self._submit(decide_exercises, market, self.plan.settings, self.book, chunk))
            for market, chunk in self.plan.exercise_inputs(days)
        ]
        decisions: dict[str, dict[date, Decision | str]] = defaultdict(dict)
        for day, task in tasks:
            for trade_id, decision in task.result().items():
                decisions[trade_id][day] = decision
        return decisions

    def _run_day(self, day: date, decisions: dict[str, Any], fan_out: bool) -> DayOutcome:
        try:
            arguments = self.plan.inputs(day, decisions), self.book, self.run_id
            task = day_graph(self._submit, *arguments) if fan_out else self._submit(whole_day, *arguments)
            finished: FinishedDay = task.result()
            self.store.commit(day, finished.files, finished.manifest)
        except Exception as error:  # a dead worker, a full disk or a bug: the other dates go on
            if self.client.status != "running":
                raise
            message = str(error) if isinstance(error, EngineError) else f"{type(error).__name__}: {error}"
            with suppress(OSError):
                self.store.record_failure(day, message)
            return DayOutcome(day, False, error_count=1, errors=[Problem("error", "date", str(day), message)])
        return DayOutcome(day, True, finished.manifest.warnings, finished.manifest.errors, finished.errors)

    def _submit(self, stage: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(stage, *arguments, pure=False)


class _Reported(Exception):
    """Marks a date's step as failed. The date's outcome has the details."""


def _same(book: SharedBook) -> SharedBook:
    return book

"""Running dates: decide past exercises, then compute each date on the cluster and commit it."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from flows.daily.finishing import FinishedDay
from flows.daily.graph import day_graph, whole_day
from flows.daily.inputs import SharedBook
from flows.daily.plan import Plan
from flows.daily.valuing import decide_exercises
from flows.runtime.job import Job, StepFailed
from flows.runtime.orchestration import MAX_THREADS
from riskengine.errors import EngineError, Problem
from riskengine.pricing.catalogue import simulated_until
from riskengine.products.contract import Decision
from riskengine.simulation.warm_up import warm_up
from storage.store.store import Store


@dataclass(frozen=True, slots=True)
class DayOutcome:
    """Whether a date was stored, and its numbers of problems. `errors` holds the first few of `error_count`."""

    day: date
    stored: bool
    warning_count: int = 0
    error_count: int = 0
    errors: list[Problem] = field(default_factory=list)


class Backfill:
    """Runs dates of a plan on a job's cluster.

    Workers return a date's files as bytes and only this process writes the store, so a rerun task does no harm.
    """

    def __init__(self, plan: Plan, store: Store, job: Job) -> None:
        self.plan = plan
        self.store = store
        self.job = job
        # A task and not scattered data, so that it comes back if its worker dies.
        self.book = job.submit(_same, plan.book.shared)

    def run(self, days: list[date]) -> list[DayOutcome]:
        """Computes and commits these dates, and says how each went. One that fails does not stop the others."""
        self.store.make_writable()
        if any(simulated_until(contract) > days[0] for contract in self.plan.book.contracts):
            # Once, or each worker would compile the kernels for itself.
            settings = self.plan.settings
            self.job.result(self.job.submit(warm_up, settings.lmm.factors, settings.bermudan.calibration == "strike"))
        decisions = self.job.start("decide exercises", "past exercises", partial(self._decide, days)).result()
        # Tasks to a date: about four a worker over the dates that are under way at once.
        width = -(-4 * self.job.workers // min(len(days), MAX_THREADS))

        def run_day(day: date) -> DayOutcome:
            outcome = self._run_day(day, decisions, width)
            if outcome.errors:
                raise StepFailed(f"{outcome.errors[0].subject}: {outcome.errors[0].message}", outcome)
            return outcome

        return self.job.steps("dates", {str(day): partial(run_day, day) for day in days})

    def _decide(self, days: list[date]) -> dict[str, dict[date, Decision | str]]:
        tasks = [
            (markets[0].quotes.day, self.job.submit(decide_exercises, markets, self.plan.settings, self.book, chunk))
            for markets, chunk in self.plan.exercise_inputs(days)
        ]
        decisions: dict[str, dict[date, Decision | str]] = defaultdict(dict)
        for day, task in tasks:
            for trade_id, decision in self.job.result(task).items():
                decisions[trade_id][day] = decision
        return decisions

    def _run_day(self, day: date, decisions: dict[str, Any], width: int) -> DayOutcome:
        try:
            arguments = self.plan.inputs(day, decisions), self.book, self.job.run_id
            task = (
                day_graph(self.job.submit, *arguments, width) if width > 1 else self.job.submit(whole_day, *arguments)
            )
            finished: FinishedDay = self.job.result(task)
            self.store.commit(day, finished.files, finished.manifest)
        except Exception as error:  # a dead worker, a full disk or a bug: the other dates go on
            if self.job.client.status != "running":
                raise
            message = str(error) if isinstance(error, EngineError) else f"{type(error).__name__}: {error}"
            with suppress(OSError):
                self.store.record_failure(day, message)
            return DayOutcome(day, False, error_count=1, errors=[Problem("error", "date", str(day), message)])
        return DayOutcome(day, True, finished.manifest.warnings, finished.manifest.errors, finished.errors)


def _same(book: SharedBook) -> SharedBook:
    return book

"""Running dates: decide past exercises, then compute each date on the cluster and commit it."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from threading import Lock
from typing import Any
from weakref import WeakKeyDictionary

from flows.daily.book_plan import BookPlan, PastDecisions
from flows.daily.finishing import FinishedDay
from flows.daily.graph import day_graph, whole_day
from flows.daily.inputs import SharedBook
from flows.daily.plan import Plan
from flows.daily.valuing import decide_exercises
from flows.restatement import described, total_change, value_changes
from flows.runtime.job import Job, StepFailed
from flows.runtime.orchestration import MAX_THREADS
from riskengine.errors import EngineError, Problem
from riskengine.pricing.catalogue import simulated_until
from riskengine.products.contract import Decision
from riskengine.simulation.warm_up import warm_up
from storage.store.formats import from_parquet
from storage.store.store import Store
from storage.store.versions import versions_of


@dataclass(frozen=True, slots=True)
class DayOutcome:
    """Whether a date was stored, and its numbers of problems. `errors` holds the first few of `error_count`.

    If it replaced an earlier version, `reason` says why, and `changes` what that did to its values.
    """

    day: date
    stored: bool
    warning_count: int = 0
    error_count: int = 0
    errors: list[Problem] = field(default_factory=list)
    reason: str = ""
    changes: str = ""
    largest_change: float = 0.0


class Backfill:
    """Runs dates of a plan on a job's cluster.

    Workers return a date's files as bytes and only this process writes the store, so a rerun task does no harm.

    Args:
        reasons: The dates to run, each with why that is if it is already stored.
        restates: Whether closed dates may be replaced.

    Raises:
        Refusal: If a book that the dates need cannot be read.
    """

    def __init__(self, plan: Plan, store: Store, reasons: dict[date, str], restates: bool = False) -> None:
        self.plan = plan
        self.store = store
        self.days = sorted(reasons)
        self._reasons = reasons
        self._restates = restates
        self._exercises = list(plan.exercise_inputs(self.days))
        self._sent: WeakKeyDictionary[BookPlan, Any] = WeakKeyDictionary()
        self._lock = Lock()

    def run(self, job: Job) -> list[DayOutcome]:
        """Computes and commits the dates, and says how each went. One that fails does not stop the others."""
        days = self.days
        self.store.make_writable()
        self.plan.archive.save()
        if any(simulated_until(contract) > days[0] for contract in self.plan.book_on(days[0]).contracts):
            # Once, or each worker would compile the kernels for itself.
            settings = self.plan.settings
            job.result(job.submit(warm_up, settings.lmm.factors, settings.bermudan.calibration == "strike"))
        decisions = job.start("decide exercises", "past exercises", partial(self._decide, job)).result()
        # Tasks to a date: about four a worker over the dates that are under way at once.
        width = -(-4 * job.workers // min(len(days), MAX_THREADS))

        def run_day(day: date) -> DayOutcome:
            outcome = self._run_day(job, day, decisions, width)
            if outcome.errors:
                raise StepFailed(f"{outcome.errors[0].subject}: {outcome.errors[0].message}", outcome)
            return outcome

        return job.steps("dates", {str(day): partial(run_day, day) for day in days})

    def _decide(self, job: Job) -> PastDecisions:
        tasks = [
            (markets[0].quotes.day, job.submit(decide_exercises, markets, self.plan.settings, chunk))
            for markets, chunk in self._exercises
        ]
        self._exercises = []
        decisions: dict[int, dict[date, Decision | str]] = defaultdict(dict)
        for day, task in tasks:
            for key, decision in job.result(task).items():
                decisions[key][day] = decision
        return decisions

    def _shared(self, job: Job, book: BookPlan) -> Any:
        """A book on the cluster. It is a task and not scattered data, so that it comes back if its worker dies."""
        with self._lock:
            if book not in self._sent:
                self._sent[book] = job.submit(_same, book.shared)
            return self._sent[book]

    def _run_day(self, job: Job, day: date, decisions: PastDecisions, width: int) -> DayOutcome:
        try:
            book = self.plan.book_on(day)  # while it is held here, the plan does not read it anew
            arguments = self.plan.inputs(day, decisions), self._shared(job, book), job.run_id
            del book
            task = day_graph(job.submit, *arguments, width) if width > 1 else job.submit(whole_day, *arguments)
            finished: FinishedDay = job.result(task)
            reason, changes, largest = self._restatement(day, finished)
            manifest = finished.manifest.model_copy(update={"reason": reason, "changes": changes})
            self.store.commit(day, finished.files, manifest, self._restates)
        except Exception as error:  # a dead worker, a full disk or a bug: the other dates go on
            if job.client.status != "running":
                raise
            message = str(error) if isinstance(error, EngineError) else f"{type(error).__name__}: {error}"
            with suppress(OSError):
                self.store.record_failure(day, message)
            return DayOutcome(day, False, error_count=1, errors=[Problem("error", "date", str(day), message)])
        return DayOutcome(day, True, manifest.warnings, manifest.errors, finished.errors, reason, changes, largest)

    def _restatement(self, day: date, finished: FinishedDay) -> tuple[str, str, float]:
        """Why a date's last version is replaced, what that changes, and the size of the largest change in a value."""
        if not (versions := versions_of(self.store, day)):
            return "", "", 0.0
        reason = self._reasons[day] or "another run stored it first"
        if (before := versions[-1].read("prices")) is None:
            return reason, "The earlier values cannot be read.", 0.0
        changes = value_changes(before, from_parquet(finished.files["prices"]))
        text = described(changes)
        for what, table, column in (("Cash", "cashflows", "amount"), ("P&L", "pnl", "value")):
            earlier = versions[-1].read(table) if table in versions[-1].manifest.files else None
            data = finished.files.get(table)
            text += total_change(what, column, earlier, from_parquet(data) if data else None)
        return reason, text, abs(changes[0].amount) if changes else 0.0


def _same(book: SharedBook) -> SharedBook:
    return book

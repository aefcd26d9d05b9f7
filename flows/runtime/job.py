"""A command's work under way: its steps, which Prefect tracks, and the cluster that they compute on."""

import asyncio
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

from distributed import Client

from flows.runtime.cluster import dask_client, run_stage
from flows.runtime.code_version import code_digest
from flows.runtime.orchestration import MAX_THREADS, Start, run_as_flow, run_direct, start_task
from flows.runtime.resources import Resources
from flows.terminal import Bars, progress
from riskengine.errors import EngineError
from storage.project import Project

Result = TypeVar("Result")


class StepFailed(Exception):
    """Raised by a step that failed but still has a `result`, which gives the details.

    Prefect marks the step as failed, and `Job.steps` returns the result like any other.
    """

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result


@dataclass(frozen=True, slots=True)
class Job:
    """A command's means of running work: steps in this process's threads, which submit stages to the cluster.

    Attributes:
        client: The Dask client.
        start: Starts a step, as a Prefect task or on a plain thread.
        bars: Adds a progress bar.
        run_id: The identifier that is stored with this run's rows.
        timeout: Seconds to wait while the cluster has no workers.
        workers_lost: Set once that wait has run out, so that every waiting step gives up.
    """

    client: Client
    start: Start
    bars: Bars
    run_id: str
    timeout: float
    workers_lost: threading.Event = field(default_factory=threading.Event)

    @property
    def workers(self) -> int:
        """The number of workers connected at present, counted as one when there are none."""
        return max(len(self.client.nthreads()), 1)

    def submit(self, stage: Callable[..., Any], *arguments: Any) -> Any:
        """Submit a call of `stage` to the cluster, and return its task.

        Give the task to `result`, or as an argument to a later `submit`, whose stage then receives its result.
        """
        key = f"{stage.__name__}-{uuid.uuid4().hex}"
        return self.client.submit(run_stage, code_digest(), stage, *arguments, key=key)

    def result(self, task: Any) -> Any:
        """Wait for a task from `submit`, and return its result or raise its error.

        Raises:
            EngineError: The cluster has had no workers for `timeout` seconds. Dask itself would wait for ever.
        """
        loop: Any = self.client.loop
        # Dask's own timeouts are avoided: they cancel a transfer that other dates may share, and leave
        # reference cycles.
        parcel = asyncio.run_coroutine_threadsafe(self.client.gather(task, asynchronous=True), loop.asyncio_loop)
        last_seen = time.monotonic()
        while not self.workers_lost.is_set():
            if wait([parcel], timeout=min(self.timeout, 5)).done:
                return parcel.result().contents
            if self.client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self.timeout:
                self.workers_lost.set()
        raise EngineError(f"the cluster has had no workers for {self.timeout:g} s. Start some, and run again.")

    def steps(self, kind: str, work: Mapping[str, Callable[[], Result]]) -> list[Result]:
        """Run named steps, with just enough under way to keep every worker busy, and show their progress.

        Args:
            kind: The name of the progress bar and of the Prefect task.
            work: Each step's function, by the step's name.

        Returns:
            The results in the order of `work`, including that of any step that raised `StepFailed`.
        """
        if not work:
            return []
        free_slots = threading.Semaphore(min(2 * self.workers + 1, MAX_THREADS))
        count_one = self.bars(kind, len(work))

        def step(each: Callable[[], Result]) -> Callable[[], Result]:
            def run() -> Result:
                try:
                    return each()
                finally:
                    free_slots.release()
                    count_one()

            free_slots.acquire()
            return run

        results = []
        for pending in [self.start(kind, name, step(each)) for name, each in work.items()]:
            try:
                results.append(pending.result())
            except StepFailed as failure:
                results.append(failure.result)
        return results


def run_job(
    name: str,
    request: Mapping[str, str],
    resources: Resources,
    project: Project,
    work: Callable[[Job], Result],
    failure: Callable[[Result], str],
) -> Result:
    """Run a command's work with a cluster and progress bars, and return its result.

    The work is a new Prefect flow run, unless `resources` says that it is direct or already inside a served one.

    Args:
        name: The flow's name.
        request: What was asked for, which Prefect only displays.
        resources: Where to compute.
        project: The project, whose `[cluster]` section applies.
        work: Does the work with the job that it is given.
        failure: Gives the reason why a result counts as a failed flow run, or empty text if it does not.

    Raises:
        Refusal: The cluster or the Prefect server cannot be used.
    """
    run_id = uuid.uuid4().hex

    def body(start: Start) -> Result:
        with dask_client(resources, project) as client:
            return work(Job(client, start, bars, run_id, project.cluster.timeout))

    with progress() as bars:
        if resources.served:
            return body(start_task)
        return run_direct(body) if resources.direct else run_as_flow(name, run_id, request, body, failure)

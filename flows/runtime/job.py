"""A command's work under way: its steps, which Prefect tracks, and the cluster that they compute on."""

import threading
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client

from flows.runtime.cluster import dask_client
from flows.runtime.orchestration import MAX_THREADS, Start, run_as_flow, run_direct
from flows.runtime.resources import Resources
from flows.terminal import Bars, progress

Result = TypeVar("Result")


class Reported(Exception):
    """Marks a step as failed, though it has a result, which gives the details."""

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result


@dataclass(frozen=True, slots=True)
class Job:
    client: Client
    start: Start
    bars: Bars
    run_id: str

    @property
    def workers(self) -> int:
        return max(len(self.client.nthreads()), 1)

    def submit(self, stage: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(stage, *arguments, pure=False)

    def steps(self, kind: str, work: Mapping[str, Callable[[], Result]]) -> list[Result]:
        """Run named steps, with just enough under way to keep every worker busy, and show their progress."""
        if not work:
            return []
        room, count_one = threading.Semaphore(min(2 * self.workers + 1, MAX_THREADS)), self.bars(kind, len(work))

        def step(each: Callable[[], Result]) -> Callable[[], Result]:
            def run() -> Result:
                try:
                    return each()
                finally:
                    room.release()
                    count_one()

            room.acquire()
            return run

        results = []
        for pending in [self.start(kind, name, step(each)) for name, each in work.items()]:
            try:
                results.append(pending.result())
            except Reported as failure:
                results.append(failure.result)
        return results


def run_job(
    name: str,
    request: Mapping[str, str],
    resources: Resources,
    work: Callable[[Job], Result],
    failure: Callable[[Result], str],
) -> Result:
    """`request` is for display. `failure` says why finished work counts as a failed flow run, or is empty."""
    run_id = uuid.uuid4().hex

    def body(start: Start) -> Result:
        with dask_client(resources.workers, resources.scheduler) as client:
            return work(Job(client, start, bars, run_id))

    with progress() as bars:
        return run_direct(body) if resources.direct else run_as_flow(name, run_id, request, body, failure)

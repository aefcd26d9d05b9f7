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

from flows.runtime.code_version import code_digest
from flows.runtime.cluster import dask_client, run_stage
from flows.runtime.orchestration import MAX_THREADS, Start, run_as_flow, run_direct, start_task
from flows.runtime.resources import Resources
from flows.terminal import Bars, progress
from riskengine.errors import EngineError
from storage.project import Project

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
    timeout: float
    deserted: threading.Event = field(default_factory=threading.Event)

    @property
    def workers(self) -> int:
        return max(len(self.client.nthreads()), 1)

    def submit(self, stage: Callable[..., Any], *arguments: Any) -> Any:
        key = f"{stage.__name__}-{uuid.uuid4().hex}"
        return self.client.submit(run_stage, code_digest(), stage, *arguments, key=key)

    def result(self, task: Any) -> Any:
        """Dask itself would wait for ever once the last worker has gone."""
        loop: Any = self.client.loop
        # None of Dask's own timeouts: they cancel a transfer that other dates may share, and leave reference cycles.
        parcel = asyncio.run_coroutine_threadsafe(self.client.gather(task, asynchronous=True), loop.asyncio_loop)
        last_seen = time.monotonic()
        while not self.deserted.is_set():
            if wait([parcel], timeout=min(self.timeout, 5)).done:
                return parcel.result().contents
            if self.client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self.timeout:
                self.deserted.set()
        raise EngineError(f"the cluster has had no workers for {self.timeout:g} s. Start some, and run again.")

    def steps(self, kind: str, work: Mapping[str, Callable[[], Result]]) -> list[Result]:
        """Run named steps, with just enough under way to keep every worker busy, and show their progress."""
        if not work:
            return []
        room = threading.Semaphore(min(2 * self.workers + 1, MAX_THREADS))
        count_one = self.bars(kind, len(work))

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
    project: Project,
    work: Callable[[Job], Result],
    failure: Callable[[Result], str],
) -> Result:
    """`request` is for display. `failure` says why finished work counts as a failed flow run, or is empty."""
    run_id = uuid.uuid4().hex

    def body(start: Start) -> Result:
        with dask_client(resources, project) as client:
            return work(Job(client, start, bars, run_id, project.cluster.timeout))

    with progress() as bars:
        if resources.served:
            return body(start_task)
        return run_direct(body) if resources.direct else run_as_flow(name, run_id, request, body, failure)

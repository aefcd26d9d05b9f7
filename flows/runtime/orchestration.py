"""Running a job's steps side by side: as a Prefect flow with a task a step, or on plain threads."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from flows.runtime.prefect_server import KeptServer, prefect_api
from storage.errors import Refusal

Result = TypeVar("Result")

# The most steps under way at once. A step's thread only waits for the cluster.
MAX_THREADS = 256

_in_session = threading.Event()


class Pending(Protocol):
    def result(self) -> Any: ...


# Starts a step, given its kind, its name and its work.
Start = Callable[[str, str, Callable[[], Any]], Pending]


def run_direct(body: Callable[[Start], Result]) -> Result:
    with ThreadPoolExecutor(MAX_THREADS) as pool:
        return body(lambda kind, name, work: pool.submit(work))


def start_task(kind: str, name: str, work: Callable[[], Any]) -> Pending:
    """Within a flow. The task has no arguments, since Prefect would walk through and hash them."""
    from prefect import task
    from prefect.cache_policies import NO_CACHE

    def step() -> Any:
        return work()

    return task(name=kind, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(step).submit()


def run_as_flow(
    name: str,
    run_name: str,
    parameters: Mapping[str, str],
    body: Callable[[Start], Result],
    failure: Callable[[Result], str],
) -> Result:
    """`parameters` are for display. `failure` says why a finished body's flow run counts as failed, or is empty."""
    with prefect_session():
        from prefect import flow
        from prefect.states import Completed, Failed
        from prefect.task_runners import ThreadPoolTaskRunner

        results: list[Result] = []

        def run(request: dict[str, str]) -> Any:
            results.append(body(start_task))
            return Failed(message=reason) if (reason := failure(results[0])) else Completed()

        runner: Any = ThreadPoolTaskRunner(max_workers=MAX_THREADS)
        as_flow = flow(name=name, flow_run_name=run_name, task_runner=runner, persist_result=False)(run)
        state: Any = as_flow(dict(parameters), return_state=True)
        if not results:
            state.result()  # raises what the body raised
        return results[0]


@contextmanager
def prefect_session(kept: KeptServer | None = None) -> Iterator[None]:
    """Prefect reads its settings once in a process, so a command that runs several flows holds this around them all."""
    if _in_session.is_set():
        yield
        return
    with prefect_api(kept) as wait:
        from prefect.client.orchestration import get_client
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        wait()
        with get_client(sync_client=True) as client:
            try:
                if error := client.api_healthcheck():
                    raise error
                client.read_flows(limit=1)  # which needs the password, if the server has one
            except Exception as error:
                raise Refusal(
                    f"no Prefect server answers at {client.api_url.host} ({type(error).__name__}). Start it, check "
                    "PREFECT_API_AUTH_STRING, or unset PREFECT_API_URL."
                ) from None
        try:
            _in_session.set()
            yield
        finally:  # while the server still listens: left to the interpreter's exit, they would retry for a long time
            _in_session.clear()
            EventsWorker.drain_all(timeout=10)
            APILogWorker.drain_all(timeout=10)

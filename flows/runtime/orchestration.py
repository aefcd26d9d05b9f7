"""Running a job's steps side by side: as a Prefect flow with a task a step, or on plain threads."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from flows.runtime.prefect_server import PersistentServer, prefect_api
from storage.errors import Refusal

Result = TypeVar("Result")

# The most steps under way at once. A step's thread only waits for the cluster.
MAX_THREADS = 256

_in_session = threading.Event()


class Pending(Protocol):
    """A step that has been started: a Prefect future, or that of a thread pool."""

    def result(self) -> Any:
        """Wait for the step, and return its result or raise its error."""


# A function that starts a step, given its kind, its name and the function that does its work.
Start = Callable[[str, str, Callable[[], Any]], Pending]


def run_direct(body: Callable[[Start], Result]) -> Result:
    """Call `body` with a function that starts steps on plain threads, without Prefect, and return its result."""
    with ThreadPoolExecutor(MAX_THREADS) as pool:
        return body(lambda kind, name, work: pool.submit(work))


def start_task(kind: str, name: str, work: Callable[[], Any]) -> Pending:
    """Start a step as a Prefect task of the flow that is running.

    Args:
        kind: The task's name.
        name: The name of this run of the task.
        work: The step's function. The task takes no arguments, since Prefect would walk through and hash them.
    """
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
    """Run `body` as a Prefect flow, and return its result or raise its error.

    Args:
        name: The flow's name.
        run_name: The name of this flow run.
        parameters: What was asked for, which Prefect only displays.
        body: Does the work, given the function that starts a step as a task.
        failure: Gives the reason why a result counts as a failed flow run, or empty text if it does not.
    """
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
def prefect_session(persistent: PersistentServer | None = None) -> Iterator[None]:
    """Keep a Prefect server available during the `with` block. A session inside another does nothing.

    Prefect reads its settings once in a process, so a command that runs several flows holds this around them all.

    Args:
        persistent: The server to start if `PREFECT_API_URL` names none, or None for a temporary one.

    Raises:
        Refusal: The server does not start, does not answer, or rejects the password.
    """
    if _in_session.is_set():
        yield
        return
    with prefect_api(persistent) as wait:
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
        finally:
            _in_session.clear()
            # Send events and logs while the server still listens. At the interpreter's exit they would retry at length.
            EventsWorker.drain_all(timeout=10)
            APILogWorker.drain_all(timeout=10)

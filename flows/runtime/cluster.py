"""Starting or connecting to the Dask cluster of a run, and the wrapper that its stages run in."""

import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

import riskengine
from flows.runtime.code_version import code_digest
from flows.runtime.parcel import Parcel
from flows.runtime.resources import Resources
from riskengine.errors import EngineError
from storage.errors import Refusal
from storage.project import Project

# Dask would keep each connection's last 1,000 messages, and with them the inputs of dates long finished.
_NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}
_LOCAL_SETTINGS = {
    # One thread each: workers already fill the cores, and threaded sums would not repeat bit for bit.
    "distributed.nanny.pre-spawn-environ": dict.fromkeys(
        ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
    )
    # Dask's own default makes the allocator hand every large array back to the system, and fault it in again.
    | {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)},
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1 GB",
}


@contextmanager
def dask_client(resources: Resources, project: Project) -> Iterator[Client]:
    """Yield a client of a running scheduler, or of worker processes that start on loopback and stop afterwards.

    Args:
        resources: The command's options. Either `workers` or `scheduler` overrides the project's scheduler.
        project: The project, whose `[cluster]` section applies.

    Raises:
        Refusal: The scheduler does not answer, has no workers, or has one with another version of riskengine; or the
            certificates are missing or given for an address that is not encrypted.
    """
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_NO_MESSAGE_LOG))
        if scheduler := resources.scheduler or (not resources.workers and project.cluster.scheduler):
            client = stack.enter_context(_connect(scheduler, project))
            _check_workers(client, scheduler, project.cluster.timeout)
            yield client
            return
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        cluster = LocalCluster(
            n_workers=resources.workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            preload=["flows.runtime.memory"],
            local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="riskengine-dask-")),
            silence_logs=logging.CRITICAL,
        )
        yield stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))


def run_stage(digest: str, stage: Callable[..., Any], *arguments: Any) -> Parcel:
    """Call a stage on a worker, opening any arguments that are parcels, and return its result as a parcel.

    Args:
        digest: The coordinator's code digest. Every task checks it, since a worker may join at any time.
        stage: The function to call.
        *arguments: The stage's arguments.

    Raises:
        EngineError: This worker has another version of riskengine.
    """
    if code_digest() != digest:
        raise EngineError("a worker has another version of riskengine. Install the same one everywhere.")
    return Parcel.of(stage(*(each.contents if isinstance(each, Parcel) else each for each in arguments)))


def _connect(scheduler: str, project: Project) -> Client:
    cluster = project.cluster
    security = None
    files = {"tls_ca_file": cluster.ca_file, "tls_client_cert": cluster.cert_file, "tls_client_key": cluster.key_file}
    if given := {name: project.locate(file) for name, file in files.items() if file}:
        if missing := [file for file in given.values() if not file.is_file()]:
            raise Refusal(f"{project.file}: [cluster] names {missing[0]}, which is no file. Correct the path.")
        if not scheduler.startswith("tls://"):
            raise Refusal(
                f"[cluster] has certificates, but {scheduler} is not encrypted. Start its address with tls://."
            )
        security = Security(require_encryption=True, **{name: str(file) for name, file in given.items()})
    try:
        with warnings.catch_warnings(action="ignore"):  # Dask warns of versions; _check_workers checks them
            return Client(scheduler, timeout=cluster.timeout, security=security, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise Refusal(
            f"no Dask scheduler answers at {scheduler} ({error}). Start it, check the [cluster] certificates, or leave "
            "out --scheduler."
        ) from None


def _check_workers(client: Client, scheduler: str, timeout: float) -> None:
    """Wait up to `timeout` seconds for a worker, and refuse the cluster if any worker has other code."""

    def version() -> str:
        """Return a worker's code digest. As a closure, it is sent whole to a worker that may lack this module."""
        try:
            return str(__import__("flows.runtime.code_version", fromlist=[""]).code_digest())
        except Exception:
            return "none"

    try:
        client.wait_for_workers(1, timeout=timeout)
    except TimeoutError:
        raise Refusal(
            f"the Dask scheduler at {scheduler} has had no workers for {timeout:g} s. Start some with `dask worker`."
        ) from None
    if others := sorted(worker for worker, digest in client.run(version).items() if digest != code_digest()):
        raise Refusal(
            f"the worker {others[0]} and {len(others) - 1} more have another version of riskengine, or none. Install "
            f"this one, {riskengine.__version__}, there and restart them."
        )

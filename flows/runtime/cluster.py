"""The Dask cluster of a run."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from storage.errors import Refusal

_CONNECT_SECONDS = 20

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
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Client]:
    """Connect to a scheduler, or start worker processes on loopback and stop them afterwards."""
    with ExitStack() as stack:
        if scheduler:
            yield stack.enter_context(_connect(scheduler))
            return
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        cluster = LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="riskengine-dask-")),
            silence_logs=logging.CRITICAL,
        )
        yield stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))


def _connect(scheduler: str) -> Client:
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Refusal(
            f"no Dask scheduler answers at {scheduler} ({error}). Start it, or leave out --scheduler."
        ) from None
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise Refusal(f"the Dask scheduler at {scheduler} has no workers. Start some with `dask worker`.") from None
    return client

"""Running the path blocks of one large simulation on many workers."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

from distributed import worker_client

from riskengine.arrays import Matrix


def run_blocks_on_cluster(work: Callable[[range], Matrix], batches: Sequence[range]) -> Iterator[Matrix]:
    """Run each batch of path blocks as a Dask task, and yield the results in the batches' order.

    Call it from inside a task. While it waits it gives up its worker's thread, so one worker is enough. A single batch
    is run in place.

    Args:
        work: Simulates the blocks with the given numbers.
        batches: The block numbers of each task.
    """
    if len(batches) == 1:
        yield work(batches[0])
        return
    with worker_client() as client:
        futures = deque(client.map(_run_batch, batches, work=work, pure=False, priority=1))
        while futures:
            yield futures.popleft().result()


def _run_batch(batch: range, work: Callable[[range], Matrix]) -> Matrix:
    return work(batch)

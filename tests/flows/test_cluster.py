"""Tasks and their results on a local Dask cluster."""

import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

from flows.runtime.cluster import dask_client
from flows.runtime.job import Job
from flows.runtime.resources import Resources
from riskengine.market.keys import Strike
from tests.support.processes import eventually
from tests.support.projects import SmallProject

pytestmark = pytest.mark.timeout(120, func_only=True)  # each of these fails by waiting for ever


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    project = SmallProject(tmp_path_factory.mktemp("cluster") / "project").load()
    with dask_client(Resources(workers=2), project) as client:
        yield Job(client, start=None, bars=None, run_id="", timeout=0.05)


def submit_to(worker, job, *task):
    with dask.annotate(workers=[sorted(job.client.nthreads())[worker]]):
        return job.submit(*task)


def test_a_result_reaches_another_worker_as_it_was_made_whatever_tasks_add_to_it(job):
    def fill(cache):
        cache[len(cache)] = threading.Lock()  # it cannot be pickled, like a cache that is growing at that moment
        return len(cache)

    shared = submit_to(0, job, dict)
    assert [job.result(submit_to(worker, job, fill, shared)) for worker in (0, 0, 1, 1)] == [1, 2, 1, 2]


def test_a_result_that_another_worker_cannot_read_is_an_error(job):
    class Unreadable:
        def __reduce__(self):
            return int, ("not a number",)

    with pytest.raises(ValueError, match="not a number"):
        job.result(submit_to(1, job, repr, submit_to(0, job, lambda: Unreadable())))


def test_many_results_that_are_slow_to_fetch_all_arrive(job):
    sizes = range(10_000_000, 10_000_030)
    tasks = [job.submit(bytes, size) for size in sizes]
    eventually(lambda: all(task.done() for task in tasks))
    threads = ThreadPoolExecutor(len(tasks))  # no `with`, which would wait for a stuck thread
    assert list(threads.map(lambda task: len(job.result(task)), tasks)) == list(sizes)


def test_finished_tasks_are_let_go_even_if_they_were_slow(job):
    def slowly(strike):
        time.sleep(0.1)
        return strike

    gc.disable()
    try:
        for _ in range(20):
            assert job.result(job.submit(slowly, Strike(True, -123.0))).value == -123.0
        kept = [each for each in gc.get_objects() if type(each) is Strike and each.value == -123.0]
    finally:
        gc.enable()
    assert len(kept) < 5  # the last ones may still be on their way out

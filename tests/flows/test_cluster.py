"""The local Dask cluster."""

import gc
import time

from flows.runtime.cluster import dask_client
from flows.runtime.job import Job
from flows.runtime.resources import Resources
from riskengine.market.keys import Strike


def test_finished_tasks_are_let_go_even_if_they_were_slow(project):
    def slowly(strike):
        time.sleep(0.1)
        return strike.value

    with dask_client(Resources(workers=1), project.load()) as client:
        job = Job(client, start=None, bars=None, run_id="", timeout=0.05)
        gc.disable()
        try:
            for _ in range(20):
                assert job.result(job.submit(slowly, Strike(True, -123.0))) == -123.0
            kept = [each for each in gc.get_objects() if type(each) is Strike and each.value == -123.0]
        finally:
            gc.enable()
    assert len(kept) < 5  # the last ones may still be on their way out

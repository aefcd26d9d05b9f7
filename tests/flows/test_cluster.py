"""The local Dask cluster."""

import gc

from flows.runtime.cluster import dask_client
from flows.runtime.resources import Resources
from riskengine.market.keys import Strike


def test_the_arguments_of_finished_tasks_are_let_go(project):
    with dask_client(Resources(workers=1), project.load()) as client:
        for number in range(30):
            assert client.submit(len, [Strike(True, -123.0)] * number).result() == number
        gc.collect()
        kept = [each for each in gc.get_objects() if type(each) is Strike and each.value == -123.0]
    assert len(kept) < 5  # the last ones may still be on their way out

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from riskengine.caching import cached_property


def test_one_instance_does_not_wait_for_another():
    barrier = Barrier(2, timeout=60)

    class Task:
        @cached_property
        def place(self):
            return barrier.wait()

    tasks = [Task(), Task()]
    with ThreadPoolExecutor(2) as threads:
        places = list(threads.map(lambda task: task.place, tasks))
    assert sorted(places) == [0, 1]
    assert [task.place for task in tasks] == places

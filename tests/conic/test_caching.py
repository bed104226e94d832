"""The cached property that threads share."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from oefcore.caching import cached_property


class Meeting:
    def __init__(self, barrier):
        self.barrier = barrier

    @cached_property
    def value(self):
        return [self.barrier.wait(timeout=30)]


def test_two_instances_are_worked_out_at_once():
    barrier = Barrier(2)
    meetings = [Meeting(barrier), Meeting(barrier)]
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda item: item.value, meetings)) == [[0], [1]]


def test_two_threads_get_the_same_object_from_one_instance():
    meeting = Meeting(Barrier(2))
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda item: item.value, [meeting, meeting])
    assert first is second is meeting.value

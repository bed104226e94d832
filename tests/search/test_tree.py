"""When a search counts as standing still."""

from types import SimpleNamespace

from oefcore.search.tree import BranchAndBound, Node


class Chain(BranchAndBound):
    """Each step takes `seconds`, and replaces its only node by one with the next of the `bounds`."""

    best = 100.0
    tolerance = 1e-3

    def __init__(self, bounds, seconds):
        super().__init__(SimpleNamespace(clock=SimpleNamespace(seconds=0.0, spent=False)))
        self._bounds = iter(bounds)
        self._seconds = seconds
        self.bounds_within_steps = []
        self.start_from(Node(bound=0.0, version=0))

    def relax(self, nodes):
        raise AssertionError("every node is made solved")

    def expand(self, node):
        self.clock.seconds += self._seconds
        self.note_progress()  # as a search does that checks a candidate on the way
        self.bounds_within_steps.append(self.bound)
        return [Node(bound=next(self._bounds), version=0)]


def test_a_search_that_keeps_gaining_runs_to_its_end_and_its_bound_holds_within_a_step():
    search = Chain(range(10, 101, 10), seconds=15)
    search.run()
    assert not search.is_open
    assert search.bounds_within_steps == list(range(0, 100, 10))


def test_a_few_slow_steps_without_gain_are_no_stall():
    search = Chain([10, 10, 10, 100], seconds=60)
    search.run()
    assert not search.is_open


def test_a_search_that_stands_still_is_ended():
    search = Chain([10] * 100, seconds=1)
    search.run()
    assert search.has_stalled
    assert search.steps == 22  # one to gain, and then more than 20 s

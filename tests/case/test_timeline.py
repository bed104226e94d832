"""A period's duration, weight and predecessor."""

from oefcore.tables.table import Table
from oefcore.tables.timeline import Timeline

DAYS = {"id": [1, 2, 3, 4, 5], "hours": [1, 2, 1, 1, 4], "weight": [3, 3, 5, 5, 5], "sample": list("aabbb")}


def test_samples_do_not_follow_one_another():
    timeline = Timeline.of(Table(DAYS))
    assert list(timeline.predecessors) == [-1, 0, -1, 2, 3]
    assert list(timeline.weighted_hours) == [3, 6, 5, 5, 20]
    assert timeline.sequences() == [range(2), range(2, 5)]


def test_the_first_period_of_a_span_follows_none():
    assert list(Timeline.of(Table(DAYS)).span(1, 4).predecessors) == [-1, -1, 1]
    assert list(Timeline.of(Table(DAYS)).span(3, 5).predecessors) == [-1, 0]

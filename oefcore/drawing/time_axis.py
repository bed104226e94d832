"""The axis of a chart over periods: hours from the start, with ticks at whole hours, days or months."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.drawing.figures import short
from oefcore.tables.stamps import as_times
from oefcore.tables.table import Table
from oefcore.tables.timeline import sample_starts

_MOST_TICKS = 12
_HOUR_STEPS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 336, 672, 1344)
_DAY = 24
_MOST_DAYS_BY_WEEK = 7 * _MOST_TICKS
_SECOND = 1 / 3600


class TimeAxis(NamedTuple):
    edges: Floats  # the start of each period, and the end of the last
    breaks: Floats  # where a sample starts that does not follow the one before it
    ticks: list[float]
    labels: list[str]
    title: str


def time_axis(periods: Table) -> TimeAxis:
    edges = np.append(0.0, np.cumsum(periods.hours))
    starts = sample_starts(periods)
    breaks = edges[:-1][starts][1:]
    if times := as_times(periods["period"]):
        ticks = _calendar_ticks(times, edges)
        return TimeAxis(edges, breaks, list(ticks), _calendar_labels(list(ticks.values())), "")
    if len(breaks):
        rows = np.flatnonzero(starts)[:: -(-starts.sum() // _MOST_TICKS)]
        names = [short(name) for name in periods.sample[rows]]
        return TimeAxis(edges, breaks, edges[rows].tolist(), names, "Sample, at its start")
    rows = _rows_at_whole_hours(edges)
    names = [short(name) for name in periods["period"][rows]]
    return TimeAxis(edges, breaks, edges[rows].tolist(), names, "Period, at its start")


def _step(hours: float) -> float:
    return next((step for step in _HOUR_STEPS if hours / step <= _MOST_TICKS), _HOUR_STEPS[-1])


def _rows_at_whole_hours(edges: Floats) -> np.ndarray:
    """The periods that start on a round hour, or evenly spaced ones if the lengths give too few or too many."""
    count = len(edges) - 1
    step = _step(edges[-1])
    rows = np.flatnonzero(np.abs(edges[:-1] - step * np.round(edges[:-1] / step)) < _SECOND)
    if min(count, _MOST_TICKS // 4) <= len(rows) <= _MOST_TICKS:
        return rows
    return np.arange(0, count, -(-count // _MOST_TICKS))


def _calendar_ticks(times: list[datetime], edges: Floats) -> dict[float, datetime]:
    """By place on the axis. They follow the stamps' own clock, across a change of zone or a jump between samples."""
    step = _step(edges[-1])
    ticks = dict(_multiples(times, edges, min(step, _DAY))) or {0.0: times[0]}
    if len(ticks) <= _MOST_TICKS:
        return ticks
    if len(ticks) <= _MOST_DAYS_BY_WEEK:
        stride = int(np.ceil(step / _DAY))
    else:
        ticks = {place: time for place, time in ticks.items() if time.day == 1} or ticks
        stride = -(-len(ticks) // _MOST_TICKS)
    return dict(list(ticks.items())[::stride])


def _multiples(times: list[datetime], edges: Floats, step: float) -> Iterator[tuple[float, datetime]]:
    """Every moment within the periods that is a multiple of `step` hours after midnight."""
    for start, edge, hours in zip(times, edges.tolist(), np.diff(edges).tolist(), strict=False):
        since_midnight = start.hour + start.minute / 60 + start.second * _SECOND
        for offset in np.arange(-since_midnight % step, hours - _SECOND, step).tolist():
            yield edge + offset, start + timedelta(seconds=round(3600 * offset))


def _calendar_labels(times: list[datetime]) -> list[str]:
    if any(time.hour or time.minute for time in times):
        labels = []
        for time, before in zip(times, [None, *times], strict=False):
            is_new_day = before is None or before.date() != time.date()
            labels.append(time.strftime("%H:%M\n%a %d %b" if is_new_day else "%H:%M"))
        return labels
    by_month = len(times) > 1 and all(time.day == 1 for time in times)
    return [time.strftime("%b\n%Y" if by_month else "%a\n%d %b") for time in times]

"""The periods that a scenario's key names after its @, such as 08:00..14:00."""

from datetime import datetime

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.errors import CaseError, Fault
from oefcore.tables.table import Table
from oefcore.tables.timeline import Timeline
from oefcore.tables.times import FIRST_MIDNIGHT, Times, period_rows, read_times

_SECOND = 1 / 3600  # in hours


def periods_in(periods: Table, spell: str, key: str) -> Flags:
    """Times say when the spell begins and ends. Other ids name its first and last period. Either end may be open."""
    try:
        if not len(periods):
            raise ValueError("the case has no periods")
        begin, is_range, end = (part.strip() for part in spell.partition(".."))
        if not is_range:
            during = np.arange(len(periods)) == _row(periods, begin)
        elif times := read_times(filter(None, (begin, end))):
            during = _between_times(periods, times, bool(begin), bool(end))
        else:
            rows = np.arange(len(periods))
            first = _row(periods, begin) if begin else 0
            last = _row(periods, end) if end else len(periods)
            during = (first <= rows) & (rows <= last)
        if not during.any():
            raise ValueError(f"no period lies in {spell}")
    except ValueError as error:
        raise CaseError(Fault("", str(error), field=key)) from error
    return during


def _row(periods: Table, name: str) -> int:
    (row,) = period_rows(periods.id, [name])
    if row < 0:
        raise ValueError(f"no period has the id {name}; they run from {periods.id[0]} to {periods.id[-1]}")
    return int(row)


def _between_times(periods: Table, spell: Times, has_begin: bool, has_end: bool) -> Flags:
    """The periods that begin in it. Clock times hold on every day."""
    own = read_times(periods.id)
    if spell.dated:
        if own is None or not own.dated:
            raise ValueError("the periods' ids have no dates")
        starts = _hours_since(own.starts, spell.starts[0])
        ends = _hours_since(spell.starts, spell.starts[0])
        begin = ends[0] if has_begin else -np.inf
        end = ends[-1] if has_end else np.inf
        return (starts > begin - _SECOND) & (starts < end - _SECOND)
    clock = (
        _hours_since([time.replace(tzinfo=None) for time in own.starts], FIRST_MIDNIGHT) if own else _elapsed(periods)
    )
    ends = _hours_since(spell.starts, FIRST_MIDNIGHT)
    begin = ends[0] if has_begin else 0.0
    end = ends[-1] if has_end else 24.0
    return (clock - begin + _SECOND) % 24 < end - begin


def _hours_since(times: list[datetime], zero: datetime) -> Floats:
    """A time without a zone is read on the periods' own clock."""
    if zero.tzinfo is None:
        times = [time.replace(tzinfo=None) for time in times]
    elif times[0].tzinfo is None:
        raise ValueError("the periods' ids have no zone")
    return np.array([(time - zero).total_seconds() / 3600 for time in times])


def _elapsed(periods: Table) -> Floats:
    """Periods without stamps begin at midnight, in each sample."""
    timeline = Timeline.of(periods)
    begun = np.cumsum(timeline.hours) - timeline.hours
    return begun - begun[timeline.starts][timeline.sequence]

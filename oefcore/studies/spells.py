"""The periods that a scenario's key names after its @, such as 08:00..14:00."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.errors import CaseError, Fault
from oefcore.tables.table import Table
from oefcore.tables.timeline import Timeline
from oefcore.tables.times import FIRST_MIDNIGHT, Times, period_rows, read_times

_SECOND = 1 / 3600  # in hours
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")


class Spell(NamedTuple):
    during: Flags  # the periods that it holds in
    cut: Flags  # those in the midst of which it begins or ends


def periods_in(periods: Table, spell: str, key: str) -> Spell:
    """Times say when the spell begins and ends. Other ids name its first and last period. Either end may be open."""
    try:
        if not len(periods):
            raise ValueError("the case has no periods")
        begin, is_range, end = (part.strip() for part in spell.partition(".."))
        cut = np.zeros(len(periods), bool)
        if not is_range and (day := _whole_day(periods, begin)):
            during, cut = _between_times(periods, day, True, True)
        elif not is_range:
            during = np.arange(len(periods)) == _row(periods, begin)
        elif times := read_times(filter(None, (begin, end))):
            during, cut = _between_times(periods, times, bool(begin), bool(end))
        else:
            rows = np.arange(len(periods))
            first = _row(periods, begin) if begin else 0
            last = _row(periods, end) if end else len(periods)
            during = (first <= rows) & (rows <= last)
        if not during.any():
            raise ValueError(f"no period {'begins' if cut.any() else 'lies'} in {spell}")
    except ValueError as error:
        raise CaseError(Fault("", str(error), field=key)) from error
    return Spell(during, cut)


def _whole_day(periods: Table, name: str) -> Times | None:
    """A date alone, unless it is a period's very id."""
    if not _DATE.fullmatch(name) or name in periods.id.astype(str) or not (date := read_times([name])):
        return None
    return date._replace(starts=[date.starts[0], date.starts[0] + timedelta(days=1)])


def _row(periods: Table, name: str) -> int:
    (row,) = period_rows(periods.id, [name])
    if row < 0:
        advice = "; a span of time is written as 08:00..14:00" if ":" in name else ""
        raise ValueError(f"no period has the id {name}; they run from {periods.id[0]} to {periods.id[-1]}{advice}")
    return int(row)


def _between_times(periods: Table, spell: Times, has_begin: bool, has_end: bool) -> Spell:
    """The periods that begin in it. Clock times hold on every day."""
    own = read_times(periods.id)
    hours = Timeline.of(periods).hours
    if spell.dated:
        if own is None or not own.dated:
            raise ValueError("the periods' ids have no dates")
        starts = _hours_since(own.starts, spell.starts[0])
        ends = _hours_since(spell.starts, spell.starts[0])
        begin = ends[0] if has_begin else -np.inf
        end = ends[-1] if has_end else np.inf
        during = (starts > begin - _SECOND) & (starts < end - _SECOND)
        return Spell(during, _in_the_midst(ends[:, None] - starts, hours))
    clock = (
        _hours_since([time.replace(tzinfo=None) for time in own.starts], FIRST_MIDNIGHT) if own else _elapsed(periods)
    )
    ends = _hours_since(spell.starts, FIRST_MIDNIGHT)
    begin = ends[0] if has_begin else 0.0
    end = ends[-1] if has_end else 24.0
    during = (clock - begin + _SECOND) % 24 < end - begin
    return Spell(during, _in_the_midst((ends[:, None] - clock) % 24, hours))


def _in_the_midst(since_start: Floats, hours: Floats) -> Flags:
    """`since_start` has a row for each end of the spell, with its hours after each period's start."""
    return np.asarray(((since_start > _SECOND) & (since_start < hours - _SECOND)).any(axis=0))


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

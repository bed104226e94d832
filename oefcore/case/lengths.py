"""The one rule by which periods without stated hours take their lengths from their stamps.

An interval lasts from its start to its end. Any other period lasts until the next stamp, and the last as long as the
one before it. A step that is longer than those on both sides of it is a hole, which no period fills.
"""

import re
from calendar import monthrange
from collections.abc import Iterable
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.errors import listing
from oefcore.tables.ids import id_text
from oefcore.tables.times import Times, looks_like_serial, read_times

_SECOND = 1 / 3600  # in hours
# Ids that, if all are alike, speak of time without saying how long each period lasts.
_TIME_LIKE = re.compile(
    r"""(19|20)\d\d([- ]?[QW]\d\d?|0[1-9]|1[012])?  # years, quarters, weeks and months
    | [QW]\d\d?[- /](19|20)\d\d | \d\d?[/.](19|20)\d\d
    | (19|20)\d{6,12} | 1\d{9}(\d{3})*  # dates that cannot be read, and Unix time
    | (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)([a-z]*|\W?\d+)
    | \d+\ ?(h|h\d\d|hrs?|min|uhr|[ap]m) | PT?(\d+[DTHMS]+)+""",
    re.IGNORECASE | re.VERBOSE,
)


class Lengths(NamedTuple):
    hours: Floats
    warning: str = ""
    disordered: tuple[int, ...] = ()  # the rows that do not come after the one above


def lengths_of(stamps: list[Any], starts: Flags) -> Lengths:
    """`starts` flags the periods that follow none."""
    names = np.array([id_text(stamp) for stamp in stamps])
    times = read_times(stamps)
    if times is None:
        unread = len(names) > 1 and _may_be_times(names.tolist())
        warning = "the ids are not read as times, so without a column hours each period lasts one"
        return Lengths(np.ones(len(names)), warning if unread else "")
    steps = np.append(_hours_between(times.starts[:-1], times.starts[1:]), np.nan)
    steps[np.append(starts[1:], True)] = np.nan
    if (steps <= 0).any():
        return Lengths(np.ones(len(names)), disordered=tuple((np.flatnonzero(steps <= 0) + 1).tolist()))
    if times.ends:
        hours = _hours_between(times.starts, times.ends)
    elif _are_months(times, [1] * len(names)):
        hours = np.where(np.isnan(steps), 24 * _days_of_months(times), steps)
    elif _are_months(times, _days_of_months(times)):  # pandas stamps a month with its last day
        return Lengths(24.0 * _days_of_months(times))
    elif _are_local_days(times, steps):
        hours = _filled(steps, 24 * np.round(steps / 24))
    else:
        return _until_the_next(names, steps)
    return Lengths(hours, _holes_in_words(names, steps, hours))


def _hours_between(earlier: list[datetime], later: list[datetime]) -> Floats:
    return np.array([(end - start).total_seconds() / 3600 for start, end in zip(earlier, later, strict=True)])


def _may_be_times(names: list[str]) -> bool:
    """Clock times in an unknown form, fractions of who knows what, names of spans, or a spreadsheet's whole days."""
    if any(re.search(r"\d:\d\d|^\d+[.,]\d+$", name) for name in names) or all(map(_TIME_LIKE.fullmatch, names)):
        return True
    return all(re.fullmatch(r"\d{5}", name) and looks_like_serial(int(name)) for name in names)


def _days_of_months(times: Times) -> Floats:
    return np.array([monthrange(time.year, time.month)[1] for time in times.starts], float)


def _are_months(times: Times, days: Iterable[float]) -> bool:
    """Months in a row, each stamped at midnight on its one of these days."""
    months = [12 * time.year + time.month for time in times.starts]
    on_the_day = all(
        (time.day, time.hour, time.minute) == (day, 0, 0) for time, day in zip(times.starts, days, strict=True)
    )
    return len(months) > 1 and on_the_day and all(later == earlier + 1 for earlier, later in pairwise(months))


def _are_local_days(times: Times, steps: Floats) -> bool:
    """Evenly spaced days, of which a clock change makes one longer or shorter."""
    days = np.round(steps[~np.isnan(steps)] / 24)
    return len({time.time() for time in times.starts}) == 1 and len(set(days)) == 1 and days[0] >= 1


def _until_the_next(names: np.ndarray, steps: Floats) -> Lengths:
    before = np.append(np.nan, steps[:-1])
    after = np.append(steps[1:], np.nan)
    after[np.isnan(steps)] = np.nan
    is_hole = steps > np.fmax(before, after) + _SECOND
    hours = np.where(is_hole, np.where(np.isnan(before), after, before), steps)
    hours = _filled(hours, hours)
    warning = _holes_in_words(names, steps, hours)
    uneven = np.abs(steps - before) > _SECOND
    if not warning and uneven.any():
        warning = (
            f"the step between the stamps changes at {listing(names[uneven])}, and each period lasts until the next; "
            "a column hours states other lengths"
        )
    return Lengths(hours, warning)


def _filled(hours: Floats, usual: Floats) -> Floats:
    """The last of a sequence lasts as long as is usual for the one before it, and a lone one an hour."""
    before = np.append(np.nan, usual[:-1])
    return np.where(np.isnan(hours), np.nan_to_num(before, nan=1.0), hours)


def _holes_in_words(names: np.ndarray, steps: Floats, hours: Floats) -> str:
    missed = steps - hours
    places = [
        f"{abs(missed[row]):g} h {'are missing' if missed[row] > 0 else 'overlap'} after {names[row]}"
        for row in np.flatnonzero(np.abs(missed) > _SECOND)
    ]
    if not places:
        return ""
    return (
        f"{listing(places)}; the next period is taken to follow at once. A column sample parts days that do not "
        "follow one another, and a column hours states the lengths"
    )

"""The times that periods' ids stand for. The ids themselves stay as they are."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from oefcore.arrays import Array, Indices
from oefcore.tables.ids import id_text, positions
from oefcore.tables.stamps import as_times, read_stamps

DAY = timedelta(days=1)
FIRST_MIDNIGHT = datetime(2000, 1, 1)  # times without a date count from here

_SERIAL_ZERO = datetime(1899, 12, 30)  # of a spreadsheet's count of days
_SERIALS = (20_000, 80_000)  # the years 1954 to 2119
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:\s*[AaPp][Mm])?"
_ELAPSED = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d))?")
_MONTH = re.compile(r"\d{4}-\d\d")
_NAMED_MONTH = re.compile(r"[A-Za-z]{3,9}\.?[- ]\d{4}")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T :_]?(\d\d)(\d\d)?(\d\d)?)?(Z|[+-]\d{4})?")
_WHOLE_HOURS = re.compile(r"(\d\d?)\s*[-\u2013]\s*(\d\d?)")
_UP_TO_A_CLOCK = re.compile(rf"(.*{_CLOCK})\s*[-\u2013]\s*({_CLOCK})")
_INTERVAL = re.compile(r"(.*:\d\d.*?|\S{8,10})(?: [-\u2013] | to |/(?=\d{4}-))(.+)")
_BRACKETED = re.compile(r"[\[(](.+), (.+)[\])]")
_ZONE_NAME = re.compile(r"(.*[\dMm])\s+[(\[]?([A-Z]{1,5}(?:/[A-Z]{3,5})?|[A-Z][a-z]+(?:/[\w-]+)+)[)\]]?")
_ZONE_OFFSET = re.compile(r"(.*:\d\d)(?:\s+[(\[]?(?:UTC|GMT)([+-])|\s*(\+)|\s+(-))(\d\d?):?([0-5]\d)?[)\]]?")
# Only abbreviations of which the pair on either side of a clock change is not in doubt.
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("BST", "WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_ZONE_PAIRS = {"CET/CEST": "CET", "EET/EEST": "EET", "WET/WEST": "WET"}


class Times(NamedTuple):
    starts: list[datetime]
    ends: list[datetime] | None  # where the ids are intervals
    dated: bool  # else they are clock times or elapsed times, from FIRST_MIDNIGHT


def read_times(ids: Iterable[Any]) -> Times | None:
    """None unless all the ids are times of one form."""
    texts = [id_text(cell) for cell in ids]
    if not texts:
        return None
    try:
        return _serials(texts) or _intervals(texts) or _points(texts)
    except (ValueError, OverflowError):
        return None


def period_rows(ids: Array, wanted: Iterable[Any]) -> Indices:
    """The row of each wanted period, or -1. A stamp matches in any spelling, and one with a zone as an instant."""
    cells = list(wanted)
    rows = positions(ids.astype(str), np.array([id_text(stamp) for stamp in read_stamps(cells)[0]], str))
    if (rows >= 0).all():
        return rows
    own = read_times(ids)
    others = read_times(cells)
    if own is None or others is None or own.dated != others.dated:
        return rows
    row_at = {start: row for row, start in enumerate(own.starts)}
    return np.where(rows >= 0, rows, [row_at.get(start, -1) for start in others.starts]).astype(np.int32)


def looks_like_serial(number: float) -> bool:
    return _SERIALS[0] <= number <= _SERIALS[1]


def _serials(texts: list[str]) -> Times | None:
    """Days and their fractions, to the minute. Whole numbers alone may just as well count periods."""
    if not all(re.fullmatch(r"\d{5}([.,]\d+)?", text) for text in texts):
        return None
    days = [float(text.replace(",", ".")) for text in texts]
    if all(day.is_integer() for day in days) or not all(map(looks_like_serial, days)):
        return None
    return Times([_SERIAL_ZERO + timedelta(minutes=round(day * 24 * 60)) for day in days], None, True)


def _intervals(texts: list[str]) -> Times | None:
    halves = [_halves(text) for text in texts]
    if not all(halves):
        return None
    firsts = _points([pair[0] for pair in halves if pair])
    lasts = _points([pair[1] for pair in halves if pair])
    if firsts is None or lasts is None:
        return None
    if firsts.dated and lasts.dated:
        ends = _after_last_days(firsts.starts, lasts.starts)
    elif not lasts.dated:
        ends = [_next_at(start, clock) for start, clock in zip(firsts.starts, lasts.starts, strict=True)]
    else:
        return None
    if any(end <= start for start, end in zip(firsts.starts, ends, strict=True) if _are_alike(start, end)):
        return None
    # "2026-01-15 08:00-09:00" may be a stamp with a zone, and "8-9" a name. As intervals they would meet end to start.
    in_doubt = bool(as_times(texts)) or bool(_WHOLE_HOURS.fullmatch(texts[0]))
    meeting = sum(end == start for end, start in zip(ends, firsts.starts[1:], strict=False))
    if (in_doubt and 2 * meeting < len(texts)) or not _are_alike(firsts.starts[0], ends[0]):
        return None
    return Times(firsts.starts, ends, firsts.dated)


def _after_last_days(starts: list[datetime], ends: list[datetime]) -> list[datetime]:
    """A week such as 2026-01-05/2026-01-11 includes its last day, if the next begins on the day after."""
    at_midnight = all(end.hour == end.minute == 0 for end in ends)
    if at_midnight and len(ends) > 1 and all(end + DAY == start for end, start in zip(ends, starts[1:], strict=False)):
        return [end + DAY for end in ends]
    return ends


def _are_alike(first: datetime, second: datetime) -> bool:
    return (first.tzinfo is None) == (second.tzinfo is None)


def _halves(text: str) -> tuple[str, str] | None:
    """The start and the end of an interval, each with the name of the zone that follows both."""
    if match := _WHOLE_HOURS.fullmatch(text):
        return f"{match[1]}:00", f"{match[2]}:00"
    zone = ""
    if named := _ZONE_NAME.fullmatch(text):
        text = named[1]
        zone = f" {named[2]}"
    match = _BRACKETED.fullmatch(text) or _INTERVAL.fullmatch(text) or _UP_TO_A_CLOCK.fullmatch(text)
    if not match:
        return None
    start, end = (half if _ZONE_NAME.fullmatch(half) else half + zone for half in match.groups())
    return start, end


def _next_at(start: datetime, clock: datetime) -> datetime:
    """The first time after `start` at which the clock shows that."""
    end = datetime.combine(start.date(), clock.time(), start.tzinfo)
    return end if end > start else end + DAY


def _points(texts: list[str]) -> Times | None:
    bare, zones = zip(*map(_without_zone, texts), strict=True)
    stamps, problems = read_stamps([_in_full(text) for text in bare])
    if problems:
        return None
    if times := as_times(stamps):
        zoned = _in_zones(times, zones)
        return None if zoned is None else Times(zoned, None, True)
    matches = [match for stamp in stamps if (match := _ELAPSED.fullmatch(stamp))]
    if len(matches) < len(texts) or len(set(zones)) > 1:
        return None
    return Times(_past_midnights([FIRST_MIDNIGHT + _elapsed(match) for match in matches]), None, False)


def _in_full(text: str) -> str:
    """A month as its first day, and a stamp such as 202601150830 with its separators."""
    if _MONTH.fullmatch(text):
        return f"{text}-01"
    if _NAMED_MONTH.fullmatch(text):
        return f"1 {text}"
    if match := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, _ = match.groups("00")
        return f"{year}-{month}-{day} {hour}:{minute}:{second}{match[7] or ''}"
    return text


def _elapsed(match: re.Match[str]) -> timedelta:
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)


def _past_midnights(times: list[datetime]) -> list[datetime]:
    """A clock that falls back has passed midnight."""
    if max(times) > FIRST_MIDNIGHT + DAY:
        return times
    midnights = np.cumsum([False, *(later < earlier for earlier, later in pairwise(times))])
    return [time + int(passed) * DAY for time, passed in zip(times, midnights, strict=True)]


def _without_zone(text: str) -> tuple[str, str | timezone]:
    """The stamp, and the name or the offset of its zone."""
    if match := _ZONE_OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[5]), minutes=int(match[6] or 0))
        return match[1], timezone(-offset if "-" in match.groups() else offset)
    if (match := _ZONE_NAME.fullmatch(text)) and match[2] not in ("AM", "PM"):
        return match[1], match[2]
    return text, ""


def _in_zones(times: list[datetime], zones: tuple[str | timezone, ...]) -> list[datetime] | None:
    """Each with a fixed offset, so that differences are true. One unknown zone for all is as good as none."""
    known = {zone: _zone(zone) for zone in set(zones)}
    if None in known.values():
        return times if len(known) == 1 else None
    offsets = [time.replace(tzinfo=known[zone]).utcoffset() for time, zone in zip(times, zones, strict=True)]
    return [time.replace(tzinfo=timezone(offset or timedelta())) for time, offset in zip(times, offsets, strict=True)]


def _zone(name: str | timezone) -> tzinfo | None:
    if isinstance(name, timezone):
        return name
    if name in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name]))
    try:
        return ZoneInfo(_ZONE_PAIRS.get(name, name)) if "/" in name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None

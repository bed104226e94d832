"""Time stamps as people and spreadsheets write them, read into one form."""

import re
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

_CLOCK = r"(?:[ T,]+(\d{1,2})[:.](\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([AaPp][Mm])?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_CLOCK}")
_NAMED_MONTH = re.compile(
    rf"(?:(\d\d?)[- .]+([A-Za-z]{{3,9}})|([A-Za-z]{{3,9}})\.? (\d\d?))[- ,.]+(\d{{4}}|\d\d){_CLOCK}"
)
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?\s*([AaPp][Mm])?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TWO_CLOCKS = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d-\d\d:\d\d")
_WITH_ZONE = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[+-]\d\d:?\d\d)")


def read_stamps(cells: list[Any]) -> tuple[list[Any], list[tuple[int, str]]]:
    """The cells, with each stamp as ISO text, and the problems by row. Other ids stay as they are."""
    if _are_intervals(cells):
        return cells, []
    dates = [match for cell in cells if isinstance(cell, str) and (match := _YEAR_LAST.fullmatch(cell.strip()))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in dates)
    settled = day_first != any(int(match[3]) > 12 for match in dates)
    texts, problems = [], []
    for row, cell in enumerate(cells):
        try:
            texts.append(_read(cell, day_first if settled else None))
        except (ValueError, OverflowError) as error:
            texts.append(cell)
            problems.append(
                (row, f"{cell!r} {error}" if "ambiguous" in str(error) else f"{cell!r} is not a valid date")
            )
    return texts, problems


def _are_intervals(cells: list[Any]) -> bool:
    """Whether the endings of stamps such as 2026-01-15 08:00-09:00 are too many to be the offsets of one zone."""
    return (
        len({cell.strip()[-6:] for cell in cells if isinstance(cell, str) and _TWO_CLOCKS.fullmatch(cell.strip())}) > 2
    )


def _read(cell: Any, day_first: bool | None) -> Any:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[s]").item()
    if isinstance(cell, datetime):
        # A spreadsheet keeps time as a fraction of a day, which can fall a hair short of the second.
        return _text((cell + timedelta(milliseconds=500)).replace(microsecond=0))
    if isinstance(cell, date):
        return _text(datetime.combine(cell, time()))
    if isinstance(cell, time):
        return cell.isoformat("seconds" if cell.second else "minutes")
    if isinstance(cell, timedelta) or type(cell).__name__ == "Period":  # as a saved case will spell them
        cell = str(cell)
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if _WITH_ZONE.fullmatch(text):
        return _text(datetime.fromisoformat(text))
    if match := _YEAR_FIRST.fullmatch(text):
        return _stamp(*match.groups())
    if match := _YEAR_LAST.fullmatch(text):
        first, _, second, year, *clock = match.groups()
        if day_first is None and int(first) != int(second):
            raise ValueError("is ambiguous: which is the day, and which the month? Write it as year-month-day")
        return _stamp(year, *((second, first) if day_first else (first, second)), *clock)
    if (match := _NAMED_MONTH.fullmatch(text)) and (month := (match[2] or match[3])[:3].lower()) in _MONTHS:
        return _stamp(match[5], str(_MONTHS.index(month) + 1), match[1] or match[4], *match.groups()[5:])
    if match := _TIME_OF_DAY.fullmatch(text):
        return f"{_hour(match[1], match[4]):02}:{match[2]}" + (f":{match[3]}" if int(match[3] or 0) else "")
    return cell


def _hour(hour: str | None, half: str | None) -> int:
    return int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)


def _stamp(year: str, month: str, day: str, *clock: Any) -> str:
    hour, minute, second, half = clock
    midnight = datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    if _hour(hour, half) > 24 or int(minute or 0) > 59:
        raise ValueError
    return _text(midnight + timedelta(hours=_hour(hour, half), minutes=int(minute or 0), seconds=int(second or 0)))


def _text(stamp: datetime) -> str:
    return stamp.isoformat(" ", "seconds" if stamp.second else "minutes")


def as_times(ids: Any) -> list[datetime] | None:
    """The ids as times, if they all are."""
    texts = [str(cell) for cell in ids]
    if not texts or _are_intervals(texts) or not all(re.match(r"\d{4}-\d\d-\d\d \d\d:", text) for text in texts):
        return None
    try:
        times = [datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return None
    return times if len({stamp.tzinfo is None for stamp in times}) == 1 else None

"""Tables whose headings are keys such as wells.2.price, as spreadsheets save them: periods and scenarios."""

from collections.abc import Collection
from typing import Any

from oefcore.case.periods import PERIODS, Key, split_spell
from oefcore.case.settings import SETTINGS
from oefcore.elements import LAYOUTS
from oefcore.errors import CaseError, Fault
from oefcore.formats.own.sheets import TITLE_ROWS, Sheet, heading, sheet_from_rows, split_table
from oefcore.tables.columns import Column, Layout
from oefcore.tables.times import read_times

_INDEX_NAMES = ("", "index", "period", "snapshot", "time", "timestamp", "datetime", "date")
MAX_KEYS = 200_000  # columns: a profile for every load and generator of a large system


def key_of(cell: Any, plain: Collection[str]) -> str:
    """The key that a heading stands for, or an empty string. Only an id keeps its letter case."""
    text = str(cell or "").strip().strip("\ufeff\u200b")
    head, mark, spell = text.rpartition("@")
    if mark and split_spell(spelled := f"{key_of(head, plain)}@{spell.strip()}")[1] is not None:
        return spelled
    key = Key.of(text)
    if key.column and heading(key.table) in LAYOUTS:
        return ".".join(filter(None, (heading(key.table), key.element, heading(key.column))))
    return heading(cell) if heading(cell) in plain else ""


def keyed_sheet(content: str | list[list[Any]], file: str, plain: Collection[str], label: str) -> Sheet:
    """Columns by key. Other headings stay as they are. `label` is the column that names the rows."""

    def key_count(row: list[Any]) -> int:
        return sum(bool(key_of(cell, plain)) for cell in row[:100])

    rows, separator = (
        split_table(content, file, lambda top: max(map(key_count, top), default=0))
        if isinstance(content, str)
        else (content, "")
    )
    header = max(rows[:TITLE_ROWS], key=key_count, default=[])
    if not any(heading(cell) for cell in header):
        raise CaseError(Fault(file, "is empty"))
    if len(header) > MAX_KEYS:
        raise CaseError(Fault(file, f"has more than the limit of {MAX_KEYS} columns"))
    names = [key_of(cell, plain) or str(cell or "").strip() for cell in header]
    if label == "id" and label not in names and _is_index(names[0], rows[rows.index(header) + 1 :], plain):
        names[0] = label
    keys = dict.fromkeys(name for name in names if key_of(name, plain))
    layout = Layout("row", tuple(Column(key, kind="id" if key in (label, "sample") else "number") for key in keys))
    return sheet_from_rows(rows, layout, file, separator, (rows.index(header), names))


def _is_index(name: str, body: list[list[Any]], plain: Collection[str]) -> bool:
    """Whether a first column holds the periods' ids under another name, as a frame's index is saved."""
    if key_of(name, plain):
        return False
    return heading(name) in _INDEX_NAMES or bool(read_times(row[0] for row in body if row and row[0] not in ("", None)))


def periods_sheet(content: str | list[list[Any]], file: str) -> Sheet:
    sheet = keyed_sheet(content, file, [*(column.name for column in PERIODS.columns), *SETTINGS], "id")
    if "id" not in sheet.columns:
        raise CaseError(Fault(file, "the column is missing", field="id"))
    return sheet

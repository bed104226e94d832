"""A table with one scenario in each row, as spreadsheets save it."""

import contextlib
from pathlib import Path
from typing import Any

from oefcore.case.schema import LAYOUTS, SETTINGS, Column, Layout
from oefcore.errors import CaseError, Fault
from oefcore.formats.sheets import TITLE_ROWS, heading, settle_decimals, sheet_from_rows, split_table
from oefcore.formats.text import read_text


def read_scenarios(path: Path) -> list[dict[str, Any]]:
    """An empty cell changes nothing. A column that names no change is refused, since it may be a slip."""
    text = read_text(path)
    if text.guessed:
        raise CaseError(Fault(path.name, "is not Unicode, so its names are ambiguous; save it as UTF-8"))
    rows, separator = split_table(text.content, path.name, lambda top: max(map(_key_count, top), default=0))
    header = [cell for cell in max(rows[:TITLE_ROWS], key=_key_count, default=[]) if cell.strip()]
    if not header:
        raise CaseError(Fault(path.name, "is empty"))
    if unknown := [cell for cell in header if not _key(cell)]:
        message = "is not name, a load, a setting, table.column or table.id.column"
        raise CaseError([Fault(path.name, message, field=cell) for cell in unknown])
    keys = {heading(cell): _key(cell) for cell in header}
    layout = Layout("scenario", tuple(Column(name, "id" if name == "name" else "number") for name in keys))
    sheet = sheet_from_rows(rows, layout, path.name, separator)
    if faults := settle_decimals([sheet], None, "Add a decimal digit"):
        raise CaseError(faults)
    body = zip(*(sheet.columns[name] for name in keys), strict=True)
    return [{key: _value(key, cell) for key, cell in zip(keys.values(), row, strict=True) if cell} for row in body]


def _key_count(row: list[str]) -> int:
    return sum(bool(_key(cell)) for cell in row)


def _key(cell: str) -> str:
    """The scenario key that a heading stands for, or an empty string. Only an id keeps its letter case."""
    table, _, rest = cell.strip().partition(".")
    element, _, column = rest.rpartition(".")
    if rest and heading(table) in LAYOUTS:
        return ".".join(filter(None, (heading(table), element, heading(column))))
    return heading(cell) if heading(cell) in ("name", "power_load", "gas_load", *SETTINGS) else ""


def _value(key: str, cell: str) -> Any:
    with contextlib.suppress(ValueError):  # the case's own checks name a bad value
        return cell if key == "name" else float(cell)
    return cell

"""A table with one scenario in each row, as spreadsheets save it."""

import contextlib
import csv
import io
from pathlib import Path
from typing import Any

from oefcore.case.schema import LAYOUTS, SETTINGS, Column, Layout
from oefcore.errors import CaseError, Fault
from oefcore.formats.sheets import SEPARATORS, heading, settle_decimals, sheet_from_rows
from oefcore.formats.text import read_text


def read_scenarios(path: Path) -> list[dict[str, Any]]:
    """An empty cell changes nothing. A column that names no change is refused, since it may be a slip."""
    text = read_text(path)
    if text.guessed:
        raise CaseError(Fault(path.name, "is not Unicode, so its names are ambiguous; save it as UTF-8"))
    try:
        tables = {
            mark: list(csv.reader(io.StringIO(text.content), delimiter=mark, skipinitialspace=True))
            for mark in SEPARATORS
        }
    except csv.Error as error:
        raise CaseError(Fault(path.name, f"is not a readable table: {error}")) from error
    places = [(mark, at) for mark, rows in tables.items() for at in range(min(len(rows), 100))] or [(",", 0)]
    mark, at = max(
        places, key=lambda place: sum(bool(_key(cell)) for row in tables[place[0]][place[1] :][:1] for cell in row)
    )
    header = [cell for row in tables[mark][at:][:1] for cell in row if cell.strip()]
    if not header:
        raise CaseError(Fault(path.name, "is empty"))
    if unknown := [cell for cell in header if not _key(cell)]:
        message = "is not name, a load, a setting, table.column or table.id.column"
        raise CaseError([Fault(path.name, message, field=cell) for cell in unknown])
    keys = {heading(cell): _key(cell) for cell in header}
    layout = Layout("scenario", tuple(Column(name, "id" if name == "name" else "number") for name in keys))
    sheet = sheet_from_rows(tables[mark], layout, path.name, mark)
    if faults := settle_decimals([sheet], None):
        raise CaseError(
            [fault._replace(message=fault.message.partition("Set ")[0] + "Add a decimal digit") for fault in faults]
        )
    rows = zip(*(sheet.columns[name] for name in keys), strict=True)
    return [{key: _value(key, cell) for key, cell in zip(keys.values(), row, strict=True) if cell} for row in rows]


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

"""A table with one scenario in each row, as spreadsheets save it."""

import contextlib
import difflib
from pathlib import Path
from typing import Any

from oefcore.case.parsing import EMPTY_CELLS
from oefcore.case.schema import LAYOUTS, SETTINGS, Column, Layout
from oefcore.case.totals import is_total, labelled_total
from oefcore.errors import CaseError, Fault, listing
from oefcore.formats.sheets import TITLE_ROWS, heading, settle_decimals, sheet_from_rows, split_table
from oefcore.formats.text import read_text

_TYPO_LIKENESS = 0.75  # of a heading to a key, from which it is taken for a slip and not for a remark
_PLAIN_KEYS = ("name", "power_load", "gas_load", *SETTINGS)


def read_scenarios(path: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """The scenarios, and warnings. An empty cell changes nothing."""
    text, notes = read_text(path), []
    rows, separator = split_table(text.content, path.name, lambda top: max(map(_key_count, top), default=0))
    header = [cell for cell in max(rows[:TITLE_ROWS], key=_key_count, default=[]) if cell.strip()]
    if not header:
        raise CaseError(Fault(path.name, "is empty"))
    keys = {heading(cell): _key(cell) for cell in header if _key(cell)}
    unknown = [cell for cell in header if not _key(cell)]
    if slips := [cell for cell in unknown if not keys.keys() - {"name"} or _looks_like_a_key(cell)]:
        message = "is not name, a load, a setting, table.column or table.id.column"
        raise CaseError([Fault(path.name, message, field=cell) for cell in slips])
    if unknown:
        notes.append(f"{path.name}: unknown columns left out: {listing(unknown)}")
    layout = Layout("scenario", tuple(Column(name, "id" if name == "name" else "number") for name in keys))
    sheet = sheet_from_rows(rows, layout, path.name, separator)
    if faults := settle_decimals([sheet], None, "Add a decimal digit"):
        raise CaseError(faults)
    names, figures = sheet.columns.get("name", []), [sheet.columns[name] for name in keys if name != "name"]
    if text.guessed and (odd := [cell for cell in (*keys.values(), *names) if not cell.isascii()]):
        notes.append(f"{path.name}: not UTF-8, so these are read as Windows-1252: {listing(odd)}")
    totals = [row for row in labelled_total(names) if is_total(row, figures)]
    notes += [f"{path.name}: the row {names[row]!r} holds totals, and is left out" for row in totals]
    body = [row for k, row in enumerate(zip(*(sheet.columns[name] for name in keys), strict=True)) if k not in totals]
    return [
        {key: _value(key, cell) for key, cell in zip(keys.values(), row, strict=True) if _is_given(key, cell)}
        for row in body
    ], notes


def _is_given(key: str, cell: str | None) -> bool:
    return bool(cell) and (key == "name" or str(cell).lower() not in EMPTY_CELLS)


def _looks_like_a_key(cell: str) -> bool:
    """Leaving out a mistyped change would solve another study in silence."""
    columns = {column.name for layout in LAYOUTS.values() for column in layout.columns} - {"id"}
    known = [*_PLAIN_KEYS, *LAYOUTS, *columns]
    return "." in cell.strip(". ") or bool(difflib.get_close_matches(heading(cell), known, 1, _TYPO_LIKENESS))


def _key_count(row: list[str]) -> int:
    return sum(bool(_key(cell)) for cell in row)


def _key(cell: str) -> str:
    """The scenario key that a heading stands for, or an empty string. Only an id keeps its letter case."""
    table, _, rest = cell.strip().partition(".")
    element, _, column = rest.rpartition(".")
    if rest and heading(table) in LAYOUTS:
        return ".".join(filter(None, (heading(table), element, heading(column))))
    return heading(cell) if heading(cell) in _PLAIN_KEYS else ""


def _value(key: str, cell: str) -> Any:
    with contextlib.suppress(ValueError):  # the case's own checks name a bad value
        return cell if key == "name" else float(cell)
    return cell

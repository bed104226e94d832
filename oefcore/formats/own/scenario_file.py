"""A table with one scenario in each row, as spreadsheets save it."""

import contextlib
from dataclasses import fields
from pathlib import Path
from typing import Any

from oefcore.case.periods import LOADS, looks_like_a_key
from oefcore.case.settings import SETTINGS
from oefcore.errors import CaseError, Fault, listing
from oefcore.formats.own.keyed_tables import key_of, keyed_sheet
from oefcore.formats.own.sheets import heading, settle_decimals
from oefcore.formats.text import read_text
from oefcore.options import Options
from oefcore.tables.parsing import EMPTY_CELLS
from oefcore.tables.totals import is_total, labelled_total

_PLAIN_KEYS = ("name", *LOADS, *SETTINGS, *(item.name for item in fields(Options)))


def read_scenarios(path: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """The scenarios, and warnings. An empty cell changes nothing."""
    text, notes = read_text(path), []
    sheet = keyed_sheet(text.content, path.name, _PLAIN_KEYS, "name")
    keys = [name for name in sheet.columns if key_of(name, _PLAIN_KEYS)]
    unknown = [name for name in sheet.columns if name not in keys]
    if slips := [name for name in unknown if not set(keys) - {"name"} or looks_like_a_key(heading(name))]:
        message = "is not name, a load, a setting, an option, table.column or table.id.column"
        raise CaseError([Fault(path.name, message, field=name) for name in slips])
    if unknown:
        notes.append(f"{path.name}: unknown columns left out: {listing(unknown)}")
    if faults := settle_decimals([sheet], None, "Add a decimal digit"):
        raise CaseError(faults)
    names, figures = sheet.columns.get("name", []), [sheet.columns[name] for name in keys if name != "name"]
    if text.guessed and (odd := [cell for cell in (*keys, *names) if not cell.isascii()]):
        notes.append(f"{path.name}: not UTF-8, so these are read as Windows-1252: {listing(odd)}")
    totals = [row for row in labelled_total(names) if is_total(row, figures)]
    notes += [f"{path.name}: the row {names[row]!r} holds totals, and is left out" for row in totals]
    body = [row for k, row in enumerate(zip(*(sheet.columns[name] for name in keys), strict=True)) if k not in totals]
    return [
        {key: _value(key, cell) for key, cell in zip(keys, row, strict=True) if _is_given(key, cell)} for row in body
    ], notes


def _is_given(key: str, cell: str | None) -> bool:
    return bool(cell) and (key == "name" or str(cell).lower() not in EMPTY_CELLS)


def _value(key: str, cell: str) -> Any:
    with contextlib.suppress(ValueError):  # the case's own checks name a bad value
        return cell if key == "name" else float({"true": "1", "false": "0"}.get(cell.lower(), cell))
    return cell

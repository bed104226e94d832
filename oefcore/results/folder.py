"""A result's folder: summary.json, and a CSV file for each table."""

import csv
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.elements import KINDS
from oefcore.errors import CaseError, Fault
from oefcore.formats.own.figure_marks import remove_figures
from oefcore.formats.own.folder import check_format
from oefcore.formats.own.sheets import unprotect
from oefcore.formats.own.writer import check_writable, csv_text, write_folder
from oefcore.formats.text import read_text, user_path
from oefcore.results.columns import COLUMNS, OPTIONAL_COLUMNS, TABLE_FORMATS
from oefcore.tables.ids import parse_ids
from oefcore.tables.table import Table

# As the command line names them.
_PLOTS = ("comparison", "network", "grid", "progress", "weymouth", "dispatch", "commitment", "prices", "storage")
_FIGURES = (*(f"{name}.png" for name in _PLOTS), "report.html")
_ALWAYS = tuple(name for name in COLUMNS if name in KINDS and KINDS[name].usual)
_FIRST_FILES = (
    "summary.json",
    "history.csv",
    *(f"{name}.csv" for name in COLUMNS if name in KINDS and KINDS[name].format == 1),
)
_TEXT_COLUMNS = ("status", "element", "reason", "worst_outage", "carrier", "sample", "table", "limit")


def write(
    folder: str | os.PathLike[str], summary: dict[str, Any], tables: Mapping[str, Table], summary_format: int
) -> None:
    """Write the folder in the first format that holds both the summary and the tables."""
    folder, answered = user_path(folder), summary["objective"] is not None
    kept = {name: table for name, table in tables.items() if answered and (len(table) or name in (*_ALWAYS, "limits"))}
    version = max([summary_format, *(_format_of(name, table) for name, table in kept.items())])
    files = {f"{name}.csv": csv_text(table) for name, table in kept.items()}
    files["summary.json"] = json.dumps({**summary, "format": version}, indent=2, allow_nan=False) + "\n"
    earlier = _earlier_result(folder)
    check_writable(folder, files.keys() - _owned(earlier), replacing=False)
    write_folder(folder, files, {*files, *_owned(earlier)}, earlier is not None)
    if earlier and subject_of(earlier) != subject_of(summary):
        remove_figures(folder, _FIGURES, subject_of(earlier))


def _format_of(name: str, table: Table) -> int:
    optional = OPTIONAL_COLUMNS.get(name, {})
    return max(TABLE_FORMATS[name], *(optional.get(column, 1) for column in table))


def _owned(earlier: dict[str, Any] | None) -> set[str]:
    """The files that are the earlier result's. Beside one from before a table existed, that table's name
    is the user's.
    """
    if earlier is None or earlier["format"] == 1:
        return {*_FIRST_FILES, *["limits.csv"] * (earlier is None or "bound_scope" in earlier)}
    known = [name for name in COLUMNS if earlier["format"] != 2 or TABLE_FORMATS[name] <= 2]
    return {"summary.json", *(f"{name}.csv" for name in known)}


def subject_of(summary: Mapping[str, Any]) -> str:
    """What tells one solve from any other."""
    return f"{summary.get('objective')!r} in {summary.get('seconds')!r} s"


def check_result_folder(folder: Path) -> None:
    """Raise now what saving there would raise after the solve."""
    earlier = _earlier_result(folder)
    check_writable(folder, _owned(earlier), earlier is not None)
    check_writable(folder, {"limits.csv"} - _owned(earlier), replacing=False)


def _earlier_result(folder: Path) -> dict[str, Any] | None:
    try:
        summary = _read_summary(folder)
    except CaseError:
        return None
    return (
        summary
        if {"status", "format", "weymouth_gap"} <= set(summary) and not (folder / "case.toml").exists()
        else None
    )


def not_a_summary(error: Exception) -> CaseError:
    return CaseError(Fault("summary.json", f"is not a result summary: {error}"))


def _read_summary(folder: Path) -> dict[str, Any]:
    text = read_text(folder / "summary.json").content
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise not_a_summary(error) from error


def read(folder: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    folder = user_path(folder)
    summary = _read_summary(folder)
    check_format(summary.get("format"), "summary.json")
    own = _owned(summary)
    wanted = [
        name for name in COLUMNS if name in _ALWAYS or (f"{name}.csv" in own and (folder / f"{name}.csv").exists())
    ]
    tables = {
        name: _read_table(folder / f"{name}.csv", name) for name in wanted if summary.get("objective") is not None
    }
    del summary["format"]
    return summary, tables


def _read_table(path: Path, table: str) -> Table:
    outputs = KINDS[table].outputs if table in KINDS else ()
    try:
        header, *rows = (row for row in csv.reader(io.StringIO(read_text(path).content)) if row)
        cells = dict(zip(header, zip(*rows, strict=True) if rows else [()] * len(header), strict=True))
        cells = {**{output.name: ("",) * len(rows) for output in outputs if output.added_later}, **cells}
        optional = ("period", *OPTIONAL_COLUMNS.get(table, ()))
        names = dict.fromkeys(
            name for name in (optional[0], *COLUMNS[table], *optional[1:]) if name in cells or name in COLUMNS[table]
        )
        return Table({name: _column(table, name, cells[name]) for name in names})
    except (KeyError, ValueError, csv.Error) as error:
        if isinstance(error, CaseError):
            raise
        raise CaseError(
            Fault(path.name, f"is not a result table with the columns {', '.join(COLUMNS[table])}: {error}")
        ) from error


def _column(table: str, name: str, cells: tuple[str, ...]) -> Any:
    if name in _TEXT_COLUMNS or (name == "id" and table in ("limits", "contingencies")):
        return np.array([unprotect(cell) for cell in cells], str)
    if name in ("id", "generator", "period"):
        return parse_ids([unprotect(cell) for cell in cells])[0]
    return np.array([cell or "nan" for cell in cells], str).astype(float)

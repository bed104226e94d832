"""The result of a solve, and its folder."""

import csv
import io
import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.case.parsing import parse_ids
from oefcore.case.table import Table
from oefcore.errors import CaseError, Fault
from oefcore.formats.sheets import unprotect
from oefcore.formats.stamps import remove_figures
from oefcore.formats.text import read_text, user_path
from oefcore.formats.writer import check_writable, csv_text, write_folder
from oefcore.results.report import report

FORMAT = 1
COLUMNS = {
    "buses": ("id", "voltage", "angle", "price", "unserved"),
    "generators": ("id", "p", "q"),
    "branches": ("id", "p_from", "q_from", "p_to", "q_to"),
    "dc_lines": ("id", "p_from", "q_from", "p_to", "q_to"),
    "gas_nodes": ("id", "pressure", "price", "unserved"),
    "pipes": ("id", "flow", "direction", "weymouth_gap", "throttle"),
    "compressors": ("id", "flow", "ratio", "fuel", "direction"),
    "valves": ("id", "flow"),
    "regulators": ("id", "flow", "ratio", "direction"),
    "wells": ("id", "supply"),
    "gas_units": ("generator", "p", "burn", "price", "payment"),
    "history": ("seconds", "objective", "bound"),
}
_RARE_TABLES = ("dc_lines", "valves", "regulators", "history")
_FILES = ["summary.json", *(f"{name}.csv" for name in COLUMNS)]
_FIGURES = ("comparison.png", "network.png", "progress.png", "weymouth.png")  # as the command line names them
_EMPTY = {name: Table({column: np.empty(0) for column in columns}) for name, columns in COLUMNS.items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The summary's fields, and a `Table` per kind of element. Without an answer the figures are None."""

    status: str
    message: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    generation_cost: float | None = None
    gas_payment: float | None = None
    well_cost: float | None = None
    network: str | None
    pricing: str
    method: str | None
    solver: str
    seconds: float
    ac_mismatch_mva: float | None = None
    weymouth_gap: float | None = None
    extra_well_cost: float | None = None
    non_fuel_cost: float | None = None
    unserved_cost: float | None = None
    case: str = ""
    gas_unit: str = ""
    pressure_unit: str = ""
    nodes: int = 0
    timings: dict[str, float] = field(default_factory=dict)
    buses: Table = _EMPTY["buses"]
    generators: Table = _EMPTY["generators"]
    branches: Table = _EMPTY["branches"]
    dc_lines: Table = _EMPTY["dc_lines"]
    gas_nodes: Table = _EMPTY["gas_nodes"]
    pipes: Table = _EMPTY["pipes"]
    compressors: Table = _EMPTY["compressors"]
    valves: Table = _EMPTY["valves"]
    regulators: Table = _EMPTY["regulators"]
    wells: Table = _EMPTY["wells"]
    gas_units: Table = _EMPTY["gas_units"]
    history: Table = _EMPTY["history"]

    def summary(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name not in COLUMNS}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a result folder. An earlier result there is replaced; any other file of the same name stops it."""
        tables = {name: getattr(self, name) for name in COLUMNS} if self.objective is not None else {}
        files = {
            f"{name}.csv": csv_text(table) for name, table in tables.items() if len(table) or name not in _RARE_TABLES
        }
        files["summary.json"] = json.dumps({**self.summary(), "format": FORMAT}, indent=2, allow_nan=False) + "\n"
        folder = user_path(folder)
        earlier = _read_summary(folder) if _holds_a_result(folder) else None
        write_folder(folder, files, _FILES, earlier is not None)
        if earlier and subject_of(earlier) != subject_of(self.summary()):
            remove_figures(folder, _FIGURES, subject_of(earlier))

    def __repr__(self) -> str:
        return report(self.summary(), self.gas_units)


def subject_of(summary: dict[str, Any]) -> str:
    """What tells one solve from any other."""
    return f"{summary.get('objective')!r} in {summary.get('seconds')!r} s"


def check_result_folder(folder: Path) -> None:
    """Raise now what saving there would raise after the solve."""
    check_writable(folder, _FILES, _holds_a_result(folder))


def _holds_a_result(folder: Path) -> bool:
    try:
        return not (folder / "case.toml").exists() and {"status", "format", "weymouth_gap"} <= set(
            _read_summary(folder)
        )
    except CaseError:
        return False


def _read_summary(folder: Path) -> dict[str, Any]:
    text = read_text(folder / "summary.json").content
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise CaseError(Fault("summary.json", f"is not a result summary: {error}")) from error


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a folder that `Result.save` wrote."""
    folder = user_path(folder)
    summary = _read_summary(folder)
    if (version := summary.pop("format", None)) != FORMAT:
        raise CaseError(
            Fault("summary.json", f"is {version!r}, but this release reads format {FORMAT}", field="format")
        )
    wanted = [name for name in COLUMNS if name not in _RARE_TABLES or (folder / f"{name}.csv").exists()]
    tables: dict[str, Any] = {
        name: _read_table(folder / f"{name}.csv", COLUMNS[name])
        for name in wanted
        if summary.get("objective") is not None
    }
    try:
        return Result(**summary, **tables)
    except TypeError as error:
        raise CaseError(Fault("summary.json", f"is not a result summary: {error}")) from error


def _read_table(path: Path, names: tuple[str, ...]) -> Table:
    text = read_text(path).content
    try:
        rows = list(csv.DictReader(io.StringIO(text)))
        return Table(
            {
                name: parse_ids([unprotect(row[name]) for row in rows])[0]
                if name in ("id", "generator")
                else np.array([row[name] if row[name] != "" else "nan" for row in rows], str).astype(float)
                for name in names
            }
        )
    except (KeyError, ValueError, csv.Error) as error:
        raise CaseError(
            Fault(path.name, f"is not a result table with the columns {', '.join(names)}: {error}")
        ) from error

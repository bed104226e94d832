"""A sweep's folder: sweep.json says what is swept, points.json lists the points, and points/ holds their results."""

import csv
import io
import json
import os
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.case.case import Case
from oefcore.errors import CaseError, Fault
from oefcore.formats.own.figure_marks import remove_figures
from oefcore.formats.own.sheets import unprotect
from oefcore.formats.own.study_folder import TIME_LIMITS, StudyFolder, digest
from oefcore.formats.own.writer import csv_text
from oefcore.formats.text import read_text, user_path
from oefcore.options import Options
from oefcore.results.result import Result, load_result
from oefcore.studies.scenarios import LOADS, Scenario
from oefcore.studies.sweep_table import Sweep

_LIMITS_FILE = "time_limits.json"  # beside a point's result, where its limits are not those of sweep.json
_LINE_PACK_FILE = "sized_pipes.json"  # beside a point's result, if pipes given by their size could hold gas in it
_MOST_GUESSES = 4096


def _place(folder: Path, point: Scenario) -> Path:
    return folder / "points" / digest({key: float(value) if key in LOADS else value for key, value in point.items()})


def _load(folder: Path, point: Scenario) -> Result | None:
    try:
        return load_result(_place(folder, point))
    except CaseError:
        return None


class SweepFolder(StudyFolder):
    def __init__(self, folder: Path, case: Case, options: Options, points: list[Scenario]) -> None:
        super().__init__(folder, "sweep", case, options, ["sweep.csv", "points", "points.json"])
        self._limits = [getattr(options, name) for name in TIME_LIMITS]
        self._first_limits = [float(self.earlier[name]) if name in self.earlier else None for name in TIME_LIMITS]
        self._has_sized_line_pack = bool(len(case.periods) and np.isnan(case.pipes.line_pack).any())
        if not (folder / "points.json").exists() or _listed_points(folder) is not None:
            self.write("points.json", json.dumps({"points": points}, indent=1) + "\n")

    def load(self, point: Scenario) -> Result | None:
        """None also for one that a time limit cut short, if there is more time now."""
        result = _load(self.folder, point)
        if result and result.line_pack and self._predates_sized_line_pack(point):
            return None
        if (
            not result
            or result.status in ("optimal", "infeasible")
            or "time limit" not in result.message.replace("_", " ")
        ):
            return result
        try:
            had = json.loads(read_text(_place(self.folder, point) / _LIMITS_FILE).content)
        except (CaseError, ValueError):
            had = self._first_limits
        pairs = zip(TIME_LIMITS, had, self._limits, strict=False)
        longer = any(old is not None and (new is None or new > old) for name, old, new in pairs if name not in point)
        return None if longer else result

    def _predates_sized_line_pack(self, point: Scenario) -> bool:
        """Format 2 was first written by a release in which a pipe given by its size held no gas."""
        return self._has_sized_line_pack and not (_place(self.folder, point) / _LINE_PACK_FILE).exists()

    def save(self, point: Scenario, result: Result) -> None:
        place = _place(self.folder, point)
        if place.exists() and not _load(self.folder, point):  # damaged: keep it, but out of the way
            place.rename(place.with_name(f"{place.name}.damaged-{len(list(place.parent.iterdir()))}"))
        result.save(place)
        if self._has_sized_line_pack:
            self.write(f"points/{place.name}/{_LINE_PACK_FILE}", json.dumps({"hold_gas": True}))
        if self._limits != self._first_limits:
            self.write(f"points/{place.name}/{_LIMITS_FILE}", json.dumps(self._limits))

    def finish(self, finished: Sweep) -> None:
        table = csv_text(finished.table)
        if (self.folder / "sweep.csv").is_file() and (self.folder / "sweep.csv").read_bytes() != table.encode():
            remove_figures(self.folder, ["sweep.png"], "a sweep")
        self.write("sweep.csv", table)


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Read the folder of a sweep, of this release or an earlier one. A point not yet solved has the status `failed`."""
    path = user_path(folder)
    read_text(path / "sweep.json")
    points = _listed_points(path) or _points_of_table(path)
    labels: dict[str, Any] = {"network": None, "pricing": "", "method": None, "solver": "", "seconds": 0.0}
    missing = Result(status="failed", message="The folder holds no result for this point.", **labels)
    return Sweep(None, points, [_load(path, point) or missing for point in points])


def _listed_points(folder: Path) -> list[Scenario] | None:
    try:
        points = json.loads(read_text(folder / "points.json").content)["points"]
        return [dict(point) | {load: float(point[load]) for load in LOADS} for point in points]
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def _points_of_table(folder: Path) -> list[Scenario]:
    """Folders of the first release list their points only in sweep.csv, which does not say if 1 was whole, or True."""
    try:
        header, *rows = csv.reader(io.StringIO(read_text(folder / "sweep.csv").content))
        keys = [unprotect(name) for name in header[: header.index("status")]]
    except (ValueError, csv.Error) as error:
        raise CaseError(Fault("sweep.csv", f"is not the table of a sweep: {error}")) from error
    points = []
    for row in filter(None, rows):
        cells = {key: _readings(key, unprotect(cell)) for key, cell in zip(keys, row, strict=False) if cell}
        if not all(load in cells and isinstance(cells[load][0], float) for load in LOADS):
            raise CaseError(Fault("sweep.csv", "a point has no load levels"))
        guesses = [dict(zip(cells, values, strict=True)) for values in islice(product(*cells.values()), _MOST_GUESSES)]
        points.append(next((guess for guess in guesses if _place(folder, guess).is_dir()), guesses[0]))
    if not points:
        raise CaseError(Fault("sweep.csv", "has no points"))
    return points


def _readings(key: str, cell: str) -> list[Any]:
    try:
        value = float(cell)
    except ValueError:
        return [cell, *[cell == "True"] * (cell in ("True", "False"))]
    others = [int(value), *[bool(value)] * (value in (0, 1))] if value.is_integer() else []
    return [value] if key in LOADS else [*[cell] * (key == "name"), value, *others]

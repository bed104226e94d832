"""The windows of a rolled horizon on disk, so that the same call resumes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.case.case import Case
from oefcore.errors import CaseError
from oefcore.formats.own.study_folder import StudyFolder
from oefcore.formats.text import read_text
from oefcore.options import Options
from oefcore.results.assemble import Figures
from oefcore.results.contingencies import COLUMN_TYPES
from oefcore.tables.system import System

_LIMIT_TYPES = {"period": int, "table": str, "id": str, "limit": str}  # an empty list has no type of its own


class SavedWindows:
    """A file of figures for each window that has an answer."""

    def __init__(self, folder: Path, case: Case, options: Options) -> None:
        self._study = StudyFolder(folder, "windows", case, options, ["windows"])

    def save(self, name: str, figures: Figures) -> None:
        self._study.write(f"windows/{name}.json", json.dumps(vars(figures), default=lambda values: values.tolist()))

    def load(self, name: str, window: System) -> Figures | None:
        """None if the file is missing, damaged or of no use for this window."""
        try:
            saved = Figures(**json.loads(read_text(self._study.folder / f"windows/{name}.json").content))
            saved.tables = {table: _arrays(columns) for table, columns in saved.tables.items()}
            saved.costs = _arrays(saved.costs)
            saved.contingencies = {key: np.array(own, COLUMN_TYPES[key]) for key, own in saved.contingencies.items()}
            saved.limits = _arrays(saved.limits)
            saved.limits |= {key: saved.limits[key].astype(kind) for key, kind in _LIMIT_TYPES.items()}
            return None if _lacks_line_pack(saved, window) else saved
        except (CaseError, ValueError, TypeError, KeyError, AttributeError, IndexError):
            return None


def _arrays(columns: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(values) for key, values in columns.items()}


def _lacks_line_pack(saved: Figures, window: System) -> bool:
    """Format 2 was first written by a release in which a pipe given by its size held no gas."""
    pipes = window.on("pipes")
    holding = pipes.index[pipes.line_pack > 0]
    return bool(len(holding)) and not saved.tables["pipes"]["line_pack"][holding].all()

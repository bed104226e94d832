"""Loading, saving and converting cases."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from oefcore.case.case import Case, require_case
from oefcore.errors import CaseWarning
from oefcore.formats.sources import Source, read_sources
from oefcore.formats.text import user_path
from oefcore.formats.writer import write_case


def load_case(source: Source | Sequence[Source], *more: Source) -> Case:
    """Read a bundled system by name, a case folder, a workbook, a PYPOWER dict, or the files of one system.

    Whatever is left out raises a `CaseWarning` and is listed in `case.warnings`.
    """
    sources: list[Any] = [*source, *more] if isinstance(source, list | tuple) else [source, *more]
    case = read_sources(sources).finish()
    for note in case.warnings:
        warnings.warn(note, CaseWarning, stacklevel=2)
    return case


def save_case(case: Case, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a case folder. Without `overwrite`, case files already there stop it."""
    write_case(require_case(case), user_path(folder), overwrite)

"""Loading, saving and converting cases."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from oefcore.case.case import Case, require_case
from oefcore.errors import CaseWarning
from oefcore.formats.own.writer import write_case
from oefcore.formats.sources import Source, read_sources
from oefcore.formats.text import user_path


def load_case(source: Source | Sequence[Source], *more: Source, include: str | Sequence[str] = ()) -> Case:
    """Read a case. Whatever is left out raises a `CaseWarning`, and is listed in `case.warnings`.

    Args:
        source: A bundled system's name, a case folder or workbook, a PYPOWER dict, a pandapower or PyPSA network, or a
            file of MATPOWER, PSS/E, pandapower, PyPSA, matgas, MPNG, GasLib or pglib-uc.
        *more: The system's other files, in any order: a grid's costs or contingencies, a gas network, or the links
            between the two.
        include: What to read from another format beyond its dispatch: any of `"commitment"`, `"emission_cap"`,
            `"energy_limits"` and `"weights"`. A warning names each that the source has and that is not asked for.
    """
    sources: list[Any] = [*source, *more] if isinstance(source, list | tuple) else [source, *more]
    case = read_sources(sources, include).finish()
    for note in case.warnings:
        warnings.warn(note, CaseWarning, stacklevel=2)
    return case


def save_case(case: Case, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a case folder.

    Args:
        case: The system.
        folder: It is made if need be.
        overwrite: Replace the case that it holds. Without this, case files already there stop it.
    """
    write_case(require_case(case), user_path(folder), overwrite)

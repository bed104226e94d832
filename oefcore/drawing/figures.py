"""What all figures share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Array
from oefcore.errors import CaseError, require
from oefcore.formats.own.figure_marks import stamp
from oefcore.formats.own.writer import staged_file
from oefcore.formats.text import user_path
from oefcore.results.folder import subject_of
from oefcore.results.result import Result

Target = str | os.PathLike[str] | None
_STYLE = {
    "text.parse_math": False,  # users' ids stay text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 9),
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "font.size": 10,
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
    "ps.fonttype": 42,
}
_PRINT_DPI = 200
_MOST_PIXELS = 5000  # along the longer side


@contextmanager
def drawing(width: float, height: float, path: Target, subject: Result | str) -> Iterator[Any]:
    """A figure that needs no screen and leaves pyplot's state alone."""
    with require("matplotlib", "plot").rc_context(_STYLE):
        figure = require("matplotlib.figure", "plot").Figure(figsize=(width, height), dpi=110, layout="constrained")
        yield figure
        if path is not None:
            kind = Path(path).suffix[1:].lower() or "png"
            mark = stamp(subject if isinstance(subject, str) else subject_of(subject.summary()))
            with staged_file(user_path(path)) as draft:
                metadata = {"metadata": {"Comment": mark}} if kind == "png" else {}
                figure.savefig(draft, format=kind, dpi=_saved_dpi(width, height), **metadata)


def _saved_dpi(width: float, height: float) -> float:
    """Fine enough for print, unless the figure is a poster."""
    return min(_PRINT_DPI, _MOST_PIXELS / max(width, height))


def require_answer(result: Result, table: str) -> None:
    if result.objective is None:
        raise CaseError(f"a result with status {result.status} has nothing to plot")
    if not len(getattr(result, table)):
        raise CaseError(f"the result has no {table.replace('_', ' ')} to plot")


def short(name: Any, most: int = 14) -> str:
    return str(name) if len(str(name)) <= most else str(name)[: most - 1] + "…"


def label_ids(axes: Any, ids: Array, most: int = 40) -> None:
    """Name the elements along the x axis: all of them, or evenly spaced ones."""
    places = np.arange(0, len(ids), -(-len(ids) // most))
    names = [short(name) for name in ids[places]]
    axes.set_xticks(places, names, rotation=90 if sum(len(name) + 1 for name in names) > 1.5 * most else 0)
    axes.set_xlim(-0.7, len(ids) - 0.3)
    axes.grid(False, axis="x")


def ignore_noise(axes: Any) -> None:
    """Keep the y axis from magnifying the solver's rounding, where a quantity does not change."""
    low, high = axes.get_ylim()
    least = max(0.01 * max(abs(low), abs(high)), 1e-2)
    if high - low < least / 10:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)


def log_axis(axes: Any) -> None:
    """A logarithmic y axis, labelled without mathtext."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0e}")
    axes.yaxis.set_minor_formatter(lambda value, _: "")

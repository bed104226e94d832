"""Writes tables and folders: whole or not at all."""

import csv
import io
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Array
from oefcore.case.case import TABLES, Case, stated_settings
from oefcore.case.periods import PERIODS_FORMAT, column_of
from oefcore.case.settings import SETTING_FORMATS
from oefcore.elements import KINDS
from oefcore.errors import CaseError, Fault, listing
from oefcore.formats.own.sheets import protect
from oefcore.tables.columns import MAX_MAGNITUDE, Column, Layout
from oefcore.tables.table import Table

_NO_LIMIT = 10 * MAX_MAGNITUDE


def csv_text(columns: Mapping[str, Any] | Table) -> str:
    """Numbers keep every digit; NaN and open limits are empty cells; names cannot be taken for formulas."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(protect, columns))
    writer.writerows(zip(*([_cell(value) for value in _plain(columns[name])] for name in columns), strict=True))
    # Without the mark, Excel reads UTF-8 as the local code page.
    return out.getvalue() if out.getvalue().isascii() else "\ufeff" + out.getvalue()


def _plain(values: Any) -> list[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return protect(value)
    if value is None or not np.isfinite(value):
        return ""
    return str(int(value)) if value == int(value) and abs(value) < 1e19 else repr(float(value))


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if the block succeeds."""
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise CaseError(Fault(str(path), f"cannot be written: {error.strerror or error}")) from error
    finally:
        if draft.exists():
            draft.unlink()


def check_writable(folder: Path, names: Iterable[str], replacing: bool, advice: str = "") -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise CaseError(Fault(str(folder), f"cannot be written: {nearest} is not a writable folder"))
    wanted = {name.lower() for name in names}
    taken = sorted(path for path in folder.iterdir() if path.name.lower() in wanted) if nearest == folder else []
    if taken and (not replacing or any(path.is_dir() for path in taken)):
        raise CaseError(
            Fault(str(folder), f"already holds {listing([path.name for path in taken])}; choose another folder{advice}")
        )


def write_folder(
    folder: Path, files: Mapping[str, str], owned: Iterable[str], replacing: bool, advice: str = ""
) -> None:
    """Write `files`. `owned` names every file of this kind of folder: old ones go if `replacing`, or else stop it."""
    owned = list(owned)
    check_writable(folder, owned, replacing, advice)
    existed = folder.exists()
    stage = (folder if existed else folder.absolute().parent) / f".{uuid.uuid4().hex}"
    moves: list[tuple[Path, Path]] = []
    try:
        stage.mkdir(parents=True)
        for name, text in files.items():
            (stage / name).write_text(text, encoding="utf-8", newline="")
        plan = [(stage, folder)]
        if existed:
            plan = [(folder / name, stage / f"{name}.old") for name in owned if (folder / name).exists()]
            plan += [(stage / name, folder / name) for name in files]
        for source, target in plan:
            source.replace(target)
            moves.append((source, target))
    except BaseException as error:
        for source, target in reversed(moves):
            target.replace(source)
        shutil.rmtree(stage, ignore_errors=True)
        if isinstance(error, OSError):
            raise CaseError(Fault(str(folder), f"cannot be written: {error.strerror or error}")) from error
        raise
    shutil.rmtree(stage, ignore_errors=True)


def case_files(case: Case) -> dict[str, str]:
    """The text of each file of the case's folder, in the first format that can hold it."""
    settings = stated_settings(case)
    formats = [SETTING_FORMATS.get(name, 1) for name in settings]
    has_side = {"power": len(case.buses), "gas": len(case.gas_nodes)}
    files = {}
    for name, kind in KINDS.items():
        table = getattr(case, name)
        if len(table) or (kind.usual and has_side[kind.side]):
            columns = _columns_in_use(table, kind.layout)
            files[f"{name}.csv"] = csv_text(columns)
            formats += [kind.format, *(column.format for column in kind.layout.columns if column.name in columns)]
    if len(case.periods):
        files["periods.csv"] = csv_text(_open_limits_spelled_out(case.periods))
        formats += [PERIODS_FORMAT, *(column.format for name in case.periods if (column := column_of(name)))]
    stated = {"format": max(formats, default=1), **settings}
    lines = [f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in stated.items()]
    return {"case.toml": "".join(lines), **files}


def _open_limits_spelled_out(periods: Table) -> dict[str, Any]:
    """An empty cell would leave the case's own value."""
    return {
        name: np.clip(cells, -_NO_LIMIT, _NO_LIMIT) if cells.dtype.kind == "f" else cells
        for name, cells in periods.to_dict().items()
    }


def _columns_in_use(table: Table, layout: Layout) -> dict[str, Any]:
    return {
        column.name: _as_written(column, table[column.name])
        for column in layout.columns
        if not column.optional or column.name == "weymouth" or not column.is_unused(table)
    }


def _as_written(column: Column, cells: Array) -> Array:
    """An open limit is spelled out where an empty cell stands for something else."""
    if column.is_limit and column.default is not None and np.isnan(column.default):
        return np.clip(cells, -_NO_LIMIT, _NO_LIMIT)
    return cells


def write_case(case: Case, folder: Path, overwrite: bool) -> None:
    advice = "" if overwrite else ", or replace them with overwrite=True (--overwrite)"
    write_folder(folder, case_files(case), ["case.toml", *(f"{name}.csv" for name in TABLES)], overwrite, advice)

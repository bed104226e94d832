"""Turns raw columns, from files or from Python, into typed tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.errors import Fault
from oefcore.tables.columns import MAX_MAGNITUDE, MAX_ROWS, Column, Layout
from oefcore.tables.ids import id_text, parse_ids
from oefcore.tables.table import Table

_MAX_TEXT_LENGTH = 100
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
# How programs and people write an empty cell. A spreadsheet's #N/A is a failed look-up, and stays an error.
EMPTY_CELLS = {"", "nan", "n/a", "na", "n.a.", "<na>", "null", "none", "-", "\u2013", "\u2014"}


def raw_columns(source: Any, absent: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Columns from a Table, a DataFrame, a dict of columns or a list of row dicts, whose gaps `absent` fills."""
    if source is None:
        return {}
    if isinstance(source, Table | Mapping):
        return {str(name): source[name] for name in source}
    if hasattr(source, "reset_index"):
        frame = source.reset_index() if source.index.name and source.index.name not in source else source
        return {str(name): frame[name].astype(object).where(frame[name].notna(), None).tolist() for name in frame}
    rows = list(source)
    names = dict.fromkeys(name for row in rows for name in row)
    return {str(name): [row.get(name, (absent or {}).get(name)) for row in rows] for name in names}


def parse_table(raw: dict[str, Any], layout: Layout, file: str, faults: list[Fault], notes: list[str]) -> Table | None:
    """The typed table, with NaN where a cell was faulty; None where a column is missing."""
    count = max((len(cells) for cells in raw.values() if is_column(cells)), default=int(bool(raw)))
    if count > MAX_ROWS:
        faults.append(Fault(file, f"over {MAX_ROWS} rows"))
        return None
    missing = [column.name for column in layout.columns if column.default is None and column.name not in raw]
    if count and missing:
        faults.extend(Fault(file, "the column is missing", field=name) for name in missing)
        return None
    known = {column.name for column in layout.columns}
    if unknown := [name for name in raw if name not in known]:
        notes.append(f"{file}: unknown columns left out: {', '.join(unknown)}")
    columns: dict[str, Array] = {}
    for column in layout.columns:
        cells = raw.get(column.name, column.absent)
        if cells is None or np.isscalar(cells):
            cells = np.full(count, np.nan if cells is None else cells)
        columns[column.name], problems = _parse_column(cells, column)
        if column.implied:
            given = columns[column.name]
            columns[column.name] = np.where(np.isnan(given), column.implied(columns), given)
        keys = columns[layout.key]
        faults.extend(Fault(file, text, element_name(layout, keys, row), column.name) for row, text in problems)
    return Table(columns)


def element_name(layout: Layout, keys: Array, row: int) -> str:
    return f"{layout.element} {keys[row]}" if str(keys[row]) else f"row {row + 1}"


def _parse_column(cells: Any, column: Column) -> tuple[Array, list[tuple[int, str]]]:
    """The typed values, and what is wrong with which row."""
    if column.kind == "id":
        return parse_ids(cells)
    if column.kind == "text":
        return _texts(cells)
    return _numbers(cells, column)


def _texts(cells: Any) -> tuple[Array, list[tuple[int, str]]]:
    texts = ["" if text.lower() in EMPTY_CELLS else text for text in map(id_text, cells)]
    problems = [
        (row, f"must be one printable line of at most {_MAX_TEXT_LENGTH} characters")
        for row, text in enumerate(texts)
        if len(text) > _MAX_TEXT_LENGTH or not text.replace("\xa0", " ").isprintable()
    ]
    return np.array([text[:_MAX_TEXT_LENGTH] for text in texts], str), problems


def _numbers(cells: Any, column: Column) -> tuple[Array, list[tuple[int, str]]]:
    problems: list[tuple[int, str]] = []
    if isinstance(cells, np.ndarray) and cells.ndim == 1 and cells.dtype.kind in "bif":
        values = cells.astype(float)
    else:
        values = _read_cells(list(cells), column, problems)
    empty = np.isnan(values)
    empty[[row for row, _ in problems]] = False
    if column.default is None:
        problems += [(row, "is empty; a number is needed") for row in np.flatnonzero(empty).tolist()]
    else:
        values[empty] = column.default
    if column.kind == "flag":
        wrong = ~np.isin(values, (0, 1)) & ~np.isnan(values)
        problems += [(row, f"must be 0 or 1, not {values[row]:g}") for row in np.flatnonzero(wrong).tolist()]
        return values == 1, problems
    huge = np.abs(values) > MAX_MAGNITUDE
    if column.is_limit:
        unlimited = huge & (values < 0 if column.name.endswith("_min") else values > 0)
        values[unlimited] *= np.inf
        huge &= ~unlimited
    problems += [
        (row, f"must be finite and within ±1e15, not {values[row]:g}") for row in np.flatnonzero(huge).tolist()
    ]
    values[huge] = np.nan
    return values, problems


def _read_cells(cells: list[Any], column: Column, problems: list[tuple[int, str]]) -> Floats:
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            if isinstance(cell, str):
                if (text := cell.strip().lower()) in EMPTY_CELLS:
                    continue
                cell = (
                    _FLAGS[text]
                    if text in _FLAGS and (column.kind == "flag" or column.name.endswith((".in_service", ".open")))
                    else float(text)
                )
                if cell != cell or "_" in text:
                    raise ValueError
            values[row] = np.nan if cell is None else float(cell)
        except (ValueError, TypeError, OverflowError):
            problems.append((row, f"{str(cells[row])[:40]!r} is not a number"))
    return values


def is_column(cells: Any) -> bool:
    """As against one value for all rows."""
    return cells is not None and not np.isscalar(cells)

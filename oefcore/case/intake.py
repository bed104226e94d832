"""From tables as users hand them over to equally long raw columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.elements import LAYOUTS
from oefcore.errors import CaseError, Fault
from oefcore.tables.alignment import aligned, is_series
from oefcore.tables.columns import Layout
from oefcore.tables.ids import id_text, parse_ids
from oefcore.tables.parsing import is_column, raw_columns
from oefcore.tables.totals import is_total, labelled_total

Raw = dict[str, Any]


def take_in(source: Any, layout: Layout, file: str, faults: list[Fault]) -> Raw | None:
    try:
        raw = raw_columns(source, {column.name: column.absent for column in layout.columns})
        raw = _in_id_order(raw, layout, file)
        lengths = {len(cells) for cells in raw.values() if is_column(cells)}
    except (TypeError, AttributeError):
        faults.append(Fault(file, "expected a dict of columns, a list of row dicts or a DataFrame"))
        return None
    except CaseError as error:
        faults.extend(error.faults)
        return None
    if len(lengths) > 1:
        faults.append(Fault(file, "columns differ in length"))
        return None
    return raw


def _in_id_order(raw: Raw, layout: Layout, file: str) -> Raw:
    """A Series goes by its index, unless that is the index of the ids' own Series."""
    keys: Any = raw.get(layout.key)
    for name, cells in raw.items():
        labelled = isinstance(cells, Mapping) or is_series(cells)
        if (
            labelled
            and is_column(keys)
            and not (is_series(keys) and is_series(cells) and keys.index.equals(cells.index))
        ):
            ids = parse_ids(keys)[0]
            rows, values = aligned(cells, ids, np.arange(len(ids)), file, name)
            raw[name] = np.full(len(ids), None)
            raw[name][rows] = values
    return raw


def drop_totals(tables: dict[str, Raw], files: Mapping[str, str], notes: list[str]) -> None:
    """A row named Total is an element only if something hangs on it, or it on something, or its figures are its own."""
    for name, raw in tables.items():
        layout = LAYOUTS[name]
        keys = raw.get(layout.key)
        for row in reversed(labelled_total(keys) if is_column(keys) else []):
            columns = {key: list(cells) for key, cells in raw.items() if is_column(cells)}
            label = id_text(columns[layout.key][row])
            own = [columns[c.name][row] for c in layout.columns if c.refers_to and c.name in columns]
            attached = any(_is_named(tables, c.refers_to, cell) for c in layout.columns if c.refers_to for cell in own)
            figures = [cells for key, cells in columns.items() if key != layout.key]
            if not attached and not _is_referred_to(tables, name, label) and is_total(row, figures):
                raw.update({key: cells[:row] + cells[row + 1 :] for key, cells in columns.items()})
                notes.append(f"{files[name]}: the row {label!r} holds totals, and is left out")


def _texts(cells: Any) -> set[str]:
    return set(map(id_text, cells if is_column(cells) else [cells]))


def _is_named(tables: dict[str, Raw], table: str, cell: Any) -> bool:
    return id_text(cell) in _texts(tables.get(table, {}).get("id")) - {""}


def _is_referred_to(tables: dict[str, Raw], table: str, label: str) -> bool:
    return any(
        label in _texts(raw.get(column.name))
        for name, raw in tables.items()
        for column in LAYOUTS[name].columns
        if column.refers_to == table
    )

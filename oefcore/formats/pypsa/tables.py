"""From columns by snapshot and element to a case's tables, and the columns of its periods."""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Array
from oefcore.formats.pypsa.component import Component

_NO_LIMIT = 1e14  # a period's cell must be finite

Columns = dict[str, Any]  # each one value, a value by element, or a value by snapshot and element


class Part(NamedTuple):
    """The rows that one of PyPSA's tables adds to one of ours."""

    element: str
    columns: Columns


def rows_of(component: Component, columns: Columns, **buses: str) -> Part:
    """With each element's name and state. `buses` gives PyPSA's attribute for each of our columns that names a bus."""
    ends = {own: component.texts(attribute) for own, attribute in buses.items()}
    return Part(component.element, {"id": component.names, "in_service": component.active, **ends, **columns})


def join(table: str, parts: list[Part], snapshots: int) -> tuple[dict[str, Array], dict[str, Array]]:
    """The table as it is in the first snapshot, and a column of the periods for each value that varies."""
    ids = _distinct_ids(parts)
    columns = {"id": ids}
    by_period = {}
    for name in parts[0].columns:
        if name == "id":
            continue
        given = [np.atleast_2d(part.columns[name]) for part in parts]
        height = snapshots if any(len(values) > 1 for values in given) else 1
        shapes = [(height, len(part.columns["id"])) for part in parts]
        values = np.hstack([np.broadcast_to(*pair) for pair in zip(given, shapes, strict=True)])
        columns[name] = values[0]
        for row in _varying(values):
            by_period[f"{table}.{ids[row]}.{name}"] = np.clip(values[:, row].astype(float), -_NO_LIMIT, _NO_LIMIT)
    return columns, by_period


def _distinct_ids(parts: list[Part]) -> Array:
    """A line and a transformer may share a name. The later parts then take their kind as a prefix."""
    names = [name for part in parts for name in part.columns["id"]]
    if len(set(names)) < len(names):
        prefixed = [f"{part.element} {name}" for part in parts[1:] for name in part.columns["id"]]
        names = [*parts[0].columns["id"], *prefixed]
    return np.array(names, object)


def _varying(values: Array) -> list[int]:
    if values.dtype.kind not in "fb":
        return []
    same = (values == values[0]) | (np.isnan(values) & np.isnan(values[0]))
    return np.flatnonzero(~same.all(axis=0)).tolist()

"""Other systems made from one: some of its periods, or its pipes held steady."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.case.topology import connect
from oefcore.elements import KINDS
from oefcore.elements.budgets import has_budgets
from oefcore.tables.system import System
from oefcore.tables.table import Table


def span_of(
    system: System,
    first: int,
    end: int,
    changes: Mapping[str, Mapping[str, Any]] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> System:
    """The periods from `first` up to `end`.

    `changes` gives columns by table, with a value for each element. `settings` replace those of the same names.
    """
    count, tables, rows = end - first, {}, {}
    for name, table in system.tables.items():
        size = system.count(name)
        columns = {key: table[key][first * size : end * size] for key in table}
        tables[name] = Table(
            columns | {key: np.tile(values, count) for key, values in (changes or {}).get(name, {}).items()}
        )
    for (name, key), targets in system.rows.items():
        column, size = system.layouts[name].column(key), system.count(name)
        assert column
        rows[name, key] = targets[first * size : end * size] - first * system.count(column.refers_to)
    return connect(system.name, tables, {**system.settings, **(settings or {})}, rows, system.timeline.span(first, end))


def without_line_pack(system: System) -> System:
    if not system.pipes.line_pack.any():
        return system
    return span_of(system, 0, len(system.hours), {"pipes": {"line_pack": np.zeros(system.count("pipes"))}})


def ties_periods(system: System) -> bool:
    return has_budgets(system) or any(
        (kind.stores(system.tables[name]) & system.active[name]).any() for name, kind in KINDS.items() if kind.stores
    )

"""Which elements are in service, and how they hang together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Flags, Indices, joined
from oefcore.case.stranded import find_trips
from oefcore.elements import KINDS, LAYOUTS, LINK_TABLES
from oefcore.graphs import components
from oefcore.tables.system import References, System
from oefcore.tables.table import Table
from oefcore.tables.timeline import Timeline


def connect(
    name: str,
    tables: Mapping[str, Table],
    settings: Mapping[str, Any],
    rows: References,
    timeline: Timeline,
) -> System:
    """`tables` and `rows` cover all periods."""
    active = _in_service(tables, rows, {})
    trips = find_trips(tables, rows, active, len(timeline), holds_gas=timeline.ids is not None)
    if any(flags.any() for flags in trips):
        tripped = {"generators": trips.without_load | trips.without_gas, "wells": trips.shut_in}
        active = _in_service(tables, rows, tripped)

    def ends(names: tuple[str, ...], column: str) -> Indices:
        return joined([rows[name, column][active[name]] for name in names], np.int32)

    lines = ("branches", "dc_lines")
    joint = components(len(tables["buses"]), ends(lines, "from_bus"), ends(lines, "to_bus"))
    dead = active["buses"] & ~np.isin(joint, joint[_source_buses(tables, rows, active)])
    for table in lines:
        active[table] &= ~dead[rows[table, "from_bus"]]
    island = joint
    if active["dc_lines"].any() or dead.any():
        island = components(len(joint), ends(lines[:1], "from_bus"), ends(lines[:1], "to_bus"))
    arcs = ("pipes", *LINK_TABLES)
    earlier, later = _through_time(tables, rows, active, timeline)
    market = components(
        len(tables["gas_nodes"]), np.append(ends(arcs, "from_node"), earlier), np.append(ends(arcs, "to_node"), later)
    )
    return System(name, LAYOUTS, tables, settings, timeline, rows, active, island, dead, market, trips)


def _in_service(tables: Mapping[str, Table], rows: References, tripped: Mapping[str, Flags]) -> dict[str, Flags]:
    active: dict[str, Flags] = {}
    for name, layout in LAYOUTS.items():
        table = tables[name]
        flags = ~tripped[name] if name in tripped else np.ones(len(table), bool)
        for column in layout.columns:
            if column.refers_to:
                flags &= active[column.refers_to][rows[name, column.name]]
            elif column.name in ("in_service", "open"):
                flags &= table[column.name]
        active[name] = flags
    # A unit without its gas cannot run, and must not fall back on its own cost curve.
    active["generators"][rows["gas_units", "generator"][~active["gas_units"]]] = False
    active["cost_points"] &= active["generators"][rows["cost_points", "generator"]]
    return active


def _source_buses(tables: Mapping[str, Table], rows: References, active: Mapping[str, Flags]) -> Indices:
    buses = tables["buses"]
    found = [np.flatnonzero(active["buses"] & ((buses.p_demand < 0) | (buses.g_shunt < 0)))]
    for name, kind in KINDS.items():
        if kind.is_source:
            found.append(rows[name, "bus"][active[name] & kind.is_source(tables[name])])
    return joined(found, np.int64)


def _through_time(
    tables: Mapping[str, Table], rows: References, active: Mapping[str, Flags], timeline: Timeline
) -> tuple[Indices, Indices]:
    """Pairs of gas nodes in different periods that one store or pipe ties together."""
    earlier, later = [], []
    for name, kind in KINDS.items():
        if kind.side == "gas" and kind.stores and len(timeline) > 1:
            on = np.flatnonzero(active[name] & kind.stores(tables[name]))
            column = next(column.name for column in kind.layout.columns if column.refers_to)
            count = max(len(tables[name]) // len(timeline), 1)
            period, element = np.divmod(on, count)
            _, first, strand = np.unique(
                timeline.sequence[period] * count + element, return_index=True, return_inverse=True
            )
            earlier.append(rows[name, column][on[first[strand]]])
            later.append(rows[name, column][on])
    return joined(earlier, np.int32), joined(later, np.int32)

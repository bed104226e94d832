"""Which elements are in service, and how they hang together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from oefcore.arrays import Flags, Indices
from oefcore.case.schema import LAYOUTS, LINK_TABLES
from oefcore.case.table import Table
from oefcore.case.validation import References


def components(count: int, start: Indices, end: Indices) -> Indices:
    """Label each vertex with the lowest vertex connected to it."""
    label = connected_components(csr_array((np.ones(len(start)), (start, end)), shape=(count, count)), directed=False)[
        1
    ]
    return np.unique(label, return_index=True)[1][label]


@dataclass(frozen=True, eq=False)
class Topology:
    rows: References  # (table, column) -> the row that each reference names
    active: dict[str, Flags]  # in service, and so is all that it hangs on
    island: Indices  # by bus: the first bus of its AC island
    market: Indices  # by gas node: the first node of its network


def find_topology(tables: Mapping[str, Table], rows: References) -> Topology:
    active: dict[str, Flags] = {}
    for name, layout in LAYOUTS.items():
        table = tables[name]
        flags = np.ones(len(table), bool)
        for column in layout.columns:
            if column.refers_to:
                flags &= active[column.refers_to][rows[name, column.name]]
            elif column.name in ("in_service", "open"):
                flags &= table[column.name]
        active[name] = flags
    # A unit without its gas cannot run, and must not fall back on its own cost curve.
    active["generators"][rows["gas_units", "generator"][~active["gas_units"]]] = False
    active["cost_points"] &= active["generators"][rows["cost_points", "generator"]]

    def ends(names: tuple[str, ...], column: str) -> Indices:
        return np.concatenate([rows[name, column][active[name]] for name in names])

    arcs = ("pipes", *LINK_TABLES)
    island = components(len(tables["buses"]), ends(("branches",), "from_bus"), ends(("branches",), "to_bus"))
    market = components(len(tables["gas_nodes"]), ends(arcs, "from_node"), ends(arcs, "to_node"))
    return Topology(rows, active, island, market)

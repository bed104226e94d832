"""Elements that must run, but that an outage has cut off. They trip, as their protection would make them."""

from collections.abc import Mapping

import numpy as np

from oefcore.arrays import Flags, Indices, joined
from oefcore.elements import KINDS, LINK_TABLES
from oefcore.graphs import components
from oefcore.tables.system import References, Trips
from oefcore.tables.table import Table


def find_trips(
    tables: Mapping[str, Table], rows: References, active: Mapping[str, Flags], periods: int, holds_gas: bool
) -> Trips:
    """Cut off means that the period has load, or gas, but none in the element's own part of the network.

    Only connections count, not their limits or directions. With `holds_gas`, line pack is a source and a sink.
    """
    network = _Connections(tables, rows, active, periods)
    generators = tables["generators"]
    must_run = active["generators"] & (generators.p_min > 0) & (~generators.committable | generators.must_run)
    without_load = must_run & network.far_from_load()[rows["generators", "bus"]]

    buffers = network.gas_buffers(holds_gas)
    burner = rows["gas_units", "generator"]
    unsupplied = network.far_from_supply(buffers)[rows["gas_units", "node"]]
    without_gas = np.zeros_like(must_run)
    without_gas[burner[active["gas_units"] & unsupplied]] = True
    without_gas &= must_run & ~without_load

    burning = active["gas_units"] & ~(without_load | without_gas)[burner]
    must_flow = active["wells"] & (tables["wells"].supply_min > 0)
    shut_in = must_flow & network.far_from_gas_demand(buffers, burning)[rows["wells", "node"]]
    return Trips(without_load, without_gas, shut_in)


class _Connections:
    """The networks in service, with each period apart."""

    def __init__(self, tables: Mapping[str, Table], rows: References, active: Mapping[str, Flags], periods: int):
        self._tables = tables
        self._rows = rows
        self._active = active
        self._periods = periods
        self._grid_parts = self._parts("buses", ("branches", "dc_lines"), "bus")
        self._gas_parts = self._parts("gas_nodes", ("pipes", *LINK_TABLES), "node")

    def far_from_load(self) -> Flags:
        """By bus."""
        buses = self._tables["buses"]
        loads = [
            np.flatnonzero(self._active["buses"] & ((buses.p_demand > 0) | (buses.g_shunt > 0))),
            self._places("generators", "bus", self._tables["generators"].p_min < 0),
            *self._places_of_others("bus", but=("generators",)),
        ]
        return self._far_from(loads, self._grid_parts)

    def gas_buffers(self, holds_gas: bool) -> list[Indices]:
        """The nodes of stores, and of whatever else may give or take gas."""
        buffers = self._places_of_others("node", but=("wells", "gas_units"))
        if holds_gas:
            has_line_pack = KINDS["pipes"].stores
            assert has_line_pack
            buffers.append(self._places("pipes", "from_node", has_line_pack(self._tables["pipes"])))
        return buffers

    def far_from_supply(self, buffers: list[Indices]) -> Flags:
        """By gas node."""
        injections = np.flatnonzero(self._active["gas_nodes"] & (self._tables["gas_nodes"].demand < 0))
        wells = self._places("wells", "node", self._tables["wells"].supply_max > 0)
        return self._far_from([injections, wells, *buffers], self._gas_parts)

    def far_from_gas_demand(self, buffers: list[Indices], burning: Flags) -> Flags:
        """By gas node. `burning` are the gas-fired units that still run."""
        demands = np.flatnonzero(self._active["gas_nodes"] & (self._tables["gas_nodes"].demand > 0))
        buyers = self._places("wells", "node", self._tables["wells"].supply_min < 0)
        return self._far_from([demands, buyers, self._places("gas_units", "node", burning), *buffers], self._gas_parts)

    def _far_from(self, places: list[Indices], parts: Indices) -> Flags:
        targets = joined(places, np.int64)
        reached = np.zeros(len(parts), bool)
        reached[parts[targets]] = True
        by_period = reached[parts].reshape(self._periods, -1)
        return (~by_period & by_period.any(axis=1, keepdims=True)).ravel()

    def _parts(self, vertices: str, arcs: tuple[str, ...], end: str) -> Indices:
        starts = joined([self._places(table, f"from_{end}") for table in arcs], np.int32)
        ends = joined([self._places(table, f"to_{end}") for table in arcs], np.int32)
        return components(len(self._tables[vertices]), starts, ends)

    def _places(self, table: str, column: str, chosen: Flags | bool = True) -> Indices:
        return self._rows[table, column][self._active[table] & chosen]

    def _places_of_others(self, column: str, but: tuple[str, ...]) -> list[Indices]:
        return [self._places(table, column) for table in KINDS if table not in but and (table, column) in self._rows]

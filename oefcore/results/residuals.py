"""Balances and flow laws, evaluated on a result's tables alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Floats, largest, sum_at
from oefcore.case.case import Case, weymouth_constants
from oefcore.case.schema import LINK_TABLES
from oefcore.models.ac_physics import BranchData, Complexes, branch_powers, outflows, sum_at_buses

Tables = Mapping[str, Any]


def branch_data(case: Case) -> BranchData:
    table, rows = case.branches, case._topology.rows
    ends = rows["branches", "from_bus"], rows["branches", "to_bus"]
    return BranchData(*ends, table.r + 1j * table.x, table.b, table.tap * np.exp(1j * np.radians(table.shift)))


def voltages(case: Case, tables: Tables) -> Complexes:
    buses = tables["buses"]
    return np.where(case._topology.active["buses"], buses["voltage"] * np.exp(1j * np.radians(buses["angle"])), 0.0)


def stated_powers(table: Any) -> tuple[Complexes, Complexes]:
    return table["p_from"] + 1j * table["q_from"], table["p_to"] + 1j * table["q_to"]


def ac_powers(case: Case, tables: Tables) -> tuple[Complexes, Complexes]:
    """What the reported voltages drive into each branch, in MVA."""
    stated = stated_powers(tables["branches"])[1] / case.base_mva
    into_from, into_to = branch_powers(branch_data(case), voltages(case, tables), stated)
    scale = case.base_mva * case._topology.active["branches"]
    return into_from * scale, into_to * scale


def bus_imbalance(case: Case, tables: Tables, into_from: Complexes, into_to: Complexes) -> Complexes:
    buses, rows, count = case.buses, case._topology.rows, len(case.buses)
    net = sum_at_buses(rows["generators", "bus"], tables["generators"]["p"] + 1j * tables["generators"]["q"], count)
    for end, power in zip(("from_bus", "to_bus"), stated_powers(tables["dc_lines"]), strict=True):
        net -= sum_at_buses(rows["dc_lines", end], power, count)
    served = 1 - tables["buses"]["unserved"] / np.where(buses.p_demand > 0, buses.p_demand, np.inf)
    net -= served * (buses.p_demand + 1j * buses.q_demand)
    net -= (buses.g_shunt - 1j * buses.b_shunt) * np.abs(voltages(case, tables)) ** 2
    return (net - outflows(branch_data(case), into_from, into_to, count)) * case._topology.active["buses"]


def ac_mismatch(case: Case, tables: Tables) -> float:
    return float(np.abs(bus_imbalance(case, tables, *ac_powers(case, tables))).max(initial=0.0))


def end_pressures(case: Case, tables: Tables, name: str) -> tuple[Floats, Floats]:
    pressure, rows = tables["gas_nodes"]["pressure"], case._topology.rows
    return pressure[rows[name, "from_node"]], pressure[rows[name, "to_node"]]


def highest_pressure(case: Case, tables: Tables) -> float:
    return largest(case.gas_nodes.pressure_max, largest(tables["gas_nodes"]["pressure"], 1.0))


def weymouth_gaps(case: Case, tables: Tables) -> Floats:
    (inlet, outlet), flow = end_pressures(case, tables, "pipes"), tables["pipes"]["flow"]
    error = inlet**2 - outlet**2 - flow * np.abs(flow) / weymouth_constants(case) ** 2
    return np.where(case._topology.active["pipes"], np.abs(error), 0.0) / highest_pressure(case, tables) ** 2


def node_imbalance(case: Case, tables: Tables) -> Floats:
    rows, count = case._topology.rows, len(case.gas_nodes)
    net = sum_at(rows["wells", "node"], tables["wells"]["supply"], count)
    net += tables["gas_nodes"]["unserved"] - case.gas_nodes.demand
    net -= sum_at(rows["gas_units", "node"], tables["gas_units"]["burn"], count)
    for name in ("pipes", *LINK_TABLES):
        flow, start, end = tables[name]["flow"], rows[name, "from_node"], rows[name, "to_node"]
        net += sum_at(end, flow, count) - sum_at(start, flow, count)
        if name == "compressors":
            net -= sum_at(np.where(flow < 0, start, end), tables[name]["fuel"], count)
    return net * case._topology.active["gas_nodes"]

"""Balances and flow laws, evaluated on a result's tables alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Floats, largest, sum_at
from oefcore.elements import LINK_TABLES
from oefcore.elements.pipes import initial_line_pack, weymouth_constants
from oefcore.formulations.grid.ac_physics import BranchData, Complexes, branch_powers, outflows, sum_at_buses
from oefcore.tables.system import Rows, System

Tables = Mapping[str, Any]


def branch_data(system: System) -> BranchData:
    table, rows = system.branches, system.rows
    ends = rows["branches", "from_bus"], rows["branches", "to_bus"]
    return BranchData(*ends, table.r + 1j * table.x, table.b, table.tap * np.exp(1j * np.radians(table.shift)))


def voltages(system: System, tables: Tables) -> Complexes:
    buses = tables["buses"]
    return np.where(system.active["buses"], buses["voltage"] * np.exp(1j * np.radians(buses["angle"])), 0.0)


def stated_powers(table: Any) -> tuple[Complexes, Complexes]:
    return table["p_from"] + 1j * table["q_from"], table["p_to"] + 1j * table["q_to"]


def ac_powers(system: System, tables: Tables) -> tuple[Complexes, Complexes]:
    """What the reported voltages drive into each branch, in MVA."""
    stated = stated_powers(tables["branches"])[1] / system.base_mva
    into_from, into_to = branch_powers(branch_data(system), voltages(system, tables), stated)
    scale = system.base_mva * system.active["branches"]
    return into_from * scale, into_to * scale


def bus_imbalance(system: System, tables: Tables, into_from: Complexes, into_to: Complexes) -> Complexes:
    buses, rows, count = system.buses, system.rows, len(system.buses)
    net = sum_at_buses(rows["generators", "bus"], tables["generators"]["p"] + 1j * tables["generators"]["q"], count)
    for end, power in zip(("from_bus", "to_bus"), stated_powers(tables["dc_lines"]), strict=True):
        net -= sum_at_buses(rows["dc_lines", end], power, count)
    batteries = tables["batteries"]
    net += sum_at(rows["batteries", "bus"], batteries["discharge"] - batteries["charge"], count)
    net -= sum_at(rows["electrolysers", "bus"], tables["electrolysers"]["p"], count)
    served = 1 - tables["buses"]["unserved"] / np.where(buses.p_demand > 0, buses.p_demand, np.inf)
    net -= served * (buses.p_demand + 1j * buses.q_demand * ~system.dead)
    net -= (buses.g_shunt - 1j * buses.b_shunt) * np.abs(voltages(system, tables)) ** 2
    return (net - outflows(branch_data(system), into_from, into_to, count)) * system.active["buses"]


def ac_mismatch(system: System, tables: Tables) -> float:
    return float(np.abs(bus_imbalance(system, tables, *ac_powers(system, tables))).max(initial=0.0))


def dc_flow_misses(system: System, tables: Tables) -> Floats:
    """By branch, in MW. One without reactance counts as having a little."""
    table, data, flows = system.branches, branch_data(system), tables["branches"]
    across = tables["buses"]["angle"][data.start] - tables["buses"]["angle"][data.end] - table.shift
    miss = np.radians(across - np.degrees(flows["p_from"] / system.base_mva * table.x * table.tap))
    miss = np.abs((miss + np.pi) % (2 * np.pi) - np.pi) / np.maximum(np.abs(table.x * table.tap), 1e-3)
    return np.maximum(miss * system.base_mva, np.abs(flows["p_from"] + flows["p_to"]))


def dc_line_losses(system: System, lines: Any) -> Floats:
    """A share of what is sent, which backwards is more than arrives at the from end."""
    share = system.dc_lines.loss_fraction
    return system.dc_lines.loss_fixed + share * np.maximum(lines["p_from"], -lines["p_from"] / (1 - share))


def before(system: System, table: str, values: Floats, initial: Floats) -> Floats:
    """By row: the value in the element's last period in service before it, its `initial` one, or else
    its last of all.
    """
    rows, earlier = system.on(table), values.copy()
    chain, start = rows.chain(), initial[rows.index]
    earlier[rows.index] = np.where(chain.first & ~np.isnan(start), start, values[rows.index][chain.previous])
    return earlier


def line_pack(system: System, tables: Tables) -> tuple[Floats, Floats]:
    """The gas in each pipe, and that before its first period; NaN where that is cyclic."""
    held = system.pipes.line_pack * np.add(*end_pressures(system, tables, "pipes")) / 2
    initial = initial_line_pack(Rows(system, "pipes", np.arange(len(held))))
    return np.where(system.active["pipes"], held, 0.0), initial


def packing(system: System, tables: Tables, rolled: bool = False) -> Floats:
    """By which each pipe's gas grows in an hour. A `rolled` horizon chose its cyclic pipes' start, and so states it."""
    (held, initial), hours = line_pack(system, tables), system.hours[system.period_of("pipes")]
    if rolled:
        initial = np.where(np.isnan(initial), held - tables["pipes"]["packing"] * hours, initial)
    return (held - before(system, "pipes", held, initial)) / hours


def end_pressures(system: System, tables: Tables, name: str) -> tuple[Floats, Floats]:
    pressure, rows = tables["gas_nodes"]["pressure"], system.rows
    return pressure[rows[name, "from_node"]], pressure[rows[name, "to_node"]]


def highest_pressure(system: System, tables: Tables) -> float:
    return largest(system.gas_nodes.pressure_max, largest(tables["gas_nodes"]["pressure"], 1.0))


def weymouth_gaps(system: System, tables: Tables) -> Floats:
    (inlet, outlet), flow = end_pressures(system, tables, "pipes"), tables["pipes"]["flow"]
    error = inlet**2 - outlet**2 - flow * np.abs(flow) / weymouth_constants(system) ** 2
    return np.where(system.active["pipes"], np.abs(error), 0.0) / highest_pressure(system, tables) ** 2


def node_imbalance(system: System, tables: Tables, rolled: bool) -> Floats:
    rows, count = system.rows, len(system.gas_nodes)
    net = sum_at(rows["wells", "node"], tables["wells"]["supply"], count)
    net += tables["gas_nodes"]["unserved"] - system.gas_nodes.demand
    net -= sum_at(rows["gas_units", "node"], tables["gas_units"]["burn"], count)
    net += sum_at(rows["electrolysers", "node"], tables["electrolysers"]["gas"], count)
    net += sum_at(
        rows["gas_stores", "node"], tables["gas_stores"]["withdrawal"] - tables["gas_stores"]["injection"], count
    )
    if system.pipes.line_pack.any():
        gained = packing(system, tables, rolled)
        net -= sum(sum_at(rows["pipes", end], gained / 2, count) for end in ("from_node", "to_node"))
    for name in ("pipes", *LINK_TABLES):
        flow, start, end = tables[name]["flow"], rows[name, "from_node"], rows[name, "to_node"]
        net += sum_at(end, flow, count) - sum_at(start, flow, count)
        if name == "compressors":
            net -= sum_at(np.where(flow < 0, start, end), tables[name]["fuel"], count)
    return net * system.active["gas_nodes"]

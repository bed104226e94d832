"""The violations of a result, by element, from its tables alone."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.case import Case
from oefcore.case.schema import LAYOUTS, LINK_TABLES
from oefcore.case.table import Table
from oefcore.errors import CaseError
from oefcore.results import residuals
from oefcore.results.residuals import Tables
from oefcore.results.result import COLUMNS, Result


class _Rule(NamedTuple):
    table: str
    name: str
    excess: Floats  # by row; positive where broken
    unit: str
    allowed: float


def check(case: Case, result: Result, *, power_tolerance: float = 0.01, tolerance: float = 1e-6) -> Table:
    """Every balance, flow law and limit that the result breaks: a table of table, id, rule, amount and unit.

    It is empty for a true operating point. `power_tolerance` is in MVA. `tolerance` is relative: to 1 pu, a radian, the
    total gas supply and the highest pressure limit.
    """
    if result.objective is None:
        raise CaseError(f"a result with status {result.status} has no answer to check")
    tables = {name: getattr(result, name) for name in COLUMNS if name in LAYOUTS}
    has_power = result.network is not None
    for name, table in tables.items():
        key = LAYOUTS[name].key
        if (has_power or len(table)) and not np.array_equal(
            table[key].astype(str), getattr(case, name)[key].astype(str)
        ):
            raise CaseError(f"the result's {name} are not those of the case")
    rules = [*_gas_rules(case, tables, tolerance, has_power)]
    if has_power:
        rules += _power_rules(case, tables, power_tolerance, tolerance)
    found: dict[str, list[object]] = {name: [] for name in ("table", "id", "rule", "amount", "unit")}
    for rule in rules:
        # A missing value breaks its rule too.
        broken = ~(rule.excess <= rule.allowed) & (case._topology.active[rule.table] ^ (rule.name == "out of service"))
        ids = getattr(case, rule.table)[LAYOUTS[rule.table].key][broken].astype(str)
        columns: list[Any] = [rule.table, ids, rule.name, rule.excess[broken], rule.unit]
        for name, values in zip(found, columns, strict=True):
            found[name] += np.broadcast_to(values, len(ids)).tolist()
    return Table({name: np.array(values, float if name == "amount" else str) for name, values in found.items()})


def _limits(case: Case, table: str, stem: str, values: Floats, unit: str, allowed: float) -> Iterator[_Rule]:
    limits = getattr(case, table)
    yield _Rule(table, f"{stem}_min", limits[f"{stem}_min"] - values, unit, allowed)
    yield _Rule(table, f"{stem}_max", values - limits[f"{stem}_max"], unit, allowed)


def _unserved(table: str, unserved: Floats, demand: Floats, price: float | None, unit: str, allowed: float) -> _Rule:
    return _Rule(
        table, "unserved", np.maximum(-unserved, unserved - np.maximum(demand, 0) * (price is not None)), unit, allowed
    )


def _power_rules(case: Case, tables: Tables, mva: float, relative: float) -> Iterator[_Rule]:
    buses, generators, lines, branches = tables["buses"], tables["generators"], tables["dc_lines"], case.branches
    stated, driven = residuals.stated_powers(tables["branches"]), residuals.ac_powers(case, tables)
    imbalance = residuals.bus_imbalance(case, tables, *stated)
    yield _Rule("buses", "active balance", np.abs(imbalance.real), "MW", mva)
    yield _Rule("buses", "reactive balance", np.abs(imbalance.imag), "MVAr", mva)
    yield _Rule("buses", "AC balance", np.abs(residuals.bus_imbalance(case, tables, *driven)), "MVA", mva)
    yield _Rule("branches", "AC flow law", np.abs(np.subtract(stated, driven)).max(axis=0), "MVA", mva)
    data, voltage = residuals.branch_data(case), residuals.voltages(case, tables)
    apart = np.abs(voltage[data.start] / data.ratio - voltage[data.end]) * (data.impedance == 0)
    yield _Rule("branches", "equal voltages", apart, "pu", relative)
    yield _Rule("branches", "rating", np.abs(stated).max(axis=0) - branches.rating, "MVA", mva)
    across = buses["angle"][data.start] - buses["angle"][data.end]
    yield from _limits(case, "branches", "angle", across, "degrees", np.degrees(relative))
    yield from _limits(case, "buses", "v", buses["voltage"], "pu", relative)
    yield _unserved("buses", buses["unserved"], case.buses.p_demand, case.unserved_power_price, "MW", mva)
    yield from _limits(case, "generators", "p", generators["p"], "MW", mva)
    yield from _limits(case, "generators", "q", generators["q"], "MVAr", mva)
    yield from _limits(case, "dc_lines", "p", lines["p_from"], "MW", mva)
    for end in ("q_from", "q_to"):
        yield from _limits(case, "dc_lines", end, -lines[end], "MVAr", mva)
    loss = case.dc_lines.loss_fixed + case.dc_lines.loss_fraction * lines["p_from"]
    yield _Rule("dc_lines", "loss", np.abs(lines["p_from"] + lines["p_to"] - loss), "MW", mva)
    yield _Rule("generators", "out of service", np.hypot(generators["p"], generators["q"]), "MVA", mva)
    for name in ("branches", "dc_lines"):
        yield _Rule(name, "out of service", np.abs(residuals.stated_powers(tables[name])).max(axis=0), "MVA", mva)


def _gas_rules(case: Case, tables: Tables, relative: float, has_power: bool) -> Iterator[_Rule]:
    nodes, supply, rate = tables["gas_nodes"], tables["wells"]["supply"], f"{case.gas_unit}/h"
    flow_room = relative * (max(np.nansum(np.abs(supply)), np.abs(case.gas_nodes.demand).sum()) or 1.0)
    pressure_room = relative * residuals.highest_pressure(case, tables)
    yield _Rule("gas_nodes", "balance", np.abs(residuals.node_imbalance(case, tables)), rate, flow_room)
    yield _Rule("pipes", "Weymouth law", residuals.weymouth_gaps(case, tables), "of pressure_max²", relative)
    yield from _limits(case, "gas_nodes", "pressure", nodes["pressure"], case.pressure_unit, pressure_room)
    yield _unserved("gas_nodes", nodes["unserved"], case.gas_nodes.demand, case.unserved_gas_price, rate, flow_room)
    yield from _limits(case, "wells", "supply", supply, rate, flow_room)
    yield _Rule("wells", "out of service", np.abs(supply), rate, flow_room)
    for name in ("pipes", *LINK_TABLES):
        size = np.abs(tables[name]["flow"])
        yield _Rule(name, "flow_max", size - getattr(case, name).flow_max, rate, flow_room)
        yield _Rule(name, "out of service", size, rate, flow_room)
    for name in LINK_TABLES:
        yield from _link_rules(case, tables, name, flow_room, pressure_room)
    if has_power:
        output = tables["generators"]["p"][case._topology.rows["gas_units", "generator"]]
        yield _Rule(
            "gas_units",
            "heat rate",
            np.abs(tables["gas_units"]["burn"] - case.gas_units.heat_rate * output),
            rate,
            flow_room,
        )


def _link_rules(case: Case, tables: Tables, name: str, flow_room: float, pressure_room: float) -> Iterator[_Rule]:
    links, result, rate = getattr(case, name), tables[name], f"{case.gas_unit}/h"
    start, end = residuals.end_pressures(case, tables, name)
    if name == "valves":
        yield _Rule(name, "equal pressures", np.abs(start - end), case.pressure_unit, pressure_room)
        yield _Rule(name, "direction", -result["flow"] * ~links.two_way, rate, flow_room)
        return
    two_way = links.two_way if name == "compressors" else np.zeros(len(links), bool)
    back = (result["direction"] < 0) & (two_way | links.bypass)
    working, inlet, outlet = ~back | two_way, np.where(back, end, start), np.where(back, start, end)
    yield _Rule(name, "direction", np.where(back, 1, -1) * result["flow"], rate, flow_room)
    highest = np.minimum(np.where(working, links.ratio_max, 1.0), 1e100)
    yield _Rule(name, "ratio_max", outlet - highest * (inlet + pressure_room), case.pressure_unit, pressure_room)
    yield _Rule(
        name, "ratio_min", np.where(working, links.ratio_min, 1.0) * inlet - outlet, case.pressure_unit, pressure_room
    )
    if name == "compressors":
        yield _Rule(
            name,
            "fuel",
            np.abs(result["fuel"] - working * links.fuel_fraction * np.abs(result["flow"])),
            rate,
            flow_room,
        )

"""The violations of a result, by element, from its tables alone."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from oefcore.arrays import Floats, typical
from oefcore.case.case import Case, system_of
from oefcore.case.spans import without_line_pack
from oefcore.elements import LAYOUTS, LINK_TABLES
from oefcore.elements.budgets import SETTINGS_TABLE, emissions, energies
from oefcore.elements.pipes import weymouth_constants
from oefcore.errors import CaseError
from oefcore.options import Options, Secure
from oefcore.results import residuals
from oefcore.results.check_outages import outage_violations
from oefcore.results.columns import ELEMENT_TABLES, WEYMOUTH_TOLERANCE
from oefcore.results.commitment_rules import as_scheduled, burn_at_no_output, commitment_rules
from oefcore.results.residuals import Tables
from oefcore.results.result import Result
from oefcore.tables.system import System
from oefcore.tables.table import Table


class _Rule(NamedTuple):
    table: str
    name: str
    excess: Floats  # by row; positive where broken
    unit: str
    allowed: float


def check(
    case: Case,
    result: Result,
    *,
    power_tolerance: float = 0.01,
    tolerance: float = WEYMOUTH_TOLERANCE,
    network: Literal["ac", "dc"] = "ac",
    secure: Secure | None = None,
) -> Table:
    """Every balance, flow law and limit that the result breaks: a table of table, id, rule, amount and unit.

    It is empty, and so false, for a true operating point. Over periods its first column is `period`.

    Args:
        case: The system that was solved.
        result: Only its tables are read.
        power_tolerance: In MVA, and for stored energy in MWh.
        tolerance: Relative: to 1 pu, a radian, the total gas traded and the highest pressure limit.
        network: The grid's laws to judge by. `dc` has no reactive power, voltages or losses.
        secure: The outages to test it against, as in `solve`. If not given, those that it was solved for, or else the
            case's `contingencies`.
    """
    if secure is None:
        secure = "listed" if result.secure == "none" else cast(Secure, result.secure)
    Options(secure=secure)  # refuses an unknown choice
    if network not in ("ac", "dc"):
        raise CaseError(f"network must be ac or dc, not {network!r}")
    if result.objective is None:
        raise CaseError(f"a result with status {result.status} has no answer to check")
    system, has_power = (
        system_of(case) if result.line_pack else without_line_pack(system_of(case)),
        result.network is not None,
    )
    tables = {name: getattr(result, name) for name in ELEMENT_TABLES}
    for name, table in tables.items():
        key = LAYOUTS[name].key
        if (has_power or len(table)) and not np.array_equal(
            table[key].astype(str), system.tables[name][key].astype(str)
        ):
            raise CaseError(f"the result's {name} are not those of the case")
    if has_power:
        system = as_scheduled(system, tables)
    rules = [*_gas_rules(system, tables, tolerance, has_power, result.bound_scope == "windows")]
    if has_power:
        rules += _power_rules(system, tables, power_tolerance, tolerance)
        if network == "dc":
            rules = [rule for rule in rules if rule.unit not in ("MVAr", "pu") and not rule.name.startswith("AC")]
            rules.append(
                _Rule("branches", "DC flow law", residuals.dc_flow_misses(system, tables), "MW", power_tolerance)
            )
        rules += _rules_through_time(system, tables, power_tolerance)
        rules += map(_Rule._make, commitment_rules(system, tables, power_tolerance))
    found: dict[str, list[Any]] = {name: [] for name in ("period", "table", "id", "rule", "amount", "unit")}
    for rule in rules:
        # A missing value breaks its rule too.
        broken = ~(rule.excess <= rule.allowed) & (system.active[rule.table] ^ (rule.name == "out of service"))
        ids = system.tables[rule.table][LAYOUTS[rule.table].key][broken].astype(str)
        columns: list[Any] = [
            system.period_of(rule.table)[broken],
            rule.table,
            ids,
            rule.name,
            rule.excess[broken],
            rule.unit,
        ]
        for name, values in zip(found, columns, strict=True):
            found[name] += np.broadcast_to(values, len(ids)).tolist()
    for violation in _budget_violations(system, tables, power_tolerance) if has_power else ():
        for name, value in zip(found, violation, strict=True):
            found[name].append(value)
    for violation in outage_violations(system, result, secure, power_tolerance, tolerance) if has_power else ():
        for name, value in violation._asdict().items():
            found[name].append(value)
    period = np.array(found.pop("period"), int)
    order, leading = (
        np.argsort(period, kind="stable"),
        {} if system.period_ids is None else {"period": system.period_ids[period]},
    )
    whole = leading | {name: np.array(values, float if name == "amount" else str) for name, values in found.items()}
    return Table({name: values[order] for name, values in whole.items()})


def _budget_violations(system: System, tables: Tables, mw: float) -> Iterator[tuple[int, str, str, str, float, str]]:
    """Rows of the table of violations, under the first period. Each output may be off by `mw`."""
    p = tables["generators"]["p"]
    rounding = np.where(system.active["generators"], mw, 0.0)
    count = system.count("generators")
    excess = energies(system, p) - system.generators.energy_max[:count]
    limited = np.isfinite(system.generators.energy_max[:count])
    for row in np.flatnonzero(limited & ~(excess <= energies(system, rounding))):
        yield 0, "generators", str(system.generators.id[row]), "energy_max", excess[row], "MWh"
    if system.emission_cap is not None:
        over = emissions(system, p) - system.emission_cap
        if not over <= emissions(system, rounding * np.sign(system.generators.emission)):
            yield 0, SETTINGS_TABLE, "", "emission_cap", over, "t"


def _ranges(system: System, table: str, values: Any, unit: str, allowed: float, **limits: str) -> Iterator[_Rule]:
    """Columns of the result that lie between 0 and a column of the case."""
    for column, limit in limits.items():
        yield _Rule(table, limit, values[column] - system.tables[table][limit], unit, allowed)
        yield _Rule(table, f"negative {column}", -values[column], unit, allowed)


def _levels(
    system: System, table: str, stem: str, level: Floats, gain: Floats, kept: Any, unit: str, allowed: float
) -> Iterator[_Rule]:
    stores, rows = system.tables[table], system.on(table)
    earlier = residuals.before(system, table, level, stores[f"{stem}_initial"])
    yield _Rule(table, f"{stem} balance", np.abs(level - kept * earlier - gain), unit, allowed)
    yield _Rule(
        table, f"{stem}_min", np.where(stores[f"{stem}_min"] > 0, stores[f"{stem}_min"] - level, 0.0), unit, allowed
    )
    last = np.isin(np.arange(len(level)), rows.index[rows.chain().last])
    yield _Rule(
        table, f"{stem}_final", np.where(last, np.nan_to_num(stores[f"{stem}_final"]) - level, 0.0), unit, allowed
    )


def _rules_through_time(system: System, tables: Tables, mw: float) -> Iterator[_Rule]:
    generators = system.generators
    p = tables["generators"]["p"]
    running = system.on("generators")
    chain = running.chain()
    earlier = np.where(system.timeline.starts[system.period_of("generators")], generators.p_initial, np.nan)
    earlier[running.index[chain.follows]] = p[running.index[chain.previous[chain.follows]]]
    rise, hours = np.nan_to_num(p - earlier), system.hours[system.period_of("generators")]
    yield _Rule("generators", "ramp_up", rise - generators.ramp_up * hours, "MW", mw)
    yield _Rule("generators", "ramp_down", -rise - generators.ramp_down * hours, "MW", mw)
    batteries, own, hours = system.batteries, tables["batteries"], system.hours[system.period_of("batteries")]
    yield from _ranges(
        system, "batteries", own, "MW", mw, charge="charge_max", discharge="discharge_max", spill="inflow"
    )
    yield from _ranges(system, "batteries", own, "MWh", mw, energy="energy_max")
    gain = (
        batteries.charge_efficiency * own["charge"]
        - own["discharge"] / batteries.discharge_efficiency
        + batteries.inflow
        - own["spill"]
    )
    yield from _levels(
        system, "batteries", "energy", own["energy"], hours * gain, (1 - batteries.standing_loss) ** hours, "MWh", mw
    )
    yield _Rule("batteries", "charge and discharge at once", np.minimum(own["charge"], own["discharge"]), "MW", mw)
    yield _Rule("batteries", "out of service", own["charge"] + own["discharge"], "MW", mw)
    yield from _ranges(system, "electrolysers", tables["electrolysers"], "MW", mw, p="p_max")


def _stored_gas_rules(system: System, tables: Tables, flow_room: float, rolled: bool) -> Iterator[_Rule]:
    own, hours, rate = tables["gas_stores"], system.hours[system.period_of("gas_stores")], f"{system.gas_unit}/h"
    room = flow_room * system.hours.max()
    yield from _ranges(
        system, "gas_stores", own, rate, flow_room, injection="injection_max", withdrawal="withdrawal_max"
    )
    yield from _ranges(system, "gas_stores", own, system.gas_unit, room, level="capacity")
    yield from _levels(
        system,
        "gas_stores",
        "level",
        own["level"],
        hours * (own["injection"] - own["withdrawal"]),
        1.0,
        system.gas_unit,
        room,
    )
    yield _Rule("gas_stores", "out of service", own["injection"] + own["withdrawal"], rate, flow_room)
    (held, initial), pipes = residuals.line_pack(system, tables), system.on("pipes")
    last = np.isin(np.arange(len(held)), pipes.index[pipes.chain().last])
    yield _Rule("pipes", "final line pack", np.where(last, np.nan_to_num(initial) - held, 0.0), system.gas_unit, room)
    if "line_pack" in tables["pipes"].columns:
        yield _Rule("pipes", "line pack", np.abs(tables["pipes"]["line_pack"] - held), system.gas_unit, room)
        gained = residuals.packing(system, tables, rolled)
        yield _Rule("pipes", "packing", np.abs(tables["pipes"]["packing"] - gained), rate, flow_room)
        lost = -np.sum(gained * system.hours[system.period_of("pipes")])
        yield _Rule("pipes", "total line pack", np.where(last & rolled, lost, 0.0), system.gas_unit, room)
    made = tables["electrolysers"]
    yield _Rule(
        "electrolysers",
        "gas_per_mwh",
        np.abs(made["gas"] - system.electrolysers.gas_per_mwh * made["p"]),
        rate,
        flow_room,
    )


def _limits(system: System, table: str, stem: str, values: Floats, unit: str, allowed: float) -> Iterator[_Rule]:
    limits = getattr(system, table)
    yield _Rule(table, f"{stem}_min", limits[f"{stem}_min"] - values, unit, allowed)
    yield _Rule(table, f"{stem}_max", values - limits[f"{stem}_max"], unit, allowed)


def _unserved(table: str, unserved: Floats, demand: Floats, price: float | None, unit: str, allowed: float) -> _Rule:
    return _Rule(
        table, "unserved", np.maximum(-unserved, unserved - np.maximum(demand, 0) * (price is not None)), unit, allowed
    )


def _power_rules(system: System, tables: Tables, mva: float, relative: float) -> Iterator[_Rule]:
    buses, generators, lines, branches = tables["buses"], tables["generators"], tables["dc_lines"], system.branches
    stated, driven = residuals.stated_powers(tables["branches"]), residuals.ac_powers(system, tables)
    imbalance = residuals.bus_imbalance(system, tables, *stated)
    yield _Rule("buses", "active balance", np.abs(imbalance.real), "MW", mva)
    yield _Rule("buses", "reactive balance", np.abs(imbalance.imag), "MVAr", mva)
    yield _Rule("buses", "AC balance", np.abs(residuals.bus_imbalance(system, tables, *driven)), "MVA", mva)
    yield _Rule("branches", "AC flow law", np.abs(np.subtract(stated, driven)).max(axis=0), "MVA", mva)
    data, voltage = residuals.branch_data(system), residuals.voltages(system, tables)
    apart = np.abs(voltage[data.start] / data.ratio - voltage[data.end]) * (data.impedance == 0)
    yield _Rule("branches", "equal voltages", apart, "pu", relative)
    yield _Rule("branches", "rating", np.abs(stated).max(axis=0) - branches.rating, "MVA", mva)
    across = buses["angle"][data.start] - buses["angle"][data.end]
    middle = np.clip(0.0, branches.angle_min, branches.angle_max)
    across -= 360 * np.round((across - middle) / 360) * ((across < branches.angle_min) | (across > branches.angle_max))
    yield from _limits(system, "branches", "angle", across, "degrees", np.degrees(relative))
    yield from _limits(
        system, "buses", "v", np.where(system.dead, system.buses.v_min, buses["voltage"]), "pu", relative
    )
    yield _unserved("buses", buses["unserved"], system.buses.p_demand, system.unserved_power_price, "MW", mva)
    yield from _limits(system, "generators", "p", generators["p"], "MW", mva)
    yield from _limits(system, "generators", "q", generators["q"], "MVAr", mva)
    yield from _limits(system, "dc_lines", "p", lines["p_from"], "MW", mva)
    for end in ("q_from", "q_to"):
        yield from _limits(system, "dc_lines", end, -lines[end], "MVAr", mva)
    loss = residuals.dc_line_losses(system, lines)
    yield _Rule("dc_lines", "loss", np.abs(lines["p_from"] + lines["p_to"] - loss), "MW", mva)
    yield _Rule("generators", "out of service", np.hypot(generators["p"], generators["q"]), "MVA", mva)
    for name in ("branches", "dc_lines"):
        yield _Rule(name, "out of service", np.abs(residuals.stated_powers(tables[name])).max(axis=0), "MVA", mva)


def _gas_rules(system: System, tables: Tables, relative: float, has_power: bool, rolled: bool) -> Iterator[_Rule]:
    nodes, supply, rate = tables["gas_nodes"], tables["wells"]["supply"], f"{system.gas_unit}/h"
    # Where next to nothing is traded, the scale is what could be, or the tolerance would be one of rounding noise.
    traded = max(np.nansum(np.abs(supply)), np.abs(system.gas_nodes.demand).sum()) / len(system.hours)
    possible = min(
        typical(system.wells.supply_max),
        typical(weymouth_constants(system) * residuals.highest_pressure(system, tables), np.inf),
    )
    flow_room = relative * (traded if traded > 1e-3 * possible else possible)
    yield from _stored_gas_rules(system, tables, flow_room, rolled)
    pressure_room = relative * residuals.highest_pressure(system, tables)
    yield _Rule("gas_nodes", "balance", np.abs(residuals.node_imbalance(system, tables, rolled)), rate, flow_room)
    yield _Rule("pipes", "Weymouth law", residuals.weymouth_gaps(system, tables), "of pressure_max²", relative)
    yield from _limits(system, "gas_nodes", "pressure", nodes["pressure"], system.pressure_unit, pressure_room)
    yield _unserved("gas_nodes", nodes["unserved"], system.gas_nodes.demand, system.unserved_gas_price, rate, flow_room)
    yield from _limits(system, "wells", "supply", supply, rate, flow_room)
    yield _Rule("wells", "out of service", np.abs(supply), rate, flow_room)
    for name in ("pipes", *LINK_TABLES):
        size = np.abs(tables[name]["flow"])
        yield _Rule(name, "flow_max", size - getattr(system, name).flow_max, rate, flow_room)
        yield _Rule(name, "out of service", size, rate, flow_room)
    for name in LINK_TABLES:
        yield from _link_rules(system, tables, name, flow_room, pressure_room)
    if has_power:
        output = tables["generators"]["p"][system.rows["gas_units", "generator"]]
        yield _Rule(
            "gas_units",
            "heat rate",
            np.abs(tables["gas_units"]["burn"] - system.gas_units.heat_rate * output - burn_at_no_output(system)),
            rate,
            flow_room,
        )


def _link_rules(system: System, tables: Tables, name: str, flow_room: float, pressure_room: float) -> Iterator[_Rule]:
    links, result, rate = getattr(system, name), tables[name], f"{system.gas_unit}/h"
    start, end = residuals.end_pressures(system, tables, name)
    if name == "valves":
        yield _Rule(name, "equal pressures", np.abs(start - end), system.pressure_unit, pressure_room)
        yield _Rule(name, "direction", -result["flow"] * ~links.two_way, rate, flow_room)
        return
    two_way = links.two_way if name == "compressors" else np.zeros(len(links), bool)
    back = (result["direction"] < 0) & (two_way | links.bypass)
    working, inlet, outlet = ~back | two_way, np.where(back, end, start), np.where(back, start, end)
    yield _Rule(name, "direction", np.where(back, 1, -1) * result["flow"], rate, flow_room)
    highest = np.minimum(np.where(working, links.ratio_max, 1.0), 1e100)
    yield _Rule(name, "ratio_max", outlet - highest * (inlet + pressure_room), system.pressure_unit, pressure_room)
    yield _Rule(
        name, "ratio_min", np.where(working, links.ratio_min, 1.0) * inlet - outlet, system.pressure_unit, pressure_room
    )
    if name == "compressors":
        yield _Rule(
            name,
            "fuel",
            np.abs(result["fuel"] - working * links.fuel_fraction * np.abs(result["flow"])),
            rate,
            flow_room,
        )

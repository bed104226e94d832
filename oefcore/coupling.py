"""Joining a grid and a gas network, in the units that people have."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.case import Case, require_case, stated_settings
from oefcore.elements import KINDS
from oefcore.errors import CaseError, Fault
from oefcore.tables.alignment import aligned
from oefcore.tables.ids import parse_ids
from oefcore.tables.table import Table
from oefcore.tables.times import period_rows

FlowUnit = Literal["kg/s", "kg/h", "t/h", "m3/h", "1000 m3/h", "MMSCFD", "MMSCF/h", "kcf/h", "MW", "MMBtu/h"]
HeatingValueUnit = Literal["MJ/kg", "kWh/kg", "MJ/m3", "kWh/m3", "Btu/scf"]
HeatRateUnit = Literal["MMBtu/MWh", "Btu/kWh", "GJ/MWh", "kJ/kWh"]

_MJ_PER_MWH, _MJ_PER_MMBTU = 3600.0, 1055.05585262
# A standard cubic foot is at 60 °F and 14.696 psia, and a normal cubic metre at 0 °C and 1.01325 bar.
_M3_PER_SCF = 0.3048**3 * 273.15 / (273.15 + (60 - 32) / 1.8)


class _Amount(NamedTuple):
    measure: str  # kg, m3 or MJ
    size: float
    name: str = ""


_FLOWS = {  # what each carries in an hour
    "kg/s": _Amount("kg", 3600.0, "kg/s·h"),
    "kg/h": _Amount("kg", 1.0, "kg"),
    "t/h": _Amount("kg", 1e3, "t"),
    "m3/h": _Amount("m3", 1.0, "m3"),
    "1000 m3/h": _Amount("m3", 1e3, "1000 m3"),
    "MMSCFD": _Amount("m3", 1e6 / 24 * _M3_PER_SCF, "MMSCFD·h"),
    "MMSCF/h": _Amount("m3", 1e6 * _M3_PER_SCF, "MMSCF"),
    "kcf/h": _Amount("m3", 1e3 * _M3_PER_SCF, "kcf"),
    "MW": _Amount("MJ", _MJ_PER_MWH, "MWh"),
    "MMBtu/h": _Amount("MJ", _MJ_PER_MMBTU, "MMBtu"),
}
_HEATING_VALUES = {  # in MJ for each kg or m3
    "MJ/kg": _Amount("kg", 1.0),
    "kWh/kg": _Amount("kg", 3.6),
    "MJ/m3": _Amount("m3", 1.0),
    "kWh/m3": _Amount("m3", 3.6),
    "Btu/scf": _Amount("m3", _MJ_PER_MMBTU / 1e6 / _M3_PER_SCF),
}
_HEAT_RATES = {"MMBtu/MWh": _MJ_PER_MMBTU, "Btu/kWh": _MJ_PER_MMBTU / 1e3, "GJ/MWh": 1e3, "kJ/kWh": 1.0}  # in MJ/MWh
_GRID_SETTINGS = ("base_mva", "unserved_power_price", "overload_price")


def couple(
    grid: Case,
    gas: Case,
    nodes: Any,
    *,
    efficiency: Any = None,
    heat_rate: Any = None,
    heat_rate_unit: HeatRateUnit = "MMBtu/MWh",
    heating_value: float | None = None,
    heating_value_unit: HeatingValueUnit = "MJ/kg",
    flow_unit: FlowUnit | None = None,
    density: float | None = None,
    non_fuel_cost: Any = 0.0,
) -> Case:
    """One case from a grid and a gas network: `couple(grid, gas, {2: "north"}, efficiency=0.5, heating_value=50)`.

    A figure for the units is one value, a list in the order of `nodes`, or a dict or Series by generator.

    Args:
        grid: A case with power tables.
        gas: A case with gas tables.
        nodes: By generator id, the gas node at which it buys: a dict or a Series.
        efficiency: Output over fuel, as a share. Give this or `heat_rate`, on the basis of the heating value.
        heat_rate: Fuel for each unit of output.
        heat_rate_unit: That of `heat_rate`.
        heating_value: Of the gas. It is not needed where flows are in energy.
        heating_value_unit: That of `heating_value`. A cubic metre is at 0 °C and 1.01325 bar, a cubic foot at 60 °F.
        flow_unit: That of the flows in `gas`, where its `gas_unit` does not say. Its prices are for an hour of one.
        density: In kg per cubic metre, where flows are by mass and the heating value by volume, or the reverse.
        non_fuel_cost: For each MWh. The generators' own costs no longer count.
    """
    if not len(require_case(grid).buses) or not len(require_case(gas).gas_nodes):
        raise CaseError("couple takes a case with buses, and then one with gas nodes")
    if len(grid.gas_nodes) or len(gas.buses):
        raise CaseError('one of the cases has both sides already: link more units with added("gas_units", ...)')
    if not hasattr(nodes, "items"):
        raise CaseError(Fault("", "must be a dict or Series of gas nodes by generator id", field="nodes"))
    if (efficiency is None) == (heat_rate is None):
        raise CaseError("give the units' efficiency or their heat_rate, and not both")
    links = dict(nodes.items())
    ids, flow = parse_ids(list(links))[0], _flow_of(gas, flow_unit)
    if efficiency is None:
        fuel = _by_unit(heat_rate, ids, "heat_rate") * _chosen(_HEAT_RATES, heat_rate_unit, "heat_rate_unit")
    else:
        fuel = _MJ_PER_MWH / _by_unit(efficiency, ids, "efficiency")
    if (fuel < _MJ_PER_MWH).any():
        advice = "an efficiency is a share, such as 0.5" if heat_rate is None else "is heat_rate_unit right?"
        raise CaseError(
            Fault("", f"a unit would make more energy than it burns: {advice}", f"generator {ids[fuel.argmin()]}")
        )
    rates = fuel / _energy_of(flow, gas, heating_value, heating_value_unit, density)
    units = {"generator": ids, "node": list(links.values()), "heat_rate": rates}
    units["non_fuel_cost"] = _by_unit(non_fuel_cost, ids, "non_fuel_cost", least=-np.inf)
    parts = {name: getattr(gas, name) for name, kind in KINDS.items() if kind.side == "gas"}
    parts["contingencies"] = _joined_contingencies(grid, gas)
    settings = {name: value for name, value in stated_settings(gas).items() if name not in _GRID_SETTINGS}
    own = {"name": f"{grid.name}+{gas.name}", "gas_units": units, "periods": _joined_periods(grid, gas)}
    coupled = grid.replace(**parts | settings | own | ({"gas_unit": flow.name} if gas.gas_unit == "unit" else {}))
    coupled.__dict__["warnings"] += gas.warnings
    return coupled


def _joined_contingencies(grid: Case, gas: Case) -> dict[str, list[Any]]:
    first, second = grid.contingencies, gas.contingencies
    if len(shared := np.intersect1d(first.id.astype(str), second.id.astype(str))):
        message = "names one outage of the grid and another of the gas network, which would then fail together"
        raise CaseError([Fault("contingencies", message, f"contingency {name}", "id") for name in shared])
    return {column: [*first[column].tolist(), *second[column].tolist()] for column in first}


def _chosen(known: Mapping[str, Any], name: Any, field: str) -> Any:
    if (unit := str(name).replace("³", "3")) not in known:
        raise CaseError(Fault("", f"must be one of {', '.join(known)}, not {name!r}", field=field))
    return known[unit]


def _flow_of(gas: Case, given: str | None) -> _Amount:
    stated = next((flow for flow in _FLOWS.values() if flow.name.lower() == gas.gas_unit.lower()), None)
    if given is None and stated:
        return stated
    flow = _chosen(_FLOWS, given, "flow_unit")
    if stated and stated != flow:
        raise CaseError(
            Fault("", f"is {given}, but the case's flows are in {gas.gas_unit} per hour", field="flow_unit")
        )
    return flow


def _by_unit(values: Any, ids: Any, field: str, least: float = 0.0) -> Floats:
    rows, given = aligned(values, ids, np.arange(len(ids)), "", field)
    figures = np.full(len(ids), np.nan)
    try:
        figures[rows] = given
    except (TypeError, ValueError) as error:
        raise CaseError(Fault("", f"must be a number, or one for each of the {len(ids)} units", field=field)) from error
    if len(wrong := ids[~((figures > least) & (figures < np.inf))]):
        raise CaseError(
            [Fault("", f"must be a {'positive ' * (not least)}number", f"generator {name}", field) for name in wrong]
        )
    return figures


def _energy_of(flow: _Amount, gas: Case, heating_value: Any, unit: str, density: Any) -> float:
    """The MJ in an hour of one unit of flow."""
    if flow.measure == "MJ":
        return flow.size
    per = _chosen(_HEATING_VALUES, unit, "heating_value_unit")
    size = flow.size
    if per.measure != flow.measure:
        known = gas.kg_per_gas_unit / size if flow.measure == "m3" and gas.kg_per_gas_unit else None
        size *= _positive(known if density is None else density, "density") ** (1 if per.measure == "kg" else -1)
    return size * per.size * _positive(heating_value, "heating_value")


def _positive(value: Any, field: str) -> float:
    if not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise CaseError(Fault("", f"is needed for these units, as a positive number, not {value!r}", field=field))
    return float(value)


def _joined_periods(grid: Case, gas: Case) -> Any:
    first = grid.periods
    second = gas.periods
    if not len(first) or not len(second):
        return first if len(first) else second
    same_ids = np.array_equal(period_rows(first.id, second.id), np.arange(len(first)))
    shared = [name for name in ("hours", "weight", "sample") if name in first.columns and name in second.columns]
    if not same_ids or not all(np.array_equal(first[name], second[name]) for name in shared):
        raise CaseError(Fault("periods", "those of the grid and of the gas network differ"))
    return Table({**first.to_dict(), **second.to_dict(), "id": first.id})

"""RTS-GMLC's units on their own grid for a day, with the 37 gas-fired ones on GasLib-40.

The units, the demand, the reserve and the renewable output are those of a day of pglib-uc. The buses, the branches and
the fuel figures are RTS-GMLC's own. Made up here: which exit feeds which bus, the wells' prices and spare supply, the
heating value, and the profile of the firm gas demand.
"""

import csv
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import oefcore
from benchmarks.systems import pglib_uc_file, public_data
from oefcore import Case

FILES = ("psse/rts_gmlc/RTS_GMLC.m", "psse/rts_gmlc/gen.csv", "gaslib/GasLib-40.net", "gaslib/GasLib-40.scn")
_HOURS = 24
_GAS_PRICE = 3.88722  # per MMBtu, in RTS-GMLC's costs
_MMBTU = 38.0  # in 1000 m³, at about 40 MJ/m³
_WELL_PRICES = np.array([0.9, 1.0, 1.25])  # times that price
_FIRM_SHARE = 0.6  # of GasLib's nomination; the units burn up to 0.45 of it
_GAS_LOAD = np.interp(np.arange(_HOURS), [0, 3, 7, 13, 18, 23], [0.85, 0.8, 1.15, 0.95, 1.15, 0.9])


def has_data() -> bool:
    return all(map(public_data, FILES))


def rts_gmlc_on_gaslib40(day: str = "2020-07-06") -> Case:
    grid_file, units_file, *gas_files = (str(public_data(name)) for name in FILES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oefcore.CaseWarning)
        grid, gas = oefcore.load_case(grid_file), oefcore.load_case(gas_files)
        fleet = oefcore.load_case(pglib_uc_file(f"rts_gmlc/{day}"))
    rows = {row["GEN UID"]: row for row in csv.DictReader(Path(units_file).read_text(encoding="utf-8").splitlines())}
    units = [rows[name] for name in fleet.generators.id]
    fired = [unit for unit in units if unit["Fuel"] == "NG"]
    fired_ids = [unit["GEN UID"] for unit in fired]

    periods = {name: fleet.periods[name][:_HOURS] for name in fleet.periods.columns}
    periods["power_load"] = periods.pop("buses.system.p_demand") / grid.buses.p_demand.sum()
    periods["gas_load"] = _GAS_LOAD
    generators = fleet.generators.to_dict() | {
        "bus": [int(unit["Bus ID"]) for unit in units],
        "q_min": [float(unit["QMin MVAR"]) for unit in units],
        "q_max": [float(unit["QMax MVAR"]) for unit in units],
        "carrier": [unit["Category"] for unit in units],
    }
    gas = gas.changed("wells", supply_min=0.0, price=_WELL_PRICES * _GAS_PRICE * _MMBTU).scaled(gas_load=_FIRM_SHARE)
    case = gas.replace(
        name=f"rts_gmlc_gaslib40_{day}",
        **{table: getattr(grid, table) for table in ("buses", "branches", "dc_lines")},
        generators=generators,
        cost_points=_without(fleet.cost_points, fired_ids),
        start_costs=_without(fleet.start_costs, fired_ids),
        reserves=fleet.reserves,
        gas_units=_gas_units(fired, fleet, gas),
        periods=periods,
        price_cap=10 * _GAS_PRICE * _MMBTU,
    )
    return case.changed("generators", fired_ids, start_cost=0.0)  # it was all fuel


def _without(table: Any, generators: list[str]) -> dict[str, Any]:
    kept = ~np.isin(table.generator, generators)
    return {column: table[column][kept] for column in table}


def _gas_units(fired: list[dict[str, str]], fleet: Case, gas: Case) -> list[dict[str, Any]]:
    """Each burns along the line through the ends of its fuel curve. The units of a bus share an exit."""
    buses = sorted({unit["Bus ID"] for unit in fired})
    exits = gas.gas_nodes.id[gas.gas_nodes.demand > 0]
    exit_of = dict(zip(buses, exits[np.linspace(0, len(exits) - 1, len(buses)).astype(int)], strict=True))
    found = []
    for unit in fired:
        own = fleet.cost_points.generator == unit["GEN UID"]
        output = fleet.cost_points.output[own]
        burn = fleet.cost_points.cost[own] / _GAS_PRICE / _MMBTU
        heat_rate = (burn[-1] - burn[0]) / (output[-1] - output[0])
        if (no_load_burn := burn[0] - heat_rate * output[0]) < 0:
            heat_rate, no_load_burn = burn[-1] / output[-1], 0.0
        found.append(
            {
                "generator": unit["GEN UID"],
                "node": exit_of[unit["Bus ID"]],
                "heat_rate": heat_rate,
                "no_load_burn": no_load_burn,
                "start_burn": float(unit["Start Heat Cold MBTU"]) / _MMBTU,
            }
        )
    return found

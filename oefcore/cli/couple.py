"""oefcore couple"""

import argparse
from typing import Any, get_args

from oefcore.case.case import Case
from oefcore.cli.shared import add_case_folder_arguments, add_include_argument, print_warnings
from oefcore.coupling import FlowUnit, HeatingValueUnit, HeatRateUnit, couple
from oefcore.errors import CaseError, Fault
from oefcore.files import save_case
from oefcore.formats.own.unit_file import read_units
from oefcore.formats.sources import read_sources
from oefcore.formats.text import user_path
from oefcore.tables.table import Table

PURPOSE = "join a grid and a gas network into one case folder, from a table of the gas-fired units"
_GAS_FIGURES = ("heat_rate_unit", "heating_value", "heating_value_unit", "flow_unit", "density")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--grid", nargs="+", metavar="FILE", required=True, help="the grid's files or case folder")
    add("--gas", nargs="+", metavar="FILE", required=True, help="the gas network's files or case folder")
    add(
        "--units",
        type=user_path,
        metavar="CSV",
        required=True,
        help="columns: generator, node, either efficiency or heat_rate, and optionally non_fuel_cost",
    )
    add_include_argument(parser)
    add_case_folder_arguments(parser)
    add("--heating-value", type=float, metavar="X", help="of the gas; not needed where flows are in energy")
    add("--heating-value-unit", choices=get_args(HeatingValueUnit), default="MJ/kg", help="default: %(default)s")
    add("--heat-rate-unit", choices=get_args(HeatRateUnit), default="MMBtu/MWh", help="default: %(default)s")
    add("--flow-unit", choices=get_args(FlowUnit), help="of the gas network's flows, where its files do not say")
    add("--density", type=float, metavar="X", help="in kg/m3, to convert between mass and volume")


def run(arguments: argparse.Namespace) -> int:
    units, notes = read_units(arguments.units)
    print_warnings(notes)
    grid = read_sources(arguments.grid, arguments.include).finish()
    gas = read_sources(arguments.gas, arguments.include).finish()
    case = _coupled(grid, gas, units, arguments)
    print_warnings(case.warnings)
    save_case(case, arguments.out, overwrite=arguments.overwrite)
    print(f"wrote {arguments.out}: {case.sizes()}")
    if not case.wells.price.any():
        print(f"to fill in: wells.csv: the price of each well, per {case.gas_unit}, now 0")
    if len(case.wells) and (case.wells.supply_min == case.wells.supply_max).all():
        print("to fill in: wells.csv: supply_min and supply_max; every well is fixed, so none can supply the units")
    return 0


def _coupled(grid: Case, gas: Case, units: Table, arguments: argparse.Namespace) -> Case:
    nodes = dict(zip(units.generator.tolist(), units.node.tolist(), strict=True))
    by_unit: dict[str, Any] = {name: units[name] for name in units.columns if name not in ("generator", "node")}
    try:
        return couple(grid, gas, nodes, **by_unit, **{name: getattr(arguments, name) for name in _GAS_FIGURES})
    except CaseError as error:
        raise CaseError([_located(fault, arguments.units.name) for fault in error.faults]) from error


def _located(fault: Fault, units_file: str) -> Fault:
    """The fault at the flag or the file where this command's user can mend it."""
    if fault.field in _GAS_FIGURES:
        return fault._replace(field=f"--{fault.field.replace('_', '-')}")
    if fault.element and fault.file in ("", "gas_units"):
        return fault._replace(file=units_file)
    return fault

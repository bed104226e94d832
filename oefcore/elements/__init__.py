"""One file for each kind of element. A kind comes after all that it refers to."""

from oefcore.elements import (
    batteries,
    branches,
    buses,
    compressors,
    contingencies,
    cost_points,
    dc_lines,
    electrolysers,
    gas_nodes,
    gas_stores,
    gas_units,
    generators,
    pipes,
    regulators,
    reserves,
    start_costs,
    valves,
    wells,
)

KINDS = {
    module.KIND.table: module.KIND
    for module in (
        buses,
        generators,
        branches,
        cost_points,
        start_costs,
        reserves,
        dc_lines,
        batteries,
        gas_nodes,
        pipes,
        compressors,
        valves,
        regulators,
        wells,
        gas_stores,
        gas_units,
        electrolysers,
        contingencies,
    )
}
LAYOUTS = {name: kind.layout for name, kind in KINDS.items()}
POWER_TABLES = tuple(name for name, kind in KINDS.items() if kind.side == "power")
LINK_TABLES = tuple(name for name, kind in KINDS.items() if kind.ways)
TRADE_TABLES = tuple(name for name, kind in KINDS.items() if kind.trade)

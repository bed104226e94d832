"""What ties the two sides together: burn = rate·p + a fixed burn, for each of the operator's trades."""

from collections.abc import Callable

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder, Term
from oefcore.formulations.gas.equations import GasColumns
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.data import Grid

# Adds the gas side to a program, given the columns of the trades' power and the MW in one unit of it.
GasSide = Callable[[Builder, Indices, float], list[GasColumns]]


def burn_rows(builder: Builder, net: GasNetwork, v: GasColumns, outputs: Indices, base: float, *slack: Term) -> None:
    """The power side's own limits hold the burn."""
    builder.bound(v.burn, -np.inf, np.inf)
    terms = [(outputs[net.units.place], net.units.burn_per_mw * base), (v.burn, -1.0), *slack]
    v.rows["burn"] = builder.zero("burn", len(v.burn), terms, net.units.fixed_burn), net.units.place


def coupled(net: GasNetwork, add: Callable[[Builder], GasColumns]) -> GasSide:
    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        v = add(builder)
        burn_rows(builder, net, v, outputs, base)
        return [v]

    return attach


def no_gas(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
    return []


def burns(grid: Grid, net: GasNetwork, injections: Floats) -> Floats:
    units = net.units
    return injections[grid.unit_outputs[units.place]] * grid.base * units.burn_per_mw + units.fixed_burn

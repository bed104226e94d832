"""Which system makes a case infeasible."""

import numpy as np

from oefcore.elements.commitment.state import has_schedule
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.models import RELAXED, SOC, NetworkModel
from oefcore.problems.diagnosis.gas import explain_gas
from oefcore.problems.diagnosis.own_rows import explain_own_rows
from oefcore.problems.diagnosis.power import explain_power, free_gas_dispatch
from oefcore.problems.diagnosis.wording import list_amounts
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System


def cut_off_load(system: System, grid: Grid | None, net: GasNetwork) -> str:
    """Demand that nothing connects to a supply, however small it is; empty if there is none."""
    found = []
    if grid and (amounts := _cut_off_power(system, grid)):
        cause = "load is cut off from every generator"
        if has_schedule(system):
            cause = "no generator that is on reaches the load"
        found.append(f"power system: {cause}: {amounts}")
    if amounts := _cut_off_gas(system, net):
        found.append(f"gas network: demand is cut off from every well: {amounts}")
    return "; ".join(found)


def _cut_off_power(system: System, grid: Grid) -> str:
    offer = grid.injections
    bus, variable, weight = offer.feeds["active"]
    gives = np.where(weight > 0, offer.upper[variable] > 0, offer.lower[variable] < 0)
    sources = np.concatenate([bus[gives], np.flatnonzero((grid.p_demand < 0) | (grid.g_shunt < 0))])
    cut_off = np.where(np.isin(grid.island, grid.island[sources]), 0.0, grid.p_demand * grid.base)
    if not (cut_off > 0).any():
        return ""
    return list_amounts("bus", system.names("buses")[grid.buses.index], cut_off, "MW", 0.0)


def _cut_off_gas(system: System, net: GasNetwork) -> str:
    nodes = net.nodes
    sources = np.concatenate(
        [net.sources.node[net.sources.upper > 0], net.units.node[net.units.lower < 0], np.flatnonzero(nodes.demand < 0)]
    )
    cut_off = np.where(np.isin(nodes.market, nodes.market[sources]), 0.0, nodes.demand * nodes.flow_unit)
    if not (cut_off > 0).any():
        return ""
    return list_amounts("node", system.names("gas_nodes")[nodes.row], cut_off, f"{system.gas_unit}/h", 0.0)


def explain_infeasible(
    system: System, grid: Grid, net: GasNetwork, network: NetworkModel, solver: Solver, exact: bool
) -> str:
    """The first cause found: the gas network alone, the loop approximation, the grid alone, or both together."""
    if message := explain_gas(system, net, solver, exact) or explain_own_rows(system, grid.injections, solver):
        return message
    if network is SOC and free_gas_dispatch(grid, RELAXED, solver, net, exact)[0]:
        return (
            "the soc model has no solution, but the relaxed one has: "
            'the loop approximation is the likely cause. Try network="ac"'
        )
    grid_alone = explain_power(system, grid, network, solver, net=None, exact=False)
    return grid_alone or explain_power(system, grid, network, solver, net, exact)

"""Which system makes a case infeasible."""

import numpy as np

from oefcore.case.case import Case
from oefcore.methods.diagnosis.gas import explain_gas
from oefcore.methods.diagnosis.power import explain_power
from oefcore.methods.diagnosis.wording import list_amounts
from oefcore.methods.dispatch import Dispatcher, joint_side
from oefcore.models.gas_network import GasNetwork
from oefcore.models.grid import Grid
from oefcore.solvers.base import ConeSolver


def cut_off_load(case: Case, grid: Grid | None, net: GasNetwork) -> str:
    """Demand that nothing connects to a supply, however small it is; empty if there is none."""
    nodes, found = net.nodes, []
    if grid:
        bus, variable, weight = grid.injections.p_terms
        gives = np.where(weight > 0, grid.injections.upper[variable] > 0, grid.injections.lower[variable] < 0)
        sources = np.concatenate([bus[gives], np.flatnonzero((grid.p_demand < 0) | (grid.g_shunt < 0))])
        dark = grid.p_demand * ~np.isin(grid.island, grid.island[sources]) * grid.base
        if amounts := list_amounts("bus", case.buses.id[grid.bus_rows], dark, "MW", 0.0):
            found.append(f"power system: load is cut off from every generator: {amounts}")
    sources = np.concatenate([net.sources.node[net.sources.upper > 0], np.flatnonzero(nodes.demand < 0)])
    dry = nodes.demand * ~np.isin(nodes.market, nodes.market[sources]) * nodes.flow_unit
    if amounts := list_amounts("node", case.gas_nodes.id[nodes.row], dry, f"{case.gas_unit}/h", 0.0):
        found.append(f"gas network: demand is cut off from every well: {amounts}")
    return "; ".join(found)


def explain_infeasible(case: Case, grid: Grid, net: GasNetwork, network: str, solver: ConeSolver) -> str:
    if gas := explain_gas(case, net, solver):
        return gas
    if network == "soc" and Dispatcher(grid, "relaxed", solver).solve(joint_side(net)).solution.usable:
        return (
            "the soc model has no solution, but the relaxed one has: the loop approximation is the likely cause. "
            'Try network="ac"'
        )
    return explain_power(case, grid, network, solver, None) or explain_power(case, grid, network, solver, net)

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
    nodes, found = net.nodes, []
    if grid:
        offer = grid.injections
        bus, variable, weight = offer.feeds["active"]
        gives = np.where(weight > 0, offer.upper[variable] > 0, offer.lower[variable] < 0)
        sources = np.concatenate([bus[gives], np.flatnonzero((grid.p_demand < 0) | (grid.g_shunt < 0))])
        dark = grid.p_demand * ~np.isin(grid.island, grid.island[sources]) * grid.base
        if (dark > 0).any():
            amounts = list_amounts("bus", system.names("buses")[grid.buses.index], dark, "MW", 0.0)
            cause = "load is cut off from every generator"
            if has_schedule(system):
                cause = "no generator that is on reaches the load"
            found.append(f"power system: {cause}: {amounts}")
    sources = np.concatenate(
        [net.sources.node[net.sources.upper > 0], net.units.node[net.units.lower < 0], np.flatnonzero(nodes.demand < 0)]
    )
    dry = nodes.demand * ~np.isin(nodes.market, nodes.market[sources]) * nodes.flow_unit
    if (dry > 0).any():
        amounts = list_amounts("node", system.names("gas_nodes")[nodes.row], dry, f"{system.gas_unit}/h", 0.0)
        found.append(f"gas network: demand is cut off from every well: {amounts}")
    return "; ".join(found)


def explain_infeasible(
    system: System, grid: Grid, net: GasNetwork, network: NetworkModel, solver: Solver, exact: bool
) -> str:
    if message := explain_gas(system, net, solver, exact) or explain_own_rows(system, grid.injections, solver):
        return message
    if network is SOC and free_gas_dispatch(grid, RELAXED, solver, net, exact)[0]:
        return (
            "the soc model has no solution, but the relaxed one has: "
            'the loop approximation is the likely cause. Try network="ac"'
        )
    return explain_power(system, grid, network, solver, None, False) or explain_power(
        system, grid, network, solver, net, exact
    )

"""Which outage leaves no secure dispatch, and by how much."""

from dataclasses import replace

import numpy as np

from oefcore.elements.branches import TOTAL_OVERLOAD
from oefcore.errors import listing
from oefcore.formulations.coupling import GasSide, burns, coupled
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.after_outages import mean_flows
from oefcore.formulations.grid.data import Grid, grid_of
from oefcore.formulations.grid.models import NetworkModel
from oefcore.search.security.gas_copy import CARRIED
from oefcore.search.security.gas_rows import GasOutageRows
from oefcore.search.security.plan import Security
from oefcore.solvers.choice import Solver
from oefcore.subproblems.dispatch import Dispatch, Dispatcher, joint_side
from oefcore.subproblems.lazy_rows.monitored import Monitored
from oefcore.tables.system import System

_SOME_OVERLOAD = 1e-6  # pu
_MOST_NAMED = 4


def explain_outages(security: Security, net: GasNetwork, network: NetworkModel, solver: Solver, exact: bool) -> str:
    """From the dispatch that overloads least, or else misses its burns least. Empty if outages are not the cause."""
    if not security.lazy_rows() or not (gas_side := _free_gas(net, exact)):
        return ""
    system = security.system
    if system.overload_price is None and security.screen.studied.any():
        elastic = security.on(_with_overloads_as_only_cost(system))
        monitored = Monitored.at_first(elastic.grid, elastic.lazy_rows(relaxed=True))
        dispatch = Dispatcher(elastic.grid, network, solver, monitored).solve(gas_side)
        if dispatch.solution.usable:
            return _overloads(elastic, dispatch)
    if not security.copies:
        return ""
    grid = _without_costs(security.grid)
    rows = GasOutageRows(grid, security.copies, is_relaxed=True, is_elastic=True)
    dispatch = Dispatcher(grid, network, solver, Monitored.at_first(grid, [rows])).solve(gas_side)
    return _short_burns(security, dispatch) if dispatch.solution.usable else ""


def _free_gas(net: GasNetwork, exact: bool) -> GasSide | None:
    """The whole networks, or where their flows are not a convex set, their hulls."""
    if not net.node_count or not (exact or net.choices.any()):
        return joint_side(net, priced=False)
    hull = FlowHull(net, exact)
    box = hull.whole_box()
    return coupled(net, lambda builder: hull.add(builder, box, 0.0).gas) if box else None


def _without_costs(grid: Grid) -> Grid:
    offer = grid.injections
    free = replace(
        offer,
        cost=np.zeros(len(offer.cost)),
        quadratic=np.zeros(len(offer.cost)),
        fixed=np.zeros(len(offer.fixed)),
        curve=offer.curve[:0],
        slope=offer.slope[:0],
        intercept=offer.intercept[:0],
    )
    return replace(grid, injections=free)


def _with_overloads_as_only_cost(system: System) -> Grid:
    grid = _without_costs(grid_of(replace(system, settings={**system.settings, "overload_price": 1.0})))
    grid.injections.cost[grid.injections.groups[TOTAL_OVERLOAD].columns] = 1.0
    return grid


def _overloads(security: Security, dispatch: Dispatch) -> str:
    grid = security.grid
    found = security.screen.screen(mean_flows(grid, dispatch.power, dispatch.solution.x))
    excess = np.abs(found.flows[:, 0]) - grid.emergency_rating
    worst = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > _SOME_OVERLOAD)]
    if not len(worst):
        return ""
    names = security.system.names("branches")[grid.branches.index]
    amounts = [
        f"branch {names[branch]} by {excess[branch] * grid.base:.4g} MW "
        + security.outages.after(found.outages[branch, 0])
        for branch in worst
    ]
    return (
        f"no dispatch is secure: at best, emergency ratings are passed on {listing(amounts, _MOST_NAMED)}. "
        "Set overload_price to allow that at a cost"
    )


def _short_burns(security: Security, dispatch: Dispatch) -> str:
    system = security.system
    found = []
    for number in dispatch.power.copy_rows:
        copy = security.copies[number]
        burn = burns(security.grid, copy.net, dispatch.injections)
        miss = copy.convex_miss(burn)
        if not CARRIED < miss.amount < np.inf:
            continue
        amount = miss.amount * copy.net.nodes.flow_unit[0]
        node = copy.net.nodes.row[copy.net.units.node[np.abs(burn - miss.nearest).argmax()]]
        text = (
            f"{security.outages.after(copy.outage)}, the network misses the burns by {amount:.4g} {system.gas_unit}/h, "
            f"most at gas node {system.names('gas_nodes')[node]}"
        )
        if miss.limit:
            table, row = miss.limit
            text += f", limited by {system.layouts[table].element} {system.names(table)[row]}"
        found.append((amount, copy.outage, text))
    if not found:
        return ""
    by_outage: dict[int, str] = {}  # each in its worst period
    for _, outage, text in sorted(found, reverse=True):
        by_outage.setdefault(outage, text)
    worst = list(by_outage.values())[:_MOST_NAMED]
    return (
        f"no dispatch is secure: {'; '.join(worst)}. overload_price eases branches only: "
        "set unserved_power_price, or list the outages to survive in contingencies"
    )

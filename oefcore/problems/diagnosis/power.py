"""What a grid cannot serve, and the limits that bind there."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.program import Solution
from oefcore.formulations.coupling import no_gas
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.models import NetworkModel
from oefcore.formulations.grid.point import branch_angles, branch_loading
from oefcore.problems.diagnosis.gas import gas_limits
from oefcore.problems.diagnosis.own_rows import own_limits, with_more_columns
from oefcore.problems.diagnosis.wording import NEAR, SOME, at_limit, binding_limits, list_amounts
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import WithGrid
from oefcore.search.master import Master
from oefcore.search.settings import DIAGNOSIS_NODES
from oefcore.solvers.choice import Solver
from oefcore.subproblems.dispatch import Dispatch, Dispatcher, joint_side
from oefcore.tables.system import System

_NAMED_SHARE = 1e-3  # of the whole shortfall, from which a bus is named
_MISSES = (  # in the order of the injections that `with_elastic_buses` adds
    ("demand cannot be served at", "MW"),
    ("generation cannot be taken away at", "MW"),
    ("reactive power is short at", "MVAr"),
    ("reactive power is in excess at", "MVAr"),
)


def free_gas_dispatch(
    grid: Grid, network: NetworkModel, solver: Solver, net: GasNetwork | None, exact: bool
) -> tuple[Dispatch | None, GasNetwork | None]:
    """The grid's least cost where gas costs nothing, over all directions, and the network as directed."""
    dispatcher = Dispatcher(grid, network, solver)
    if not (net and net.node_count and (exact or net.choices.any())):
        dispatch = dispatcher.solve(joint_side(net, priced=False) if net else no_gas)
        return dispatch if dispatch.solution.usable else None, net
    objective = WithGrid(dispatcher, Master(grid))
    tree = FlowTree(net, exact, objective, 1e-3, priced=False)
    with solver.clock.allowing(solver.clock.time_limit):
        if tree.root and objective.dispatch(net, tree.relaxation(tree.root)).solution.usable:
            tree.run(DIAGNOSIS_NODES)
    return (tree.found.dispatch, tree.found.net) if tree.found else (None, net)


def explain_power(
    system: System, grid: Grid, network: NetworkModel, solver: Solver, net: GasNetwork | None, exact: bool
) -> str:
    """The least that the buses miss, with the gas that `net` can deliver or else with any. Empty if it is nothing."""
    elastic = with_elastic_buses(grid)
    dispatch, net = free_gas_dispatch(elastic, network, solver, net, exact)
    if not dispatch:
        return _explain_branches(system, elastic, network, solver) if net is None else ""
    if dispatch.solution.objective < SOME:
        return ""
    missed = dispatch.injections[len(grid.injections.cost) :].reshape(len(_MISSES), -1) * grid.base
    least = _NAMED_SHARE * dispatch.solution.objective * grid.base
    ids = system.names("buses")[grid.buses.index]
    parts = [
        f"{what} {amounts}"
        for (what, unit), values in zip(_MISSES, missed, strict=True)
        if (amounts := list_amounts("bus", ids, values, unit, least))
    ]
    troubled = np.zeros(len(system.hours), bool)
    troubled[grid.buses.period[(missed > least).any(axis=0)]] = True
    limits = _power_limits(system, grid, dispatch, troubled)
    if net:
        within = troubled[system.period_of("gas_nodes")[net.nodes.row]]
        limits = gas_limits(system, net, dispatch.joint_flow, within) + limits
    subject = "power system, for want of gas" if net else "power system"
    return f"{subject}: {'; '.join(parts)}. {binding_limits(limits)}"


def _explain_branches(system: System, elastic: Grid, network: NetworkModel, solver: Solver) -> str:
    """No injections help, so the branches' own limits conflict. Bisection finds one whose limits are in the way."""

    def solve_lifting(count: int) -> Solution:
        lifted = np.arange(elastic.branch_count) < count
        limits = {
            name: np.where(lifted, sign * np.inf, getattr(elastic, name))
            for name, sign in (("rating", 1), ("angle_min", -1), ("angle_max", 1))
        }
        return Dispatcher(replace(elastic, **limits), network, solver).solve(no_gas).solution  # type: ignore[arg-type]

    needed = bisect_left(range(elastic.branch_count + 1), True, key=lambda count: solve_lifting(count).usable)
    if needed == 0:
        return ""
    if needed > elastic.branch_count:
        return "power system: the voltage limits conflict with the branches' taps and shifts, whatever is generated"
    return f"power system: whatever is generated, {_branch_conflict(system, elastic.branches.index[needed - 1])}"


def _branch_conflict(system: System, row: int) -> str:
    table = system.branches
    limits = [
        f"{name} {table[name][row]:g}" for name in ("rating", "angle_min", "angle_max") if np.isfinite(table[name][row])
    ]
    conflict = f"branch {system.names('branches')[row]} cannot keep its limits ({', '.join(limits)})"
    charging = table.b[row] * system.base_mva / 2
    if charging > table.rating[row]:
        return f"{conflict}; its charging alone is {charging:.4g} MVAr at each end"
    return conflict


def with_elastic_buses(grid: Grid) -> Grid:
    """The grid with free generation, and four priced injections at each bus: ±P and ±Q."""
    offer = grid.injections
    n = grid.bus_count
    own = len(offer.cost)
    bus = np.tile(np.arange(n), 2)
    signs = np.repeat([1.0, -1.0], n)

    def extended(terms: tuple[Indices, Indices, Floats], first: int) -> tuple[Indices, Indices, Floats]:
        return np.append(terms[0], bus), np.append(terms[1], first + np.arange(2 * n)), np.append(terms[2], signs)

    # Cheapest where the demand is, and slightly more so where it is large, so that ties name the overloaded bus.
    share = grid.p_demand / max(grid.p_demand.max(), 1e-9)
    price = np.concatenate(
        [np.where(grid.p_demand > 0, 1.05 - 0.05 * share, 2.0), np.full(n, 2.0), np.full(2 * n, 3.0)]
    )
    with_it = grid.q_demand / np.where(grid.p_demand > 0, grid.p_demand, np.inf)  # shedding keeps the power factor
    q_bus, q_variable, q_weight = extended(offer.feeds["reactive"], own + 2 * n)
    feeds = {
        "active": extended(offer.feeds["active"], own),
        "reactive": (np.append(q_bus, bus[:n]), np.append(q_variable, own + bus[:n]), np.append(q_weight, with_it)),
    }
    injections = replace(
        offer,
        lower=np.append(offer.lower, np.zeros(4 * n)),
        upper=np.append(offer.upper, np.full(4 * n, np.inf)),
        cost=np.append(np.zeros(own), price),
        quadratic=np.zeros(own + 4 * n),
        fixed=0 * offer.fixed,
        period=np.append(offer.period, np.tile(grid.buses.period, 4)),
        feeds=feeds,
        constraints=with_more_columns(offer.constraints, 4 * n),
        exclusive=offer.exclusive[:0],
        exclusive_reach=offer.exclusive_reach[:0],
        curve=offer.curve[:0],
        slope=offer.slope[:0],
        intercept=offer.intercept[:0],
    )
    return replace(grid, injections=injections)


def _power_limits(system: System, grid: Grid, dispatch: Dispatch, troubled: Flags) -> list[str]:
    """In the troubled periods; and those of stores in any, since they reach across time."""
    x = dispatch.solution.x
    v = dispatch.power
    offer, branches, buses = grid.injections, grid.branches, grid.buses
    angle = branch_angles(grid, v, x)
    found = []
    for field, binds in (
        ("rating", branch_loading(grid, v, x) > 1 - NEAR),
        ("angle_min", angle < grid.angle_min + NEAR),
        ("angle_max", angle > grid.angle_max - NEAR),
    ):
        found += at_limit(system, "branches", field, branches.index[binds & troubled[branches.period]])
    counted = troubled[offer.period]
    for block in offer.constraints:
        if block.equal:
            counted[block.matrix.indices] = True
    if not v.has_voltages:
        counted[np.setdiff1d(offer.feeds["reactive"][1], offer.feeds["active"][1])] = False
    found += own_limits(system, offer, dispatch.injections[: len(counted)], counted)
    if v.has_voltages:
        for field, binds in (("v_min", x[v.u] < grid.u_min + NEAR), ("v_max", x[v.u] > grid.u_max - NEAR)):
            found += at_limit(system, "buses", field, buses.index[binds & troubled[buses.period]])
    return found

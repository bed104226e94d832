"""Why a case has no answer: the least demand that must go unserved, and the limits that bind there."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, sum_at
from oefcore.case.case import Case
from oefcore.case.schema import LAYOUTS, LINK_TABLES
from oefcore.conic.builder import Builder
from oefcore.conic.program import Solution
from oefcore.errors import listing
from oefcore.methods.clearing import Clearing
from oefcore.methods.dispatch import Dispatch, Dispatcher, joint_side
from oefcore.models.gas import GasFlow, add_gas
from oefcore.models.gas_network import GasNetwork
from oefcore.models.grid import Grid, Injections
from oefcore.models.power import branch_angles, branch_loading
from oefcore.solvers.base import ConeSolver

_NEAR = 1e-5
_SOME = 1e-7


def cut_off_load(case: Case, grid: Grid | None, net: GasNetwork) -> str:
    """Demand that nothing connects to a supply, however small it is; empty if there is none."""
    nodes, found = net.nodes, []
    if grid:
        bus, variable, weight = grid.injections.p_terms
        gives = np.where(weight > 0, grid.injections.upper[variable] > 0, grid.injections.lower[variable] < 0)
        sources = np.concatenate([bus[gives], np.flatnonzero((grid.p_demand < 0) | (grid.g_shunt < 0))])
        dark = grid.p_demand * ~np.isin(grid.island, grid.island[sources]) * grid.base
        if amounts := _amounts("bus", case.buses.id[grid.bus_rows], dark, "MW", 0.0):
            found.append(f"power system: load is cut off from every generator: {amounts}")
    sources = np.concatenate([net.sources.node[net.sources.upper > 0], np.flatnonzero(nodes.demand < 0)])
    dry = nodes.demand * ~np.isin(nodes.market, nodes.market[sources]) * nodes.flow_unit
    if amounts := _amounts("node", case.gas_nodes.id[nodes.row], dry, f"{case.gas_unit}/h", 0.0):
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
    return _explain_power(case, grid, network, solver, None) or _explain_power(case, grid, network, solver, net)


def explain_gas(case: Case, net: GasNetwork, solver: ConeSolver, burn: Floats | None = None) -> str:
    """Empty if the networks can serve their demand and the given burn, or else the least one."""
    count, nodes = net.node_count, net.nodes
    ids, unit = case.gas_nodes.id[nodes.row], f"{case.gas_unit}/h"
    builder = Builder()
    wanted = nodes.demand + sum_at(net.units.node, net.units.lower if burn is None else burn, count)
    forced = sum_at(net.sources.node, net.sources.lower, count) - nodes.demand
    short, excess = builder.variables(count, 0.0, np.maximum(wanted, 0.0)), builder.variables(count, 0.0)
    builder.bound(excess, 0.0, np.maximum(forced + np.maximum(nodes.demand, 0.0), 0.0))
    v = add_gas(builder, net, 0.0, [(short, 1.0), (excess, -1.0)])
    if burn is not None:
        builder.bound(v.burn, burn, burn)
    builder.cost(np.concatenate([short, excess]), 1.0)
    solution = solver(builder.finish())
    if not solution.usable:
        return _explain_pressures(case, net, solver)
    if solution.objective < _SOME:
        return ""
    parts = [
        f"{what} {amounts}"
        for what, columns in (
            ("demand and burn cannot be served at", short),
            ("the minimum supply cannot be taken away at", excess),
        )
        if (
            amounts := _amounts(
                "node", ids, solution.x[columns] * nodes.flow_unit, unit, 1e-3 * solution.objective * nodes.flow_unit
            )
        )
    ]
    troubled = np.isin(nodes.market, nodes.market[solution.x[short] + solution.x[excess] > 1e-3 * solution.objective])
    return f"gas network: {'; '.join(parts)}. {_binding(gas_limits(case, net, GasFlow.read(v, solution.x), troubled))}"


def _explain_pressures(case: Case, net: GasNetwork, solver: ConeSolver) -> str:
    """The pressure limits contradict each other even without flow."""
    builder, nodes, count = Builder(), net.nodes, net.node_count
    v = add_gas(builder, net, 0.0, [(builder.variables(count), 1.0)])
    below, above = builder.variables(count, 0.0), builder.variables(count, 0.0)
    builder.bound(v.u, 0.0, np.inf)
    builder.cost(np.concatenate([below, above]), 1.0)
    builder.nonnegative("pressure min", count, [(v.u, 1.0), (below, 1.0)], -nodes.u_min)
    builder.nonnegative("pressure max", count, [(v.u, -1.0), (above, 1.0)], np.minimum(nodes.u_max, 1e6))
    solution = solver(builder.finish())
    if not solution.usable or solution.objective < _SOME:
        return ""
    pressure, ids = np.sqrt(solution.x[v.u]), case.gas_nodes.id[nodes.row]
    parts = [
        f"{name} is missed at {amounts}"
        for name, miss in (
            ("pressure_min", np.sqrt(nodes.u_min) - pressure),
            ("pressure_max", pressure - np.sqrt(nodes.u_max)),
        )
        if (
            amounts := _amounts(
                "node", ids, miss * nodes.pressure_unit, case.pressure_unit, _SOME * nodes.pressure_unit
            )
        )
    ]
    limits = gas_limits(case, net, GasFlow.read(v, solution.x), np.ones(count, bool), flows=False)
    return f"gas network: the pressure limits conflict even without flow: {'; '.join(parts)}. {_binding(limits)}"


def gas_limits(case: Case, net: GasNetwork, flow: GasFlow, within: Flags, flows: bool = True) -> list[str]:
    """The limits that an interior-point solution sits on, which are those that every optimum sits on."""
    nodes, sources, pipes, links = net.nodes, net.sources, net.pipes, net.links
    rate, found = f" {case.gas_unit}/h", []
    wells = (sources.row >= 0) & within[sources.node] & flows
    found += _at_limit(case, "wells", "supply_max", sources.row[wells & (flow.supply > sources.upper - _NEAR)], rate)
    found += _at_limit(
        case,
        "wells",
        "supply_min",
        sources.row[
            wells & (flow.supply < sources.lower + _NEAR) & (sources.lower > 0) & (sources.lower < sources.upper)
        ],
        rate,
    )
    found += _at_limit(
        case, "pipes", "flow_max", pipes.row[within[pipes.start] & (flow.flow > pipes.flow_max - _NEAR)], rate
    )
    full = within[pipes.start] & (flow.errors(net) < _NEAR) & (flow.flow > 100 * _NEAR) & flows
    carried = flow.flow * nodes.flow_unit[pipes.start]
    texts = [
        f"pipe {name} carries {amount:.6g}{rate}, all that its pressure drop allows"
        for name, amount in zip(case.pipes.id[pipes.row[full]], carried[full], strict=True)
    ]
    found += [listing(texts, 5)] if texts else []
    for field, on_it in (
        ("pressure_min", (flow.u < nodes.u_min + _NEAR) & (nodes.u_min < nodes.u_max)),
        ("pressure_max", flow.u > nodes.u_max - _NEAR),
    ):
        found += _at_limit(case, "gas_nodes", field, nodes.row[within & on_it], f" {case.pressure_unit}")
    inlet, outlet = flow.u[links.start], flow.u[links.end]
    for k, table in enumerate(LINK_TABLES):
        own = (links.table == k) & within[links.start]
        found += _at_limit(
            case, table, "flow_max", links.row[own & (np.abs(flow.link_flow) > links.flow_max - _NEAR)], rate
        )
        if table != "valves":
            own &= links.low < links.high
            found += _at_limit(
                case, table, "ratio_max", links.row[own & (outlet + _NEAR > links.high * (inlet + 1e-300))], ""
            )
            found += _at_limit(
                case, table, "ratio_min", links.row[own & (links.low > 0) & (outlet < links.low * inlet + _NEAR)], ""
            )
    return found


def _explain_power(case: Case, grid: Grid, network: str, solver: ConeSolver, net: GasNetwork | None) -> str:
    elastic, own = _with_elastic_buses(grid), len(grid.injections.cost)
    dispatch = Dispatcher(elastic, network, solver).solve(joint_side(net, priced=False) if net else lambda *_: [])
    if not dispatch.solution.usable:
        return _explain_branches(case, elastic, network, solver) if net is None else ""
    if dispatch.solution.objective < _SOME:
        return ""
    ids, least = case.buses.id[grid.bus_rows], 1e-3 * dispatch.solution.objective * grid.base
    wording = (
        ("demand cannot be served at", "MW"),
        ("generation cannot be taken away at", "MW"),
        ("reactive power is short at", "MVAr"),
        ("reactive power is in excess at", "MVAr"),
    )
    parts = [
        f"{what} {amounts}"
        for (what, unit), values in zip(wording, dispatch.injections[own:].reshape(4, -1), strict=True)
        if (amounts := _amounts("bus", ids, values * grid.base, unit, least))
    ]
    limits = _power_limits(case, grid, dispatch)
    if net:
        limits = (
            gas_limits(case, net, GasFlow.read(dispatch.gas[0], dispatch.solution.x), np.ones(net.node_count, bool))
            + limits
        )
    return f"{'power system, for want of gas' if net else 'power system'}: {'; '.join(parts)}. {_binding(limits)}"


def _explain_branches(case: Case, elastic: Grid, network: str, solver: ConeSolver) -> str:
    """No injections help, so the branches' own limits conflict. Bisection finds one whose limits are in the way."""

    def solve_lifting(count: int) -> Solution:
        lifted = np.arange(elastic.branch_count) < count
        limits = {
            name: np.where(lifted, sign * np.inf, getattr(elastic, name))
            for name, sign in (("rating", 1), ("angle_min", -1), ("angle_max", 1))
        }
        return Dispatcher(replace(elastic, **limits), network, solver).solve(lambda *_: []).solution  # type: ignore[arg-type]

    needed = bisect_left(range(elastic.branch_count + 1), True, key=lambda count: solve_lifting(count).usable)
    if not 0 < needed <= elastic.branch_count:
        return "power system: the voltage limits conflict with the branches' taps and shifts, whatever is generated" * (
            needed > 0
        )
    row, table = elastic.branch_rows[needed - 1], case.branches
    limits = [
        f"{name} {table[name][row]:g}" for name in ("rating", "angle_min", "angle_max") if np.isfinite(table[name][row])
    ]
    charging = f"; its charging alone is {table.b[row] * case.base_mva / 2:.4g} MVAr at each end" * bool(
        table.b[row] * case.base_mva / 2 > table.rating[row]
    )
    return f"power system: whatever is generated, branch {table.id[row]} cannot keep its limits ({', '.join(limits)}){charging}"


def _with_elastic_buses(grid: Grid) -> Grid:
    """The grid with free generation, and four priced injections at each bus: ±P and ±Q."""
    offer, n = grid.injections, grid.bus_count
    own, bus = len(offer.cost), np.tile(np.arange(n), 2)
    signs = np.repeat([1.0, -1.0], n)

    def extended(terms: tuple[Indices, Indices, Floats], first: int) -> tuple[Indices, Indices, Floats]:
        return np.append(terms[0], bus), np.append(terms[1], first + np.arange(2 * n)), np.append(terms[2], signs)

    # Cheapest where the demand is, and slightly more so where it is large, so that ties name the overloaded bus.
    share = grid.p_demand / max(grid.p_demand.max(), 1e-9)
    price = np.concatenate(
        [np.where(grid.p_demand > 0, 1.05 - 0.05 * share, 2.0), np.full(n, 2.0), np.full(2 * n, 3.0)]
    )
    with_it = grid.q_demand / np.where(grid.p_demand > 0, grid.p_demand, np.inf)  # shedding keeps the power factor
    injections = Injections(
        np.append(offer.lower, np.zeros(4 * n)),
        np.append(offer.upper, np.full(4 * n, np.inf)),
        np.append(np.zeros(own), price),
        np.zeros(own + 4 * n),
        0.0,
        extended(offer.p_terms, own),
        tuple(map(np.append, extended(offer.q_terms, own + 2 * n), (bus[:n], own + bus[:n], with_it))),
        offer.curve[:0],
        offer.slope[:0],
        offer.intercept[:0],
    )
    return replace(grid, injections=injections)


def _power_limits(case: Case, grid: Grid, dispatch: Dispatch) -> list[str]:
    x, v, offer, count = dispatch.solution.x, dispatch.power, grid.injections, len(grid.generator_rows)
    found = _at_limit(case, "branches", "rating", grid.branch_rows[branch_loading(grid, v, x) > 1 - _NEAR], " MVA")
    angle = branch_angles(grid, v, x, exact=not len(v.u))
    found += _at_limit(case, "branches", "angle_min", grid.branch_rows[angle < grid.angle_min + _NEAR], "°")
    found += _at_limit(case, "branches", "angle_max", grid.branch_rows[angle > grid.angle_max - _NEAR], "°")
    for name, unit, span in (("p", " MW", slice(count)), ("q", " MVAr", slice(count, 2 * count)))[
        : 2 if len(v.u) else 1
    ]:
        value, low, high = dispatch.injections[span], offer.lower[span], offer.upper[span]
        movable = (low != 0) | (high != 0)
        found += _at_limit(
            case, "generators", f"{name}_max", grid.generator_rows[movable & (value > high - _NEAR)], unit
        )
        found += _at_limit(
            case, "generators", f"{name}_min", grid.generator_rows[movable & (value < low + _NEAR)], unit
        )
    if len(v.u):
        found += _at_limit(case, "buses", "v_min", grid.bus_rows[x[v.u] < grid.u_min + _NEAR], " pu")
        found += _at_limit(case, "buses", "v_max", grid.bus_rows[x[v.u] > grid.u_max - _NEAR], " pu")
    return found


def explain_price_limits(case: Case, joint: list[Clearing]) -> str:
    """The systems can be operated, yet no dispatch keeps the units' prices within the floor and cap."""
    found = []
    for clearing in joint:
        net = clearing.market.net
        for name, burn, when, beyond in _extremes(clearing):
            free = Clearing(clearing.market, burn, limited=False)
            if free.pricing.usable and (outside := beyond(free.unit_prices)).any():
                ids, prices = (
                    case.gas_nodes.id[net.nodes.row[net.units.node[outside]]],
                    free.unit_prices[outside] * net.price_unit,
                )
                nodes = listing(
                    [f"{price:.6g} at gas node {node}" for node, price in dict(zip(ids, prices, strict=True)).items()]
                )
                found.append(
                    f"the price {name.split('_')[1]} is the cause: {name} is {getattr(case, name):g}, but {when} the price is {nodes}"
                )
                break
    return "; ".join(found) or "no dispatch keeps the units' gas prices between price_floor and price_cap"


def _extremes(clearing: Clearing) -> list[tuple[str, Floats, str, Callable[[Floats], Flags]]]:
    net = clearing.market.net
    dear, cheap = (lambda price: price > net.price_cap + _NEAR), (lambda price: price < net.price_floor - _NEAR)
    return [
        ("price_cap", net.units.lower, "even at the least burn", dear),
        ("price_cap", clearing.burn, "at the burn of the cheapest dispatch", dear),
        ("price_floor", clearing.burn, "at the burn of the cheapest dispatch", cheap),
    ]


def _amounts(element: str, ids: np.ndarray, amounts: Floats, unit: str, least: Floats | float) -> str:
    order = np.argsort(-amounts, kind="stable")
    order = order[(amounts > least)[order]]
    total = f", {amounts[order].sum():.6g} {unit} in all" if len(order) > 1 else ""
    return listing([f"{element} {ids[k]} ({amounts[k]:.6g} {unit})" for k in order], 5) + total


def _at_limit(case: Case, table: str, field: str, rows: Indices, unit: str) -> list[str]:
    data, element = getattr(case, table), LAYOUTS[table].element
    return (
        [listing([f"{element} {data.id[row]} at {field} {data[field][row]:g}{unit}" for row in rows], 5)]
        if len(rows)
        else []
    )


def _binding(limits: list[str]) -> str:
    return (
        f"Binding limits: {'; '.join(limits)}"
        if limits
        else "No limit binds: nothing leads there in the allowed directions"
    )

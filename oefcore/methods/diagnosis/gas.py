"""What a gas network cannot serve, and the limits that bind there."""

import numpy as np

from oefcore.arrays import Flags, Floats, sum_at
from oefcore.case.case import Case
from oefcore.case.schema import LINK_TABLES
from oefcore.conic.builder import Builder
from oefcore.errors import listing
from oefcore.methods.diagnosis.wording import NEAR, SOME, at_limit, binding_limits, list_amounts
from oefcore.models.gas import GasFlow, add_gas
from oefcore.models.gas_network import GasNetwork
from oefcore.solvers.base import ConeSolver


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
    if solution.objective < SOME:
        return ""
    parts = [
        f"{what} {amounts}"
        for what, columns in (
            ("demand and burn cannot be served at", short),
            ("the minimum supply cannot be taken away at", excess),
        )
        if (
            amounts := list_amounts(
                "node", ids, solution.x[columns] * nodes.flow_unit, unit, 1e-3 * solution.objective * nodes.flow_unit
            )
        )
    ]
    troubled = np.isin(nodes.market, nodes.market[solution.x[short] + solution.x[excess] > 1e-3 * solution.objective])
    limits = gas_limits(case, net, GasFlow.read(v, solution.x), troubled)
    return f"gas network: {'; '.join(parts)}. {binding_limits(limits)}"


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
    if not solution.usable or solution.objective < SOME:
        return ""
    pressure, ids = np.sqrt(solution.x[v.u]), case.gas_nodes.id[nodes.row]
    parts = [
        f"{name} is missed at {amounts}"
        for name, miss in (
            ("pressure_min", np.sqrt(nodes.u_min) - pressure),
            ("pressure_max", pressure - np.sqrt(nodes.u_max)),
        )
        if (
            amounts := list_amounts(
                "node", ids, miss * nodes.pressure_unit, case.pressure_unit, SOME * nodes.pressure_unit
            )
        )
    ]
    limits = gas_limits(case, net, GasFlow.read(v, solution.x), np.ones(count, bool), flows=False)
    return f"gas network: the pressure limits conflict even without flow: {'; '.join(parts)}. {binding_limits(limits)}"


def gas_limits(case: Case, net: GasNetwork, flow: GasFlow, within: Flags, flows: bool = True) -> list[str]:
    """The limits that an interior-point solution sits on, which are those that every optimum sits on."""
    nodes, sources, pipes, links = net.nodes, net.sources, net.pipes, net.links
    rate, found = f" {case.gas_unit}/h", []
    wells = (sources.row >= 0) & within[sources.node] & flows
    found += at_limit(case, "wells", "supply_max", sources.row[wells & (flow.supply > sources.upper - NEAR)], rate)
    found += at_limit(
        case,
        "wells",
        "supply_min",
        sources.row[
            wells & (flow.supply < sources.lower + NEAR) & (sources.lower > 0) & (sources.lower < sources.upper)
        ],
        rate,
    )
    found += at_limit(
        case, "pipes", "flow_max", pipes.row[within[pipes.start] & (flow.flow > pipes.flow_max - NEAR)], rate
    )
    full = within[pipes.start] & (flow.errors(net) < NEAR) & (flow.flow > 100 * NEAR) & flows
    carried = flow.flow * nodes.flow_unit[pipes.start]
    texts = [
        f"pipe {name} carries {amount:.6g}{rate}, all that its pressure drop allows"
        for name, amount in zip(case.pipes.id[pipes.row[full]], carried[full], strict=True)
    ]
    found += [listing(texts, 5)] if texts else []
    for field, on_it in (
        ("pressure_min", (flow.u < nodes.u_min + NEAR) & (nodes.u_min < nodes.u_max)),
        ("pressure_max", flow.u > nodes.u_max - NEAR),
    ):
        found += at_limit(case, "gas_nodes", field, nodes.row[within & on_it], f" {case.pressure_unit}")
    inlet, outlet = flow.u[links.start], flow.u[links.end]
    for k, table in enumerate(LINK_TABLES):
        own = (links.table == k) & within[links.start]
        found += at_limit(
            case, table, "flow_max", links.row[own & (np.abs(flow.link_flow) > links.flow_max - NEAR)], rate
        )
        if table != "valves":
            own &= links.low < links.high
            found += at_limit(
                case, table, "ratio_max", links.row[own & (outlet + NEAR > links.high * (inlet + 1e-300))], ""
            )
            found += at_limit(
                case, table, "ratio_min", links.row[own & (links.low > 0) & (outlet < links.low * inlet + NEAR)], ""
            )
    return found

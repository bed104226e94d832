"""What a gas network cannot serve, and the limits that bind there."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, sum_at
from oefcore.conic.builder import Builder
from oefcore.elements import LINK_TABLES
from oefcore.errors import listing
from oefcore.formulations.gas.equations import GasFlow, add_exact_gas, add_gas
from oefcore.formulations.gas.network import GasNetwork, Sources, taken
from oefcore.problems.diagnosis.own_rows import explain_own_rows, own_limits
from oefcore.problems.diagnosis.wording import NEAR, SOME, at_limit, binding_limits, list_amounts
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import Alone, at_burn
from oefcore.search.settings import DIAGNOSIS_NODES
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

_AMOUNT_GAP = 1e-4
_NAMED_SHARE = 1e-3  # of the whole shortfall, from which a node is named


def explain_gas(system: System, net: GasNetwork, solver: Solver, exact: bool, burn: Floats | None = None) -> str:
    """Empty if the networks can serve their demand and the given burn, or else the least one, in some directions."""
    if message := explain_own_rows(system, net.offer, solver):
        return f"gas network: {message}"
    parts = (net if burn is None else at_burn(net, burn)).markets()
    for law in (False, True)[: 1 + exact]:
        if found := [message for part in parts if (message := _explain_market(system, part, solver, law))]:
            return (
                f"gas network{', under the exact flow law' * law}: {'. '.join(found[:3])}"
                + f". So it is in {len(found) - 3} more" * (len(found) > 3)
            )
    return ""


def _explain_market(system: System, net: GasNetwork, solver: Solver, exact: bool) -> str:
    tree, nodes, count = FlowTree(_elastic(net), exact, Alone(solver), _AMOUNT_GAP), net.nodes, net.node_count
    with solver.clock.allowing(solver.clock.time_limit):
        tree.run(1)
        if tree.is_open:
            tree.try_any_directions(None)
        tree.run(DIAGNOSIS_NODES)
        if not (found := tree.found):
            forced = exact and tree.bound == np.inf
            return _explain_forced_flows(system, net, solver) if forced else _explain_pressures(system, net, solver)
    flow = found.delivery.flow
    short, excess = flow.supply[-2 * count :].reshape(2, count)
    if (total := short.sum() + excess.sum()) < 10 * SOME or tree.bound <= 0:
        return ""
    ids, unit, least = system.names("gas_nodes")[nodes.row], f"{system.gas_unit}/h", _NAMED_SHARE * total
    parts = [
        f"{what} {amounts}"
        for what, values in (
            ("demand and burn cannot be served at", short),
            ("the minimum supply cannot be taken away at", excess),
        )
        if (amounts := list_amounts("node", ids, values * nodes.flow_unit, unit, least * nodes.flow_unit))
    ]
    parts += ["these are the least amounts found"] * tree.is_open
    period = system.period_of("gas_nodes")[nodes.row]
    troubled = np.isin(period, period[short + excess > least])
    limits = gas_limits(
        system, replace(found.net, sources=net.sources), flow._replace(supply=flow.supply[: -2 * count]), troubled
    )
    return f"{'; '.join(parts)}. {binding_limits(limits)}"


def _elastic(net: GasNetwork) -> GasNetwork:
    """With free gas, and at each node a priced shortfall and a priced excess."""
    count, sources, nodes = net.node_count, net.sources, net.nodes
    wanted = nodes.demand + sum_at(net.units.node, np.maximum(net.units.lower, 0.0), count)
    forced = sum_at(sources.node, sources.lower, count) + np.maximum(-nodes.demand, 0.0)
    node, ones = np.tile(np.arange(count), 2), np.ones(2 * count)
    most = np.maximum(np.append(wanted, forced), 0.0)
    added = Sources(node, node, np.repeat([1.0, -1.0], count), 0 * ones, most, ones, 0 * ones)
    free = sources._replace(price=0 * sources.price, slope=0 * sources.slope)
    storage = tuple(
        block._replace(
            matrix=sparse.hstack([block.matrix, sparse.csr_array((len(block.rows), 2 * count))], format="csr")
        )
        for block in net.storage
    )
    return replace(net, sources=Sources._make(map(np.append, free, added)), storage=storage)


def _explain_pressures(system: System, net: GasNetwork, solver: Solver) -> str:
    """The pressure limits contradict each other even without flow. Arcs that may turn tie nothing here."""
    links, pipes, nodes, count = net.links, net.pipes, net.nodes, net.node_count
    steady = replace(
        net,
        nodes=nodes._replace(packed=nodes.packed & False),
        pipes=taken(pipes._replace(pack=0 * pipes.pack, initial=np.nan * pipes.pack), ~pipes.two_way),
        links=taken(links, ~links.reversible),
    )
    builder = Builder()
    v = add_gas(builder, steady, 0.0, [(builder.variables("any supply", count), 1.0)])
    below, above = (builder.variables("miss", count, 0.0) for _ in range(2))
    builder.bound(v.u, 0.0, np.inf)
    builder.cost(np.concatenate([below, above]), 1.0)
    builder.nonnegative("pressure min", count, [(v.u, 1.0), (below, 1.0)], -nodes.u_min)
    builder.nonnegative("pressure max", count, [(v.u, -1.0), (above, 1.0)], np.minimum(nodes.u_max, 1e6))
    solution = solver(builder.finish())
    if not solution.usable or solution.objective < SOME:
        return ""
    pressure, ids = np.sqrt(solution.x[v.u]), system.names("gas_nodes")[nodes.row]
    parts = [
        f"{name} is missed at {amounts}"
        for name, miss in (
            ("pressure_min", np.sqrt(nodes.u_min) - pressure),
            ("pressure_max", pressure - np.sqrt(nodes.u_max)),
        )
        if (
            amounts := list_amounts(
                "node", ids, miss * nodes.pressure_unit, system.pressure_unit, SOME * nodes.pressure_unit
            )
        )
    ]
    limits = gas_limits(system, steady, GasFlow.read(v, solution.x), np.ones(count, bool), flows=False)
    return f"the pressure limits conflict even without flow: {'; '.join(parts)}. {binding_limits(limits)}"


def _explain_forced_flows(system: System, net: GasNetwork, solver: Solver) -> str:
    """No shedding helps, so the pressure limits drive more gas through some pipes than can go anywhere."""
    nodes = net.nodes
    wide = replace(
        _elastic(net),
        nodes=nodes._replace(u_min=0 * nodes.u_min, u_max=4 * nodes.u_max, packed=nodes.packed & False),
        pipes=net.pipes._replace(pack=0 * net.pipes.pack),
    )
    builder, count = Builder(), net.node_count
    v = add_exact_gas(builder, wide, 0.0, None)
    below, above = (builder.variables("miss", count, 0.0) for _ in range(2))
    builder.cost(np.concatenate([below, above]), 1.0)
    builder.nonnegative("pressure min", count, [(v.u, 1.0), (below, 1.0)], -nodes.u_min)
    builder.nonnegative("pressure max", count, [(v.u, -1.0), (above, 1.0)], np.minimum(nodes.u_max, 1e6))
    text = "the pressure limits drive more gas through the pipes than can be fed in or taken away"
    if not (solution := solver(builder.finish())).usable:
        return text
    flow = GasFlow.read(v, solution.x)
    limits = gas_limits(system, net, flow._replace(supply=flow.supply[: -2 * count]), np.ones(count, bool))
    return f"{text}. {binding_limits(limits)}"


def gas_limits(system: System, net: GasNetwork, flow: GasFlow, within: Flags, flows: bool = True) -> list[str]:
    """The limits that an interior-point solution sits on, which are those that every optimum sits on."""
    nodes, sources, pipes, links, rate = net.nodes, net.sources, net.pipes, net.links, f" {system.gas_unit}/h"
    supply, counted = np.zeros(len(net.offer.cost)), np.zeros(len(net.offer.cost), bool)
    stored = (
        sum((abs(block.matrix).sum(axis=0)[: len(sources.node)] for block in net.storage), np.zeros(len(sources.node)))
        > 0
    )
    supply[sources.place], counted[sources.place] = flow.supply, (within[sources.node] | stored) & flows
    found = own_limits(system, net.offer, supply, counted)
    found += at_limit(
        system, "pipes", "flow_max", pipes.row[within[pipes.start] & (np.abs(flow.flow) > pipes.flow_max - NEAR)]
    )
    full = within[pipes.start] & (np.abs(flow.errors(net)) < NEAR) & (np.abs(flow.flow) > 100 * NEAR) & flows
    carried = np.abs(flow.flow) * nodes.flow_unit[pipes.start]
    texts = [
        f"pipe {name} carries {amount:.6g}{rate}, all that its pressure drop allows"
        for name, amount in zip(system.names("pipes")[pipes.row[full]], carried[full], strict=True)
    ]
    found += [listing(texts, 5)] if texts else []
    for field, on_it in (
        ("pressure_min", (flow.u < nodes.u_min + NEAR) & (nodes.u_min < nodes.u_max)),
        ("pressure_max", flow.u > nodes.u_max - NEAR),
    ):
        found += at_limit(system, "gas_nodes", field, nodes.row[within & on_it])
    inlet, outlet = flow.u[links.start], flow.u[links.end]
    for k, table in enumerate(LINK_TABLES):
        own = (links.table == k) & within[links.start]
        found += at_limit(system, table, "flow_max", links.row[own & (np.abs(flow.link_flow) > links.flow_max - NEAR)])
        if "ratio_max" in system.tables[table].columns:
            own &= links.low < links.high
            found += at_limit(
                system, table, "ratio_max", links.row[own & (outlet + NEAR > links.high * (inlet + 1e-300))]
            )
            found += at_limit(
                system, table, "ratio_min", links.row[own & (links.low > 0) & (outlet < links.low * inlet + NEAR)]
            )
    return found

"""What a gas network cannot serve, and the limits that bind there."""

from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, sum_at
from oefcore.conic.builder import Builder
from oefcore.elements import LINK_TABLES
from oefcore.errors import listing
from oefcore.formulations.gas.equations import GasFlow, add_exact_gas, add_gas
from oefcore.formulations.gas.network import GasNetwork, Nodes, Sources, taken
from oefcore.problems.diagnosis.own_rows import explain_own_rows, own_limits, with_more_columns
from oefcore.problems.diagnosis.wording import NEAR, SOME, at_limit, binding_limits, list_amounts
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import Alone, at_burn
from oefcore.search.settings import DIAGNOSIS_NODES
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

_AMOUNT_GAP = 1e-4
_NAMED_SHARE = 1e-3  # of the whole shortfall, from which a node is named
_NAMED_MARKETS = 3
_HUGE_PRESSURE = 1e6  # scaled and squared; it stands for no limit


def explain_gas(system: System, net: GasNetwork, solver: Solver, exact: bool, burn: Floats | None = None) -> str:
    """Empty if the networks can serve their demand and the given burn, or else the least one, in some directions."""
    if message := explain_own_rows(system, net.offer, solver):
        return f"gas network: {message}"
    markets = (net if burn is None else at_burn(net, burn)).markets()
    if message := _explain_markets(system, markets, solver, exact=False):
        return f"gas network: {message}"
    if exact and (message := _explain_markets(system, markets, solver, exact=True)):
        return f"gas network, under the exact flow law: {message}"
    return ""


def _explain_markets(system: System, markets: list[GasNetwork], solver: Solver, exact: bool) -> str:
    found = [message for market in markets if (message := _explain_market(system, market, solver, exact))]
    if len(found) > _NAMED_MARKETS:
        found[_NAMED_MARKETS:] = [f"So it is in {len(found) - _NAMED_MARKETS} more"]
    return ". ".join(found)


def _explain_market(system: System, net: GasNetwork, solver: Solver, exact: bool) -> str:
    """Search for the least shortfall and excess. Where no amounts help, the pressure limits are at fault."""
    tree = FlowTree(_elastic(net), exact, Alone(solver), _AMOUNT_GAP)
    with solver.clock.allowing(solver.clock.time_limit):
        tree.run(1)
        if tree.is_open:
            tree.try_any_directions(None)
        tree.run(DIAGNOSIS_NODES)
        if not (found := tree.found):
            forced = exact and tree.bound == np.inf
            return _explain_forced_flows(system, net, solver) if forced else _explain_pressures(system, net, solver)
    flow, short, excess = _without_elastic(found.delivery.flow)
    total = short.sum() + excess.sum()
    if total < 10 * SOME or tree.bound <= 0:
        return ""
    least = _NAMED_SHARE * total
    parts = _missed_amounts(system, net.nodes, short, excess, least)
    if tree.is_open:
        parts.append("these are the least amounts found")
    period = system.period_of("gas_nodes")[net.nodes.row]
    troubled = np.isin(period, period[short + excess > least])
    limits = gas_limits(system, replace(found.net, sources=net.sources), flow, troubled)
    return f"{'; '.join(parts)}. {binding_limits(limits)}"


def _missed_amounts(system: System, nodes: Nodes, short: Floats, excess: Floats, least: float) -> list[str]:
    ids = system.names("gas_nodes")[nodes.row]
    unit = f"{system.gas_unit}/h"
    parts = []
    for what, values in (
        ("demand and burn cannot be served at", short),
        ("the minimum supply cannot be taken away at", excess),
    ):
        if amounts := list_amounts("node", ids, values * nodes.flow_unit, unit, least * nodes.flow_unit):
            parts.append(f"{what} {amounts}")
    return parts


def _elastic(net: GasNetwork) -> GasNetwork:
    """With free gas, and at each node a priced shortfall and a priced excess."""
    count = net.node_count
    sources = net.sources
    wanted = net.nodes.demand + sum_at(net.units.node, np.maximum(net.units.lower, 0.0), count)
    forced = sum_at(sources.node, sources.lower, count) + np.maximum(-net.nodes.demand, 0.0)
    node = np.tile(np.arange(count), 2)
    added = Sources(
        place=node,
        node=node,
        weight=np.repeat([1.0, -1.0], count),
        lower=np.zeros(2 * count),
        upper=np.maximum(np.append(wanted, forced), 0.0),
        price=np.ones(2 * count),
        slope=np.zeros(2 * count),
    )
    free = sources._replace(price=np.zeros_like(sources.price), slope=np.zeros_like(sources.slope))
    storage = with_more_columns(net.storage, 2 * count)
    return replace(net, sources=Sources._make(map(np.append, free, added)), storage=storage)


def _without_elastic(flow: GasFlow) -> tuple[GasFlow, Floats, Floats]:
    """An elastic network's flow in three parts: that of the network itself, the shortfalls and the excesses."""
    added = 2 * len(flow.u)
    short, excess = np.split(flow.supply[-added:], 2)
    return flow._replace(supply=flow.supply[:-added]), short, excess


def _soft_pressure_limits(builder: Builder, nodes: Nodes, u: Indices) -> None:
    """The nodes' limits as rows that may be missed, at a price."""
    count = len(u)
    below = builder.variables("miss", count, 0.0)
    above = builder.variables("miss", count, 0.0)
    builder.cost(np.concatenate([below, above]), 1.0)
    builder.nonnegative("pressure min", count, [(u, 1.0), (below, 1.0)], -nodes.u_min)
    builder.nonnegative("pressure max", count, [(u, -1.0), (above, 1.0)], np.minimum(nodes.u_max, _HUGE_PRESSURE))


def _explain_pressures(system: System, net: GasNetwork, solver: Solver) -> str:
    """The pressure limits contradict each other even without flow. Arcs that may turn tie nothing here."""
    nodes, pipes, links = net.nodes, net.pipes, net.links
    count = net.node_count
    unpacked = pipes._replace(pack=np.zeros_like(pipes.pack), initial=np.full_like(pipes.pack, np.nan))
    steady = replace(
        net,
        nodes=nodes._replace(packed=np.zeros(count, bool)),
        pipes=taken(unpacked, ~pipes.two_way),
        links=taken(links, ~links.reversible),
    )
    builder = Builder()
    v = add_gas(builder, steady, 0.0, [(builder.variables("any supply", count), 1.0)])
    builder.bound(v.u, 0.0, np.inf)
    _soft_pressure_limits(builder, nodes, v.u)
    solution = solver(builder.finish())
    if not solution.usable or solution.objective < SOME:
        return ""
    parts = _missed_pressures(system, nodes, np.sqrt(solution.x[v.u]))
    limits = gas_limits(system, steady, GasFlow.read(v, solution.x), np.ones(count, bool), flows=False)
    return f"the pressure limits conflict even without flow: {'; '.join(parts)}. {binding_limits(limits)}"


def _missed_pressures(system: System, nodes: Nodes, pressure: Floats) -> list[str]:
    ids = system.names("gas_nodes")[nodes.row]
    scale = nodes.pressure_unit
    parts = []
    for name, miss in (
        ("pressure_min", np.sqrt(nodes.u_min) - pressure),
        ("pressure_max", pressure - np.sqrt(nodes.u_max)),
    ):
        if amounts := list_amounts("node", ids, miss * scale, system.pressure_unit, SOME * scale):
            parts.append(f"{name} is missed at {amounts}")
    return parts


def _explain_forced_flows(system: System, net: GasNetwork, solver: Solver) -> str:
    """No shedding helps, so the pressure limits drive more gas through some pipes than can go anywhere."""
    nodes = net.nodes
    count = net.node_count
    wide = replace(
        _elastic(net),
        nodes=nodes._replace(u_min=np.zeros(count), u_max=4 * nodes.u_max, packed=np.zeros(count, bool)),
        pipes=net.pipes._replace(pack=np.zeros_like(net.pipes.pack)),
    )
    builder = Builder()
    v = add_exact_gas(builder, wide, 0.0, None)
    _soft_pressure_limits(builder, nodes, v.u)
    text = "the pressure limits drive more gas through the pipes than can be fed in or taken away"
    if not (solution := solver(builder.finish())).usable:
        return text
    flow, _, _ = _without_elastic(GasFlow.read(v, solution.x))
    return f"{text}. {binding_limits(gas_limits(system, net, flow, np.ones(count, bool)))}"


def gas_limits(system: System, net: GasNetwork, flow: GasFlow, within: Flags, flows: bool = True) -> list[str]:
    """The limits that an interior-point solution sits on, which are those that every optimum sits on.

    Only those at the nodes `within` count. Without `flows`, supplies and the pipes' law are left out.
    """
    pipes = net.pipes
    found = _source_limits(system, net, flow, within) if flows else []
    at_most = np.abs(flow.flow) > pipes.flow_max - NEAR
    found += at_limit(system, "pipes", "flow_max", pipes.row[within[pipes.start] & at_most])
    if flows:
        found += _full_pipes(system, net, flow, within)
    return found + _pressure_limits(system, net.nodes, flow, within) + _link_limits(system, net, flow, within)


def _source_limits(system: System, net: GasNetwork, flow: GasFlow, within: Flags) -> list[str]:
    """Those of stores count in any period, since they reach across time."""
    sources = net.sources
    stored = np.zeros(len(sources.node), bool)
    for block in net.storage:
        stored |= abs(block.matrix).sum(axis=0)[: len(stored)] > 0
    supply = np.zeros(len(net.offer.cost))
    supply[sources.place] = flow.supply
    counted = np.zeros(len(supply), bool)
    counted[sources.place] = within[sources.node] | stored
    return own_limits(system, net.offer, supply, counted)


def _full_pipes(system: System, net: GasNetwork, flow: GasFlow, within: Flags) -> list[str]:
    pipes = net.pipes
    full = within[pipes.start] & (np.abs(flow.errors(net)) < NEAR) & (np.abs(flow.flow) > 100 * NEAR)
    carried = np.abs(flow.flow) * net.nodes.flow_unit[pipes.start]
    texts = [
        f"pipe {name} carries {amount:.6g} {system.gas_unit}/h, all that its pressure drop allows"
        for name, amount in zip(system.names("pipes")[pipes.row[full]], carried[full], strict=True)
    ]
    return [listing(texts, 5)] if texts else []


def _pressure_limits(system: System, nodes: Nodes, flow: GasFlow, within: Flags) -> list[str]:
    lowest = (flow.u < nodes.u_min + NEAR) & (nodes.u_min < nodes.u_max)
    highest = flow.u > nodes.u_max - NEAR
    return [
        *at_limit(system, "gas_nodes", "pressure_min", nodes.row[within & lowest]),
        *at_limit(system, "gas_nodes", "pressure_max", nodes.row[within & highest]),
    ]


def _link_limits(system: System, net: GasNetwork, flow: GasFlow, within: Flags) -> list[str]:
    links = net.links
    inlet = flow.u[links.start]
    outlet = flow.u[links.end]
    has_range = links.low < links.high
    binding = {
        "flow_max": np.abs(flow.link_flow) > links.flow_max - NEAR,
        "ratio_max": has_range & (outlet + NEAR > links.high * (inlet + 1e-300)),  # no limit times 0 is no number
        "ratio_min": has_range & (links.low > 0) & (outlet < links.low * inlet + NEAR),
    }
    found = []
    for number, table in enumerate(LINK_TABLES):
        own = (links.table == number) & within[links.start]
        for field, binds in binding.items():
            if field in system.tables[table].columns:
                found += at_limit(system, table, field, links.row[own & binds])
    return found

"""The directions that a market chooses: those in which its burn costs it least.

The given ones are kept if a bound proves them. Otherwise cheaper ones are sought among those that it chose lately and
those of its cheapest exact flow, and then by a search whose length goes with how small the network is.
"""

from contextlib import suppress

from oefcore.arrays import Flags
from oefcore.clock import StoppedError
from oefcore.formulations.gas.returns import splitting_arcs, transport_network, turns_of
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.search import settings
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import Alone, at_burn
from oefcore.subproblems.clearing import STEP_BACK, Clearing, Market
from oefcore.subproblems.recovery.gas import Delivery


def market_choice(clearing: Clearing) -> Clearing:
    """The clearing in the directions that cost the market least just short of the burn, where it is priced."""
    market = clearing.market
    if not market.net.choices.any():
        return clearing
    for share in (1 - STEP_BACK, 1.0):  # the second where the first leaves no flow, or none at the burn itself
        backwards, is_proven = _cheapest_directions(clearing, share)
        if backwards is None:
            continue
        is_same = (backwards == market.net.backwards).all()
        chosen = clearing if is_same else Clearing(directed_market(market, backwards), clearing.burn, clearing.limited)
        if chosen.flows.usable:
            market.memory.note(chosen, is_proven)
            return chosen
    return clearing


def directed_market(market: Market, backwards: Flags) -> Market:
    return Market(with_stalled_pipes(market.net.pointing(backwards)), market.solver, market.memory)


def _cheapest_directions(clearing: Clearing, share: float) -> tuple[Flags | None, bool]:
    """By arc whether it points backwards, or None where no flow is found; and whether none are cheaper."""
    market = clearing.market
    net = market.net
    memory = market.memory
    burn = share * clearing.burn
    memory.transport = memory.transport or Market(transport_network(net.as_drawn()), market.solver)
    least = memory.transport.solve(burn, limited=False).bound * net.money
    tolerance = settings.SAME_MARKET_COST * max(abs(least), net.money)
    if clearing.cost_in_money(at_burn=share == 1) <= least + tolerance:
        return net.backwards, True

    tree = FlowTree(at_burn(net, burn), False, Alone(market.solver), settings.SAME_MARKET_COST)
    tree.raise_floor(least)
    tree.try_directions(net.backwards, None)
    nodes = settings.nodes_within(settings.CLEARING_WORK >> memory.unfinished, len(net.choices))
    with suppress(StoppedError):
        for backwards in memory.latest(settings.REMEMBERED if nodes else 1):
            if tree.is_open:
                tree.try_directions(backwards, None)
        if tree.is_open:
            tree.try_any_directions(Delivery(net, clearing.flow).as_drawn() if clearing.flows.usable else None)
        _turn_idle_arcs(tree, max(nodes, 1))
        if nodes:  # an answer cannot be priced without it, so only the call's own limit ends it
            with market.solver.clock.allowing(float("inf")):
                tree.run(nodes)
    if tree.is_open:  # where they cannot be proven, ever less is spent on trying
        memory.unfinished += 1
    return (tree.found.net.backwards if tree.found else None), not tree.is_open


def _turn_idle_arcs(tree: FlowTree, most_trials: int) -> None:
    """Turn those that split two prices, for as long as that saves anything."""
    trials = iter(range(most_trials))
    found = None
    while tree.is_open and tree.found and tree.found is not found:
        found = tree.found
        prices = found.solution.duals[found.columns.balance] / found.net.money
        splitting = splitting_arcs(found.net, found.columns, found.solution.x, prices)
        for turn, _ in zip(turns_of(splitting), trials, strict=False):
            tree.try_directions(found.net.backwards ^ turn, None)
            if tree.found is not found:
                break

"""A network's best flow at a given burn."""

from contextlib import suppress

from oefcore.arrays import Floats
from oefcore.clock import StoppedError
from oefcore.formulations.gas.network import GasNetwork
from oefcore.search import settings
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import Alone, at_burn
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Clearing
from oefcore.subproblems.recovery.gas import Delivery, recover_gas


def search_at_burn(
    net: GasNetwork, burn: Floats, solver: Solver, exact: bool, gap: float, most_solves: float
) -> FlowTree:
    tree = FlowTree(at_burn(net, burn), exact, Alone(solver), gap)
    if exact:
        tree.run(1)
    if not tree.found and tree.is_open:
        tree.try_any_directions(None)
    tree.run(most_solves)
    return tree


def deliver(clearing: Clearing, known: Delivery | None = None) -> Delivery | None:
    """An exact flow at the clearing's burn, as near the market's cost as is easily found.

    `known` is one of any cost, from which a cheaper one is then sought.
    """
    net = clearing.market.net
    solver = clearing.market.solver
    recovered = recover_gas(net, clearing.flow, solver)
    if recovered.is_exact:
        return recovered
    start = known or Delivery(net, clearing.flow)
    tree = FlowTree(at_burn(net, start.flow.burn), True, Alone(solver), 0.0 if known else settings.ANY_ANSWER)
    with suppress(StoppedError):
        if known:
            tree.try_directions(known.net.backwards, known.flow._replace(flow=known.as_drawn().flow))
        else:
            if net.choices.any():
                tree.try_any_directions(start.as_drawn())
            if not tree.found:
                tree.run(settings.nodes_within(settings.DELIVERY_WORK, len(net.choices)))
    return tree.found.delivery if tree.found else None

"""A start for the local solver on a network with line pack: each period's steady exact flow.

From a relaxed flow, a whole day of a large network is too far off for the solver. One period is not, and each starts
from the flow of the one before.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from oefcore.arrays import Flags
from oefcore.conic.builder import Builder
from oefcore.formulations.gas.equations import GasFlow
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.undirected import add_undirected_gas
from oefcore.graphs import components
from oefcore.search import settings
from oefcore.solvers.choice import Solver

_BURN_VALUE = 3.0  # in typical wells' prices, so that as much of a burn is carried as can be


def steady_start(net: GasNetwork, guess: GasFlow, solver: Solver) -> tuple[Flags, GasFlow]:
    """The arcs to point backwards, and the flow with the links so turned. `guess` is signed by the case's directions.

    A period that has no steady flow keeps the guess.
    """
    start = GasFlow(*(values.copy() for values in guess))
    latest: dict[tuple[int, ...], GasFlow] = {}  # by a period's shape
    for part in _without_line_pack(net).markets():
        own = guess.within(part)
        shape = tuple(map(len, own))
        flow = _steady_flow(part, latest[shape]._replace(burn=own.burn), solver) if shape in latest else None
        if flow := flow or _steady_flow(part, own, solver):
            latest[shape] = flow
            places = part.sources.place, part.pipes.place, part.links.place, part.nodes.place, part.units.place
            for whole, place, values in zip(start, places, flow, strict=True):
                whole[place] = values
    turned = net.links.reversible & (start.link_flow < -settings.IDLE)
    backwards = np.append(net.pipes.two_way & (start.flow < -settings.IDLE), turned)
    return backwards, start._replace(link_flow=np.where(turned, -start.link_flow, start.link_flow))


def _without_line_pack(net: GasNetwork) -> GasNetwork:
    """Each period is then a market of its own. Its elements' places are those in `net`."""
    pipes = net.pipes
    links = net.links
    market = components(net.node_count, np.append(pipes.start, links.start), np.append(pipes.end, links.end))
    unset = np.full(len(pipes.row), np.nan)
    groups: dict[str, Any] = {
        "nodes": net.nodes._replace(market=market, packed=np.zeros(net.node_count, bool)),
        "pipes": pipes._replace(pack=np.zeros(len(unset)), previous=np.arange(len(unset)), initial=unset, final=unset),
        "links": links,
        "sources": net.sources,
        "units": net.units,
    }
    placed = {name: group._replace(place=np.arange(len(group.place))) for name, group in groups.items()}
    return replace(net, storage=(), **placed)


def _steady_flow(net: GasNetwork, start: GasFlow, solver: Solver) -> GasFlow | None:
    """With as much of the start's burn as it can carry."""
    builder = Builder()
    v = add_undirected_gas(builder, net, net.source_money, start)
    least = np.clip(0.0, net.units.lower, net.units.upper)
    builder.bound(v.gas.burn, np.minimum(start.burn, least), np.maximum(start.burn, least))
    builder.cost(v.gas.burn, -_BURN_VALUE * net.money * np.sign(start.burn))
    solution = solver(builder.finish())
    if not solution.usable:
        return None
    flow = GasFlow.read(v.gas, solution.x)
    flow.link_flow[v.links] -= solution.x[v.back]
    return flow

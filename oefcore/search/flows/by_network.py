"""A Lagrangian bound for the least cost over several gas networks."""

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.builder import Builder
from oefcore.formulations.gas.equations import GasColumns
from oefcore.search import settings
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import Alone
from oefcore.search.lagrangian import search_parts
from oefcore.search.master import Master


def bound_by_network(tree: FlowTree, master: Master) -> tuple[float, int]:
    """With each burn bought at its price in the best answer, the networks fall apart. Also returns the solves."""
    found = tree.found
    networks = tree.net.markets()
    if not found or len(networks) < 2:
        return -np.inf, 0
    solver = tree.solver
    burn_rows, _ = found.columns.rows["burn"]
    prices = -found.solution.duals[burn_rows]
    flow = found.delivery.flow
    tolerance = settings.MARKET_SHARE * tree.tolerance / len(networks)
    parts = [
        FlowTree(net, tree.hull.exact, Alone(solver, prices[net.units.place]), 0.0, least_tolerance=tolerance)
        for net in networks
    ]

    def start(part: FlowTree) -> None:
        part.try_directions(found.net.backwards[found.net.arcs_of(part.net)], flow.within(part.net))

    def buying(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        builder.cost(outputs, prices * tree.net.units.burn_per_mw * base)
        builder.constant += float(prices @ tree.net.units.fixed_burn)
        return []

    solver.clock.map(start, parts)
    searched = search_parts(parts, settings.MARKET_NODES)
    total = searched.total(solver(master.with_gas(buying)).bound)
    return total if np.isfinite(total) else -np.inf, searched.solves

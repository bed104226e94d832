"""A Lagrangian bound for least cost over several gas networks, since branching in all at once multiplies
their trees.
"""

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.builder import Builder
from oefcore.formulations.gas.equations import GasColumns
from oefcore.search import settings
from oefcore.search.flows.flow_search import Alone, FlowTree
from oefcore.search.master import Master


def bound_by_market(tree: FlowTree, master: Master) -> None:
    """Raise the tree's floor: with each burn bought at its price in the best answer, the networks fall apart."""
    found, parts, solver = tree.found, tree.net.markets(), tree.solver
    if not found or len(parts) < 2:
        return
    values = -found.solution.duals[found.columns.rows["burn"][0]]
    own = found.delivery.flow

    def buying(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        builder.cost(outputs, values * tree.net.units.burn_per_mw * base)
        return []

    share = settings.MARKET_SHARE * tree.tolerance / len(parts)
    trees = [
        FlowTree(part, tree.hull.exact, Alone(solver, values[part.units.place]), 0.0, least_tolerance=share)
        for part in parts
    ]

    def search(part: FlowTree) -> float:
        backwards = found.net.backwards[
            np.append(part.net.pipes.place, len(found.net.pipes.row) + part.net.links.place)
        ]
        part.try_directions(backwards, own.within(part.net))
        return min(part.run(settings.MARKET_NODES).bound, part.best)

    total = solver(master.with_gas(buying)).bound + sum(solver.clock.map(search, trees))
    tree.solves += sum(part.solves for part in trees)
    tree.floor = max(tree.floor, total) if np.isfinite(total) else tree.floor

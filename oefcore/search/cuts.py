"""Lagrangian cuts: several markets searched one by one, since branching in all at once multiplies their trees.

At fixed bus prices the problem falls apart by market, and each market's least net payment is a cut. If every market's
best response is the reference point, the cuts close the node. If not, the node is split between the reference and the
response that gains most, and each side is searched again at its own prices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.operations.clearing import Clearing
from oefcore.search import settings
from oefcore.search.market_tree import MarketTree
from oefcore.search.regions import Cut, Region


class Plan(NamedTuple):
    reference: list[Clearing]  # a good point of the node
    values: list[Floats] | None = None  # the burns' worth at its bus prices; None until they are worked out
    only: list[int] | None = None  # the markets whose cuts are out of date, if not all


class Findings(NamedTuple):
    regions: tuple[Region, ...] | None  # with their new cuts; None if one of them is empty
    responses: list[Clearing]
    gains: Floats  # of each response over the reference
    solves: int


def search_markets(
    regions: Sequence[Region], plan: Plan, tolerance: float, most_solves: int = settings.MARKET_NODES
) -> Findings:
    """`tolerance` is for each market."""
    assert plan.values
    chosen = range(len(regions)) if plan.only is None else plan.only
    trees = [MarketTree(plan.reference[k], regions[k], plan.values[k], tolerance) for k in chosen]
    before = [tree.best for tree in trees]
    plan.reference[0].market.solver.clock.map(lambda tree: tree.run(most_solves), trees)
    cut, responses, gains = list(regions), list(plan.reference), np.zeros(len(regions))
    for k, tree, value in zip(chosen, trees, before, strict=True):
        responses[k], gains[k] = tree.response, value - tree.best
        if np.isfinite(tree.bound):
            cut[k] = regions[k].with_cut(Cut(tree.values, tree.bound))
    empty = any(tree.bound == np.inf for tree in trees)
    return Findings(None if empty else tuple(cut), responses, gains, sum(tree.solves for tree in trees))

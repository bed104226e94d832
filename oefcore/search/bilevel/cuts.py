"""Lagrangian cuts: several markets searched one by one, since branching in all at once multiplies their trees.

At fixed bus prices the problem falls apart by market, and each market's least net payment is a cut. If every market's
best response is the reference point, the cuts close the node. If not, the node is split between the reference and the
response that gains most, and each side is searched again at its own prices.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.search import settings
from oefcore.search.bilevel.market_search import MarketTree, net_payment
from oefcore.search.bilevel.regions import Cut, Region
from oefcore.subproblems.clearing import Clearing, Market


class Plan(NamedTuple):
    reference: list[Clearing]  # a good point of the node
    values: list[Floats] | None = None  # the burns' worth at its bus prices; None until they are worked out
    cost: float = -np.inf  # the reference's objective on the master
    begun: bool = False  # its searches wait for their next stage


class Findings(NamedTuple):
    regions: tuple[Region, ...] | None  # with their new cuts; None if one of them is empty
    responses: list[Clearing]
    gains: Floats  # of each response over the reference
    solves: int
    unfinished: bool  # another stage would raise the cuts
    unproven: float  # by at most this


class MarketSearches:
    """Keeps the latest trees. A split changes one market's region, and mostly leaves the bus prices alone."""

    def __init__(self) -> None:
        self._trees: dict[Market, deque[MarketTree]] = defaultdict(lambda: deque(maxlen=settings.KEPT_TREES))
        self.solves = 0

    def run(self, regions: Sequence[Region], plan: Plan, tolerance: float) -> Findings:
        """One stage of each market's search. `tolerance` is for each."""
        assert plan.values
        trees = [self._tree(*own, tolerance) for own in zip(regions, plan.reference, plan.values, strict=True)]
        before, waiting = sum(tree.solves for tree in trees), [tree for tree in trees if tree.has_work]
        trees[0].clock.map(MarketTree.run, waiting)
        cut, responses, gains = list(regions), list(plan.reference), np.zeros(len(regions))
        for k, (tree, values) in enumerate(zip(trees, plan.values, strict=True)):
            if (gain := net_payment(responses[k], values) - net_payment(tree.response, values)) > 0:
                responses[k], gains[k] = tree.response, gain
            if np.isfinite(tree.bound):
                cut[k] = regions[k].with_cut(Cut(tree.values, tree.bound))
        empty, solves = any(tree.bound == np.inf for tree in trees), sum(tree.solves for tree in trees) - before
        self.solves += solves
        unfinished = bool(solves) and any(tree.has_work for tree in trees)
        unproven = sum(tree.best - tree.bound for tree in trees if tree.has_work)
        return Findings(None if empty else tuple(cut), responses, gains, solves, unfinished, unproven)

    def _tree(self, region: Region, known: Clearing, values: Floats, tolerance: float) -> MarketTree:
        """An earlier one of the same region, if its prices are so near that its cut is as good as a new one."""
        burn, trees = region.relaxation.gas.burn, self._trees[known.market]
        widths = np.minimum(region.box.upper[burn] - region.box.lower[burn], settings.WIDEST)
        for tree in reversed(trees):
            drift = float(np.abs(values - tree.values) @ widths)
            if tree.region.box is region.box and tree.tolerance + drift <= settings.RECALL_ROOM * tolerance:
                return tree
        trees.append(MarketTree(region, known, values, tolerance))
        return trees[-1]

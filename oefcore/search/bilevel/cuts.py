"""Lagrangian cuts: several markets searched one by one.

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
from oefcore.search.lagrangian import PartBounds, search_parts
from oefcore.subproblems.clearing import Clearing, Market


class Plan(NamedTuple):
    """The prices at which a node's markets are to be searched."""

    reference: list[Clearing]  # a good point of the node
    values: list[Floats] | None = None  # the burns' worth at its bus prices; None until they are worked out
    cost: float = -np.inf  # the reference's objective on the master
    begun: bool = False  # its searches wait for their next stage


class Findings(NamedTuple):
    regions: tuple[Region, ...] | None  # with their new cuts; None if one of them is empty
    reference: list[Clearing]
    responses: list[Clearing]
    gains: Floats  # of each response over the reference
    searched: PartBounds

    def with_responses_of(self, markets: Sequence[int]) -> list[Clearing]:
        """The reference, with these markets at their responses."""
        return [self.responses[k] if k in markets else own for k, own in enumerate(self.reference)]


class MarketSearches:
    """Keeps the latest trees. A split changes one market's region, and mostly leaves the bus prices alone."""

    def __init__(self) -> None:
        self._trees: dict[Market, deque[MarketTree]] = defaultdict(lambda: deque(maxlen=settings.KEPT_TREES))
        self.solves = 0

    def run(self, regions: Sequence[Region], plan: Plan, tolerance: float) -> Findings:
        """One stage of each market's search. `tolerance` is for each."""
        assert plan.values
        trees = [self._tree(*own, tolerance) for own in zip(regions, plan.reference, plan.values, strict=True)]
        searched = search_parts(trees, settings.MARKET_NODES, settings.STAGE_NODES)
        self.solves += searched.solves

        responses = list(plan.reference)
        gains = np.zeros(len(regions))
        for k, (tree, values) in enumerate(zip(trees, plan.values, strict=True)):
            gain = net_payment(plan.reference[k], values) - net_payment(tree.response, values)
            if gain > 0:
                responses[k] = tree.response
                gains[k] = gain

        if (searched.bounds == np.inf).any():
            return Findings(None, plan.reference, responses, gains, searched)
        with_cuts = tuple(
            region.with_cut(Cut(tree.values, bound)) if np.isfinite(bound) else region
            for region, tree, bound in zip(regions, trees, searched.bounds, strict=True)
        )
        return Findings(with_cuts, plan.reference, responses, gains, searched)

    def _tree(self, region: Region, known: Clearing, values: Floats, tolerance: float) -> MarketTree:
        """An earlier one of the same region, if its prices are so near that its cut is as good as a new one."""
        trees = self._trees[known.market]
        burn = region.relaxation.gas.burn
        widths = np.minimum(region.box.upper[burn] - region.box.lower[burn], settings.WIDEST)
        for tree in reversed(trees):
            drift = float(np.abs(values - tree.values) @ widths)
            if tree.region.box is region.box and tree.tolerance + drift <= settings.RECALL_ROOM * tolerance:
                return tree
        trees.append(MarketTree(region, known, values, tolerance))
        return trees[-1]

"""Searching several markets one by one, since branching in all at once multiplies their trees.

At fixed bus prices the problem falls apart by market, and each market's least net payment is a cut. If every market's
best response is the reference point, the cuts close the node. If not, the node is split between the reference and the
response that gains most, and each side is searched again at its own prices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.methods.clearing import Clearing
from oefcore.methods.effort import Effort
from oefcore.methods.market_tree import MarketTree
from oefcore.methods.regions import Cut, Flaw, Region

_MARKET_SOLVES = 400


class Plan(NamedTuple):
    reference: list[Clearing]  # a good point of the node
    values: list[Floats] | None = None  # the burns' worth at its bus prices; None until they are worked out
    only: list[int] | None = None  # the markets whose cuts are out of date, if not all


class Findings(NamedTuple):
    regions: tuple[Region, ...] | None  # with their new cuts; None if one of them is empty
    responses: list[Clearing]
    gains: Floats  # of each response over the reference
    solves: int


def search_markets(regions: Sequence[Region], plan: Plan, tolerance: float, effort: Effort) -> Findings:
    """`tolerance` is for each market."""
    assert plan.values
    chosen = range(len(regions)) if plan.only is None else plan.only
    trees = [MarketTree(plan.reference[k], regions[k], plan.values[k], tolerance, effort) for k in chosen]
    before = [tree.best for tree in trees]
    effort.map(lambda tree: tree.run(_MARKET_SOLVES), trees)
    cut, responses, gains = list(regions), list(plan.reference), np.zeros(len(regions))
    for k, tree, value in zip(chosen, trees, before, strict=True):
        responses[k], gains[k] = tree.response, value - tree.best
        if np.isfinite(tree.bound):
            cut[k] = regions[k].with_cut(Cut(tree.values, tree.bound))
    empty = any(tree.bound == np.inf for tree in trees)
    return Findings(None if empty else tuple(cut), responses, gains, sum(tree.solves for tree in trees))


def separate(region: Region, first: Clearing, second: Clearing) -> tuple[Region | None, Region | None] | None:
    """A part for each clearing: split by a well that only one of them prices at a limit, or else by a burn."""
    v, pairs, box = region.relaxation.columns, region.relaxation.pairs, region.box
    on_wells = region.open_pairs(of_wells=True)
    well, sign = np.searchsorted(v.gas.supply, pairs.primal[on_wells]), pairs.sign[on_wells]
    slacks, duals = [], []
    for clearing in (first, second):
        supply, slopes = clearing.market.columns.supply[well], clearing.market.net.sources.slope[well]
        x = clearing.pricing.x[supply]
        slacks.append(sign * (x - pairs.anchor[on_wells]))
        duals.append(np.maximum(sign * (clearing.pricing.reduced_cost[supply] + slopes * x), 0.0))
    clashes = np.array([slacks[0] * duals[1], slacks[1] * duals[0]])
    if clashes.max(initial=0.0) > 1e-6:
        side, at = np.unravel_index(clashes.argmax(), clashes.shape)
        free, at_limit = region.split(Flaw(np.inf, int(on_wells[at]), int(pairs.primal[on_wells[at]])), None)
        return (at_limit, free) if side else (free, at_limit)
    unit = int(np.abs(first.burn - second.burn).argmax())
    j, middle = int(v.gas.burn[unit]), (first.burn[unit] + second.burn[unit]) / 2
    if abs(first.burn[unit] - middle) < 1e-3 or not box.lower[j] < middle < box.upper[j]:
        return None
    below, above = region.split_at(j, middle)
    return (below, above) if first.burn[unit] < middle else (above, below)

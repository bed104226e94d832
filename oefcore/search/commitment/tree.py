"""A tree over the master's decisions that branches unit by unit, and on how many of a kind are on.

A relaxation leaves a few units partly on for hours at a stretch, and deciding one period in the middle of a stretch
settles most of it. So each unit or kind offers one, and what branching on it gains is learnt for all its periods.
Unlike HiGHS's tree, this one takes in the master's cuts as it goes.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import Solution
from oefcore.search.commitment import settings
from oefcore.search.commitment.box import Box
from oefcore.search.commitment.decisions import doubts
from oefcore.search.commitment.master import ScheduleMaster
from oefcore.solvers.backends.highs import Basis

_STRETCH = np.array([1, 2, 3, 8, 3, 2, 1])  # weights of the periods around a decision


@dataclass(order=True)
class Node:
    bound: float
    box: Box = field(compare=False)
    values: Floats = field(compare=False)  # of what the master can split, in its relaxation
    basis: Basis | None = field(compare=False)  # None if there is nothing to split


class UnitTree:
    """`cutoff` gives the bound from which a node is of no interest, and `on_whole` takes each whole point."""

    def __init__(
        self, master: ScheduleMaster, root: Node, cutoff: Callable[[], float], on_whole: Callable[[Solution], None]
    ) -> None:
        self.solves = 0
        self._master = master
        self._clock = master.solver.clock
        self._cutoff = cutoff
        self._on_whole = on_whole
        self._open: list[Node] = []
        self._closed_bound = np.inf  # the least of the nodes that are not split further
        self._rates: dict[int, Floats] = {}  # by owner: the bound's rise for each MW switched off, and on
        self._keep(root)

    @property
    def bound(self) -> float:
        return min(self._open[0].bound if self._open else np.inf, self._closed_bound)

    @property
    def has_work(self) -> bool:
        return bool(self._open) and self._is_worth_splitting(self._open[0])

    def lowest(self, count: int) -> list[Node]:
        return heapq.nsmallest(count, self._open)

    def plunge(self, least_gain: float) -> Node:
        """From the lowest node down the cheaper side, while splitting gains this much. Returns the node reached."""
        node = heapq.heappop(self._open)
        try:
            while self._is_worth_splitting(node):
                cheaper, dearer = sorted(self._split(node))
                gain = dearer.bound - node.bound
                self._keep(dearer)
                node = cheaper
                if gain < least_gain:
                    break
        finally:
            self._keep(node)
        return node

    def _is_worth_splitting(self, node: Node) -> bool:
        return node.basis is not None and node.bound < self._cutoff() and not self._clock.spent

    def _keep(self, node: Node) -> None:
        if node.basis is not None and node.bound < self._cutoff():
            heapq.heappush(self._open, node)
        else:
            self._closed_bound = min(self._closed_bound, node.bound)

    def _split(self, node: Node) -> list[Node]:
        """On the owner that promises the most. Near the root, the best of a few such splits."""
        splittable = self._master.splittable
        places = self._candidates(node.values)
        owners = splittable.owners[places].tolist()
        share = node.values[places] % 1
        switched = np.column_stack([share, 1 - share]) * splittable.sizes[places, None]
        usual = np.median(list(self._rates.values()), axis=0) if self._rates else np.ones(2)
        promise = _score(switched * [self._rates.get(owner, usual) for owner in owners])
        promise *= preference(self._master, places)
        tries = settings.TRIED_SPLITS if len(node.box.columns) < settings.TRYING_DEPTH else 1
        splits, gains = [], []
        for k in np.argsort(-promise, kind="stable")[:tries]:
            pair = children(self._master, node, places[k], self._cutoff(), self._on_whole)
            self.solves += len(pair)
            bounds = np.array([child.bound for child in pair])
            rises = np.minimum(bounds - node.bound, settings.GREATEST_RISE * (abs(node.bound) or 1.0))
            self._rates[owners[k]] = (rises / switched[k] + self._rates.get(owners[k], rises / switched[k])) / 2
            splits.append(pair)
            gains.append(rises)
            if bounds.max() >= self._cutoff():  # such a split adds no node
                return pair
        return splits[int(np.argmax(_score(np.array(gains))))]

    def _candidates(self, values: Floats) -> Indices:
        """For each owner that is partly on, the place that lies in the thick of it."""
        thick = thickness(self._master, values)
        fractional = np.flatnonzero(thick)
        ranked = fractional[np.argsort(-thick[fractional], kind="stable")]
        return ranked[np.unique(self._master.splittable.owners[ranked], return_index=True)[1]]


def thickness(master: ScheduleMaster, values: Floats) -> Floats:
    """For each of a node's fractions: how fractional its owner is in and around that period."""
    doubt = doubts(values)
    by_owner = np.argsort(master.splittable.owners[: len(values)], kind="stable")
    thick = np.empty(len(values))
    thick[by_owner] = np.convolve(np.pad(doubt[by_owner], len(_STRETCH) // 2), _STRETCH, "valid")
    return np.where(doubt > 0, thick, 0.0)


def preference(master: ScheduleMaster, places: Indices) -> Floats:
    """A count goes before one of its members."""
    return np.where(places < len(master.whole.counts.sums), settings.COUNT_PREFERENCE, 1.0)


def children(
    master: ScheduleMaster, parent: Node, place: int, cutoff: float, on_whole: Callable[[Solution], None]
) -> list[Node]:
    """Of a split at this place of its values. Cuts that only refine the cones are sought where a point is whole."""
    assert parent.basis
    boxes = parent.box.sides(master.splittable.columns[place], parent.values[place])
    master.nodes += len(boxes)
    nodes = []
    for box, (point, basis) in zip(boxes, master.relax_each(boxes, parent.basis, cutoff), strict=True):
        if point.usable and master.is_whole(point.x):
            master.start_from(basis)
            point, basis = master.relax(box, cutoff=cutoff), master.basis()
        node = node_at(master, box, point, basis)
        if point.usable and node.basis is None:
            on_whole(point)
        node.bound = max(node.bound, parent.bound)
        nodes.append(node)
    return nodes


def node_at(master: ScheduleMaster, box: Box, point: Solution, basis: Basis) -> Node:
    if not point.usable:
        return Node(point.bound, box, np.empty(0), None)
    is_whole = master.is_whole(point.x)
    return Node(point.bound, box, point.x[master.splittable.columns], None if is_whole else basis)


def _score(rises: Floats) -> Floats:
    """Achterberg's product rule, with a floor so that a rise on one side alone still counts."""
    return np.maximum(rises, settings.LESSER_SIDE * rises.max(axis=1, keepdims=True)).prod(axis=1)

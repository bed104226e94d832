"""A tree over the master's decisions that branches unit by unit.

A relaxation leaves a few units partly on for hours at a stretch, and deciding one period in the middle of a stretch
settles most of it. So each unit offers one decision, and what branching on a unit gains is learnt for all its periods.
Unlike HiGHS's tree, this one takes in the master's cuts as it goes.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import Solution
from oefcore.search.commitment import settings
from oefcore.search.commitment.master import Box, ScheduleMaster
from oefcore.solvers.backends.highs import Basis

_STRETCH = np.array([1, 2, 3, 8, 3, 2, 1])  # weights of the periods around a decision


@dataclass(order=True)
class Node:
    bound: float
    box: Box = field(compare=False)
    values: Floats = field(compare=False)  # of the decisions, in its relaxation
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
        self._rates: dict[int, Floats] = {}  # by unit: the bound's rise for each MW switched off, and on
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
        """On the unit that promises the most. Near the root, the best of a few such splits."""
        master = self._master
        places = self._candidates(node.values)
        units = master.owners[places].tolist()
        share = node.values[places]
        switched = np.column_stack([share, 1 - share]) * master.sizes[places, None]
        usual = np.median(list(self._rates.values()), axis=0) if self._rates else np.ones(2)
        promise = _score(switched * [self._rates.get(unit, usual) for unit in units])
        tries = settings.TRIED_SPLITS if len(node.box.columns) < settings.TRYING_DEPTH else 1
        splits, gains = [], []
        for k in np.argsort(-promise, kind="stable")[:tries]:
            column = master.decisions[places[k : k + 1]]
            children = [self._child(node, node.box.fixing(column, np.array([value]))) for value in (0.0, 1.0)]
            bounds = np.array([child.bound for child in children])
            rises = np.minimum(bounds - node.bound, settings.GREATEST_RISE * (abs(node.bound) or 1.0))
            self._rates[units[k]] = (rises / switched[k] + self._rates.get(units[k], rises / switched[k])) / 2
            splits.append(children)
            gains.append(rises)
            if bounds.max() >= self._cutoff():  # such a split adds no node
                return children
        return splits[int(np.argmax(_score(np.array(gains))))]

    def _candidates(self, values: Floats) -> Indices:
        """For each unit that is partly on, the place among the decisions that lies in the thick of it."""
        doubt = np.minimum(values, 1 - values)
        owners = self._master.owners[: len(values)]
        by_unit = np.argsort(owners, kind="stable")
        thickness = np.empty(len(values))
        thickness[by_unit] = np.convolve(np.pad(doubt[by_unit], len(_STRETCH) // 2), _STRETCH, "valid")
        fractional = np.flatnonzero(doubt > settings.WHOLE)
        ranked = fractional[np.argsort(-thickness[fractional], kind="stable")]
        return ranked[np.unique(owners[ranked], return_index=True)[1]]

    def _child(self, parent: Node, box: Box) -> Node:
        """Cuts that only refine the cones are sought where a point is whole."""
        master = self._master
        assert parent.basis
        self.solves += 1
        master.nodes += 1
        master.start_from(parent.basis)
        point = master.relax(box, rounds=0, cutoff=self._cutoff())
        if point.usable and master.is_whole(point.x):
            point = master.relax(box, cutoff=self._cutoff())
        node = node_at(master, box, point)
        if point.usable and node.basis is None:
            self._on_whole(point)
        node.bound = max(node.bound, parent.bound)
        return node


def node_at(master: ScheduleMaster, box: Box, point: Solution) -> Node:
    """For the relaxation that the master has just solved."""
    if not point.usable:
        return Node(point.bound, box, np.empty(0), None)
    basis = None if master.is_whole(point.x) else master.basis()
    return Node(point.bound, box, point.x[master.decisions], basis)


def _score(rises: Floats) -> Floats:
    """Achterberg's product rule, with a floor so that a rise on one side alone still counts."""
    return np.maximum(rises, settings.LESSER_SIDE * rises.max(axis=1, keepdims=True)).prod(axis=1)

"""Best-first branch and bound over regions of one or more markets."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import ConeProgram, Solution
from oefcore.methods.clearing import Clearing, Market
from oefcore.methods.effort import Effort, Spread
from oefcore.methods.regions import Flaw, Region
from oefcore.methods.tightening import Tightener, by_reduced_costs, under_cutoff
from oefcore.solvers.base import Accuracy, ConeSolver

_GOOD_GAIN = 0.15  # the share of a node's gap that tightening must close to be repeated at once
_SPLITS_BETWEEN = 3
_MOST_FAILURES = 6  # down one path, before its node is set aside with its parent's bound


@dataclass(eq=False)
class Node:
    regions: tuple[Region, ...]
    bound: float = -np.inf
    solution: Solution | None = None
    starts: list[int] = field(default_factory=list)
    clearings: list[Clearing] | None = None
    version: int = -1  # of the objective that it was solved under
    failures: int = 0
    depth: int = 0
    tighten_depth: int = 0  # from which its boxes may be tightened again
    plan: Any = None  # what a subclass means to do with it next

    def point(self, market: int) -> Floats:
        assert self.solution
        return self.solution.x[self.starts[market] : self.starts[market + 1]]

    def relaxed_payments(self) -> Floats:
        relaxations = [region.relaxation for region in self.regions]
        return np.array([self.point(k)[item.columns.payment[0]] * item.net.money for k, item in enumerate(relaxations)])

    def with_regions(self, regions: tuple[Region, ...]) -> "Node":
        return replace(self, regions=regions, solution=None, clearings=None, version=-1, plan=None)


class Tree(ABC):
    """Subclasses say what the markets' payments are added to, and what becomes of a priced point."""

    def __init__(self, markets: Sequence[Market], solver: ConeSolver, effort: Effort, spread: Spread) -> None:
        self.markets, self.solver, self.effort, self.spread = markets, solver, effort, spread
        self.best = np.inf  # the value of a checked point
        self.version = 0
        self.solves = 0
        self._heap: list[tuple[float, int, Node]] = []
        self._order = count()
        self._tighteners = [Tightener(solver, spread, effort) for _ in markets]
        self._tighten_from = 2  # solves
        self._closed = np.inf  # the least bound of all that has left the heap

    @property
    @abstractmethod
    def tolerance(self) -> float: ...

    @abstractmethod
    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        """The node's program, and where each market's columns start."""

    @abstractmethod
    def offer(self, estimate: float, clearings: list[Clearing]) -> None: ...

    @property
    def cutoff(self) -> float:
        return self.best - 0.9 * self.tolerance if self.best < np.inf else np.inf

    @property
    def bound(self) -> float:
        return min(self._heap[0][0] if self._heap else np.inf, self._closed)

    @property
    def is_open(self) -> bool:
        return bool(self._heap) and self._heap[0][0] < (
            self.best - 0.99 * self.tolerance if self.best < np.inf else np.inf
        )

    @property
    def top(self) -> Node:
        return self._heap[0][2]

    def plant(self, regions: Sequence[Region]) -> None:
        self._heap = [(-np.inf, next(self._order), Node(tuple(regions)))]

    def advance(self) -> None:
        """Replace the weakest node. It stays in the heap until then, so an interrupt leaves the bound valid."""
        node = self.top
        successors = self.solved([replace(node)]) if node.version != self.version else self.refine(node)
        entries = [(item.bound, next(self._order), item) for item in successors if item.bound < np.inf]
        for entry in entries:
            heapq.heappush(self._heap, entry)  # no bound is below the parent's, and ties keep their order
        heapq.heappop(self._heap)

    def solved(self, nodes: list[Node]) -> list[Node]:
        self.solves += len(nodes)
        self.spread(self._solve, nodes)
        for node in nodes:
            if node.solution and node.clearings and all(clearing.plausible for clearing in node.clearings):
                paid = sum(clearing.payment for clearing in node.clearings)
                self.offer(node.solution.objective - node.relaxed_payments().sum() + paid, node.clearings)
        return nodes

    def _solve(self, node: Node) -> None:
        program, node.starts = self.assemble([region.program for region in node.regions])
        solution = self.solver(program, Accuracy.BOUND)
        node.version, node.bound, node.clearings = self.version, max(node.bound, solution.bound), None
        node.solution, node.failures = (solution, 0) if solution.usable else (None, node.failures + 1)
        if solution.usable and node.bound < self.cutoff:
            burns = [node.point(k)[region.relaxation.columns.gas.burn] for k, region in enumerate(node.regions)]
            node.clearings = [market.clear(burn) for market, burn in zip(self.markets, burns, strict=True)]
            for clearing in node.clearings:
                _ = clearing.plausible  # solved here, in the worker thread

    def shortfalls(self, node: Node) -> Floats:
        """By how much each market's true payment exceeds its relaxed one."""
        assert node.clearings
        paid = [clearing.payment if clearing.plausible else np.inf for clearing in node.clearings]
        return paid - node.relaxed_payments()

    def refine(self, node: Node) -> list[Node]:
        market, flaw = self._worst_flaw(node)
        if flaw.size <= 1e-4 * self.tolerance or node.failures > _MOST_FAILURES:
            self._closed = min(self._closed, node.bound)
            return []
        # Splitting a product's range gains little while the other ranges are wide.
        due = flaw.mostly_products and node.depth >= node.tighten_depth and self.solves > self._tighten_from
        if due and node.solution and self.best < np.inf:
            return self._tighten(node, market)
        return self._split(node, market, flaw)

    def _worst_flaw(self, node: Node) -> tuple[int, Flaw]:
        if not node.solution:
            flaws = [region.blind_flaw() for region in node.regions]
        else:
            flaws = [region.flaw(node.point(k)) for k, region in enumerate(node.regions)]
            for market in np.argsort(-self.shortfalls(node), kind="stable").tolist():
                if flaws[market].size > 1e-4 * self.tolerance:
                    return market, flaws[market]
        return max(enumerate(flaws), key=lambda item: item[1].size)

    def _split(self, node: Node, market: int, flaw: Flaw) -> list[Node]:
        regions: list[Region | None] = list(node.regions)
        if node.solution and self.cutoff < np.inf:
            self._closed = min(self._closed, self.cutoff)
            reduced, room = np.split(node.solution.reduced_cost, node.starts)[1:], self.cutoff - node.solution.bound
            regions = [
                by_reduced_costs(region, part, room) for region, part in zip(node.regions, reduced, strict=False)
            ]
        if len(kept := [region for region in regions if region]) < len(regions):
            return []
        parts = kept[market].split(flaw, node.point(market) if node.solution else None)
        children = [node.with_regions((*kept[:market], part, *kept[market + 1 :])) for part in parts if part]
        return self.solved([replace(child, depth=node.depth + 1) for child in children])

    def _tighten(self, node: Node, market: int) -> list[Node]:
        assert node.solution
        self._closed = min(self._closed, self.cutoff)
        regions, own = node.regions, node.regions[market]
        program, starts = self.assemble(
            [item.outline if item.cuts and item is not own else item.program for item in regions]
        )
        capped = under_cutoff(program, node.solution.x, self.cutoff, own.relaxation.net.money)
        region, solves = self._tighteners[market].tighten(own, node.point(market), capped, starts[market])
        self.solves += solves
        if region is None:
            return []
        (successor,) = self.solved([node.with_regions((*regions[:market], region, *regions[market + 1 :]))])
        if successor.bound - node.bound <= _GOOD_GAIN * (self.cutoff - node.bound):
            successor.tighten_depth = node.depth + _SPLITS_BETWEEN
            self._tighten_from = self.solves + solves
        return [successor]

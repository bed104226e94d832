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
from oefcore.search import settings
from oefcore.search.bilevel.branching import (
    Violation,
    blind_violation,
    branch,
    branch_flows,
    flow_error,
    worst_violation,
)
from oefcore.search.bilevel.regions import Region
from oefcore.search.tightening import Bounds, Tightener, by_reduced_costs, key_columns, under_cutoff
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Clearing, Market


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
        return np.array([self.point(k)[item.payment[0]] * item.net.money for k, item in enumerate(relaxations)])

    def with_regions(self, regions: tuple[Region, ...]) -> "Node":
        return replace(self, regions=regions, solution=None, clearings=None, version=-1, plan=None)


class Tree(ABC):
    """Subclasses say what the markets' payments are added to, and what becomes of a priced point."""

    def __init__(self, markets: Sequence[Market], solver: Solver) -> None:
        self.markets, self.solver, self.clock = markets, solver, solver.clock
        self.best = np.inf  # the value of a checked point
        self.floor = -np.inf  # a bound known from elsewhere
        self.version = 0
        self.solves = 0
        self._heap: list[tuple[float, int, Node]] = []
        self._order = count()
        self._tighteners = [Tightener(solver) for _ in markets]
        self._tighten_from = 2  # solves
        self._closed = np.inf  # the least bound of all that has left the heap

    @property
    @abstractmethod
    def tolerance(self) -> float: ...

    @abstractmethod
    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        """The node's program, and where each market's columns start."""

    @abstractmethod
    def offer(self, estimate: float, clearings: list[Clearing], node: Node) -> None: ...

    @property
    def cutoff(self) -> float:
        return self.best - settings.PRUNING * self.tolerance if self.best < np.inf else np.inf

    @property
    def bound(self) -> float:
        return max(min(self._heap[0][0] if self._heap else np.inf, self._closed), self.floor)

    @property
    def is_open(self) -> bool:
        return bool(self._heap) and max(self._heap[0][0], self.floor) < (
            self.best - settings.CLOSED * self.tolerance if self.best < np.inf else np.inf
        )

    @property
    def top(self) -> Node:
        return self._heap[0][2]

    def set_root(self, regions: Sequence[Region]) -> None:
        self._heap = [(-np.inf, next(self._order), Node(tuple(regions)))]

    def advance(self) -> None:
        """Replace the weakest node. It stays in the heap until then, so an interrupt leaves the bound valid."""
        node = self.top
        successors = self.solved([replace(node)]) if node.version != self.version else self.expand(node)
        entries = [(item.bound, next(self._order), item) for item in successors if item.bound < np.inf]
        for entry in entries:
            heapq.heappush(self._heap, entry)  # no bound is below the parent's, and ties keep their order
        heapq.heappop(self._heap)

    def solved(self, nodes: list[Node]) -> list[Node]:
        self.solves += len(nodes)
        self.clock.map(self._solve, nodes)
        for node in nodes:
            if node.solution and node.clearings and all(clearing.plausible for clearing in node.clearings):
                paid = sum(clearing.payment for clearing in node.clearings)
                self.offer(node.solution.objective - node.relaxed_payments().sum() + paid, node.clearings, node)
        return nodes

    def _solve(self, node: Node) -> None:
        program, node.starts = self.assemble([region.program for region in node.regions])
        solution = self.solver(program, Accuracy.BOUND)
        node.version, node.bound, node.clearings = self.version, max(node.bound, solution.bound), None
        node.solution, node.failures = (solution, 0) if solution.usable else (None, node.failures + 1)
        if solution.usable and node.bound < self.cutoff:
            burns = [node.point(k)[region.relaxation.gas.burn] for k, region in enumerate(node.regions)]
            node.clearings = [market.clear(burn) for market, burn in zip(self.markets, burns, strict=True)]
            for clearing in node.clearings:
                _ = clearing.plausible  # solved here, in the worker thread

    def shortfalls(self, node: Node) -> Floats:
        """By how much each market's true payment exceeds its relaxed one."""
        assert node.clearings
        paid = [clearing.payment if clearing.plausible else np.inf for clearing in node.clearings]
        return paid - node.relaxed_payments()

    def expand(self, node: Node) -> list[Node]:
        market, violation = self._worst_violation(node)
        if (children := self._branch_on_exact_flows(node, violation)) is not None:
            return self.solved(children)
        if violation.size <= settings.NEGLIGIBLE * self.tolerance or node.failures > settings.MOST_FAILURES:
            self._closed = min(self._closed, node.bound)
            return []
        # Splitting a product's range gains little while the other ranges are wide.
        due = violation.mostly_products and node.depth >= node.tighten_depth and self.solves > self._tighten_from
        if due and node.solution and self.best < np.inf:
            return self._tighten(node, market)
        return self._branch(node, market, violation)

    def _worst_violation(self, node: Node) -> tuple[int, Violation]:
        if not node.solution:
            return max(enumerate(map(blind_violation, node.regions)), key=lambda item: item[1].size)
        found = {}
        for market in np.argsort(-self.shortfalls(node), kind="stable").tolist():
            found[market] = worst_violation(node.regions[market], node.point(market))
            if found[market].size > settings.NEGLIGIBLE * self.tolerance:
                return market, found[market]
        return max(found.items(), key=lambda item: item[1].size)

    def _branch_on_exact_flows(self, node: Node, violation: Violation) -> list[Node] | None:
        """The children, where it is not the payments that keep the node open, and so must be the exact flows."""
        if not node.solution or not any(region.hull for region in node.regions):
            return None
        gap = self.cutoff - node.bound if self.best < np.inf else self.tolerance
        if (
            self.shortfalls(node).sum() > settings.PAYMENT_FIRST * gap
            and violation.size > settings.NEGLIGIBLE * self.tolerance
        ):
            return None
        copies = [
            (
                flow_error(region.hull, region.flows, x := region.copy_point(node.point(k))),
                k,
                region.hull,
                region.flows,
                x,
            )
            for k, region in enumerate(node.regions)
            if region.hull and region.flows
        ]
        if not copies or (worst := max(copies, key=lambda copy: copy[0]))[0] < settings.EXACT_ENOUGH:
            return None
        _, market, hull, flows, x = worst
        return self._children(
            node, node.regions, market, [node.regions[market].with_flows(box) for box in branch_flows(hull, flows, x)]
        )

    def _children(
        self, node: Node, regions: Sequence[Region], market: int, parts: Sequence[Region | None]
    ) -> list[Node]:
        children = [node.with_regions((*regions[:market], part, *regions[market + 1 :])) for part in parts if part]
        return [replace(child, depth=node.depth + 1) for child in children]

    def _branch(self, node: Node, market: int, violation: Violation) -> list[Node]:
        regions: list[Region | None] = list(node.regions)
        if node.solution and self.cutoff < np.inf:
            self._closed = min(self._closed, self.cutoff)
            reduced, room = np.split(node.solution.reduced_cost, node.starts)[1:], self.cutoff - node.solution.bound
            regions = [
                region.within(*by_reduced_costs(*region.box[:2], part, room))
                for region, part in zip(node.regions, reduced, strict=False)
            ]
        if len(kept := [region for region in regions if region]) < len(regions):
            return []
        parts = branch(kept[market], violation, node.point(market) if node.solution else None)
        return self.solved(self._children(node, kept, market, parts))

    def _tighten(self, node: Node, market: int) -> list[Node]:
        assert node.solution
        self._closed = min(self._closed, self.cutoff)
        regions, own, x = node.regions, node.regions[market], node.point(market)
        point, others = node.solution.x, [item.outline if item.cuts else item.program for item in regions]

        def capped(region: Region) -> ConeProgram:
            program = self.assemble([*others[:market], region.program, *others[market + 1 :]])[0]
            return under_cutoff(program, point, self.cutoff, own.relaxation.net.money)

        def renew(lower: Floats, upper: Floats) -> tuple[Bounds, ConeProgram] | None:
            return (region.box[:2], capped(region)) if (region := own.within(lower, upper)) else None

        start = node.starts[0] + sum(len(item.cost) for item in others[:market])
        bounds, solves = self._tighteners[market].tighten(
            own.box[:2], key_columns(own, x), x, capped(own), start, renew
        )
        self.solves += solves
        if not (bounds and (region := own.within(*bounds))):
            return []
        (successor,) = self.solved([node.with_regions((*regions[:market], region, *regions[market + 1 :]))])
        if successor.bound - node.bound <= settings.GOOD_GAIN * (self.cutoff - node.bound):
            successor.tighten_depth = node.depth + settings.BRANCHES_BETWEEN
            self._tighten_from = self.solves + solves
        return [successor]

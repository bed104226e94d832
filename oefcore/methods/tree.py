"""Best-first branch and bound over regions of one or more markets."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import NONNEGATIVE, ConeProgram, Solution, Status
from oefcore.methods.clearing import Clearing, Market
from oefcore.methods.effort import Effort
from oefcore.methods.regions import Flaw, Region, TUNE
from oefcore.solvers.base import Accuracy, ConeSolver

_MOST_FAILURES = 6  # down one path, before its node is set aside with its parent's bound


@dataclass(eq=False)
class Node:
    regions: tuple[Region, ...]
    bound: float = -np.inf
    solution: Solution | None = None
    starts: list[int] = field(default_factory=list)
    clearings: list[Clearing] | None = None
    version: int = -1  # of the objective that it was solved under
    splits: int = 0  # since its boxes were last tightened
    failures: int = 0
    marks: dict[str, Any] = field(default_factory=dict)

    def point(self, market: int) -> Floats:
        assert self.solution
        return self.solution.x[self.starts[market] : self.starts[market + 1]]

    def relaxed_payments(self) -> Floats:
        relaxations = [region.relaxation for region in self.regions]
        return np.array([self.point(k)[item.columns.payment[0]] * item.net.money for k, item in enumerate(relaxations)])

    def with_region(self, market: int, region: Region) -> "Node":
        regions = (*self.regions[:market], region, *self.regions[market + 1 :])
        return Node(regions, self.bound, splits=self.splits, failures=self.failures, marks=self.marks)


class Tree(ABC):
    """Subclasses say what the markets' payments are added to, and what becomes of a priced point."""

    def __init__(self, markets: Sequence[Market], solver: ConeSolver, effort: Effort, spread: Callable[..., Any]) -> None:
        self.markets, self.solver, self.effort, self.spread = markets, solver, effort, spread
        self.best = np.inf  # the value of a checked point
        self.version = 0
        self.solves = 0
        self._heap: list[tuple[float, int, Node]] = []
        self._order = count()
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
        return bool(self._heap) and self._heap[0][0] < self.cutoff

    @property
    def top(self) -> Node:
        return self._heap[0][2]

    def plant(self, regions: Sequence[Region], bound: float = -np.inf) -> None:
        self._heap = [(bound, next(self._order), Node(tuple(regions), bound))]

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
        if node.solution and self.best < np.inf and self.solves > TUNE['after'] and flaw.pair < 0 and node.splits >= 0:
            successors = self.tightened(node, [market])
            for item in successors:
                gained = item.bound - node.bound > TUNE['again'] * (self.cutoff - node.bound)
                item.splits = 0 if gained else -TUNE['depth']
            return successors
        point = node.point(market) if node.solution else None
        narrowed = self._by_reduced_costs(node)
        if narrowed is None:
            return []
        children = [narrowed.with_region(market, part) for part in narrowed.regions[market].split(flaw, point)]
        for child in children:
            child.splits += 1
        return self.solved(children)

    def _worst_flaw(self, node: Node) -> tuple[int, Flaw]:
        if not node.solution:
            flaws = [region.blind_flaw() for region in node.regions]
        else:
            flaws = [region.flaw(node.point(k)) for k, region in enumerate(node.regions)]
            for market in np.argsort(-self.shortfalls(node), kind="stable").tolist():
                if flaws[market].size > 1e-4 * self.tolerance:
                    return market, flaws[market]
        return max(enumerate(flaws), key=lambda item: item[1].size)

    def _by_reduced_costs(self, node: Node) -> Node | None:
        """A variable cannot leave its bound by more than the room under the cutoff pays for."""
        if not node.solution or self.cutoff == np.inf:
            return node
        self._closed = min(self._closed, self.cutoff)
        room, narrowed = self.cutoff - node.solution.bound, node
        for k, region in enumerate(node.regions):
            reduced = node.solution.reduced_cost[node.starts[k] : node.starts[k + 1]]
            low, high = region.box[:2]
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                reach = room / np.abs(reduced)
                useful = reach < np.minimum(0.8 * (high - low), 1e3)
                upper = np.where(useful & (reduced > 0) & (low > -np.inf), low + reach, high)
                lower = np.where(useful & (reduced < 0) & (high < np.inf), high - reach, low)
            if (part := region.within(lower, upper)) is None:
                return None
            narrowed = narrowed.with_region(k, part)
        return narrowed

    def tightened(self, node: Node, markets: Sequence[int]) -> list[Node]:
        """The node with each key variable's range cut down to where the objective can stay under the cutoff."""
        self._closed = min(self._closed, self.cutoff)
        inner = self.spread if len(markets) == 1 else lambda function, items: list(map(function, items))
        outcomes = (self.spread if len(markets) > 1 else lambda function, items: list(map(function, items)))(lambda k: self._tighten(node, k, inner), markets)
        narrowed = node
        for k, (region, solves) in zip(markets, outcomes, strict=True):
            self.solves += solves
            if region is None:
                return []
            narrowed = narrowed.with_region(k, region)
        return self.solved([narrowed])

    def _tighten(self, node: Node, market: int, spread: Callable[..., Any]) -> tuple[Region | None, int]:
        region, x = node.regions[market], node.point(market)
        program, starts = self.assemble([item.program if item is region or not item.cuts else item.outline for item in node.regions])
        assert node.solution
        capped, start = _under_cutoff(program, node.solution.x, self.cutoff, region.relaxation.net.money), starts[market]
        lower, upper = region.box.lower.copy(), region.box.upper.copy()

        def has_room(task: tuple[int, int], point: Floats) -> bool:
            j, sign = task
            return (point[j] - lower[j] if sign > 0 else upper[j] - point[j]) > 0.05 * min(upper[j] - lower[j], 1.0)

        def push(task: tuple[int, int]) -> Solution:
            cost = np.zeros(len(capped.cost))
            cost[start + task[0]] = task[1]
            return self.solver(replace(capped, cost=cost), Accuracy.BOUND)

        tasks = [(j, sign) for j in region.worth_tightening(x).tolist() for sign in (1, -1) if has_room((j, sign), x)]
        solves = 0
        while tasks and not self.effort.spent:
            batch, tasks = tasks[:2], tasks[2:]
            solves += len(batch)
            for (j, sign), solution in zip(batch, spread(push, batch), strict=True):
                if solution.status is Status.INFEASIBLE:
                    return None, solves
                if solution.usable:
                    reach = np.clip(sign * (solution.bound - 1e-6), lower[j], upper[j])
                    (lower if sign > 0 else upper)[j] = reach
                    tasks = [task for task in tasks if has_room(task, solution.x[start:])]
        return region.within(lower, upper), solves


def _under_cutoff(program: ConeProgram, x: Floats, cutoff: float, unit: float) -> ConeProgram:
    """The program without its objective, whose tangent at x must stay under the cutoff instead."""
    slope, constant = program.cost + program.quadratic * x, program.constant - np.sum(program.quadratic * x * x) / 2
    columns: Indices = np.flatnonzero(slope)[None, :]
    capped = program.with_rows("cutoff", NONNEGATIVE, columns, -slope[columns] / unit, np.array([(cutoff - constant) / unit]))
    return replace(capped, quadratic=np.zeros(len(x)), constant=0.0)

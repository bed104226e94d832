"""The one branch and bound (Land and Doig, 1960), best bound first, into which every search plugs.

A search says how a node is relaxed and how it is split. The tree keeps the open nodes, and with them a valid bound.
"""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Generic, NamedTuple, TypeVar

from oefcore.conic.program import Solution
from oefcore.search import settings
from oefcore.solvers.choice import Solver

Progress = Callable[[], None]


def unwatched() -> None:
    """For a search whose progress nobody follows."""


@dataclass(eq=False, kw_only=True)
class Node:
    bound: float = -inf
    solution: Solution | None = None  # of its relaxation, where that solve succeeded
    version: int = -1  # of the relaxation that it was solved under
    failures: int = 0  # of the solver, in a row down to this node
    depth: int = 0
    tighten_depth: int = 0  # from which its box may be tightened again


AnyNode = TypeVar("AnyNode", bound=Node)


class _Move(NamedTuple):
    """The moment at which a search last narrowed its gap."""

    seconds: float
    steps: int
    gap: float


class BranchAndBound(ABC, Generic[AnyNode]):
    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.clock = solver.clock
        self.solves = 0
        self.steps = 0
        self._floor = -inf  # a bound known from elsewhere
        self._closed = inf  # the least bound of all that has left the tree
        self._in_hand = inf  # the bound of the node that a step has taken out
        self._open: list[tuple[tuple[float, int], AnyNode]] = []
        self._arrivals = count()
        self._started = self.clock.seconds
        self._last_move = _Move(self._started, self.steps, inf)

    @property
    @abstractmethod
    def best(self) -> float:
        """The objective of the best checked point; infinite without one."""

    @property
    @abstractmethod
    def tolerance(self) -> float:
        """The wanted gap, in money."""

    @property
    def version(self) -> int:
        """Rises whenever the relaxation has gained a cut, so that nodes are solved again before they are split."""
        return 0

    @abstractmethod
    def relax(self, nodes: list[AnyNode]) -> None:
        """Solve the nodes' relaxations, and set their bounds, solutions and versions."""

    @abstractmethod
    def expand(self, node: AnyNode) -> list[AnyNode]:
        """The solved nodes that take a solved node's place: its children, a tighter form of it, or none."""

    def rank(self, node: AnyNode, arrival: int) -> tuple[float, int]:
        """The node with the least rank is taken next. Once there is an answer, that must be the least bound."""
        return node.bound, arrival

    @property
    def cutoff(self) -> float:
        """What cannot go below this is not worth searching."""
        return self._below_best(settings.PRUNING)

    @property
    def bound(self) -> float:
        """Infinite if nothing is feasible."""
        return max(min(self._least_open_bound(), self._in_hand, self._closed), self._floor)

    @property
    def is_open(self) -> bool:
        if not self._open:
            return False
        return max(self.top.bound, self._floor) < self._below_best(settings.CLOSED)

    @property
    def top(self) -> AnyNode:
        return self._open[0][1]

    @property
    def has_stalled(self) -> bool:
        """Whether it has an answer, and the gap has stood still for long, and for longer than it had moved before."""
        if self.best == inf or self.steps < self._last_move.steps + settings.STALLED_STEPS:
            return False
        waited = self.clock.seconds - self._last_move.seconds
        return waited > max(settings.STALLED_SECONDS, self._last_move.seconds - self._started)

    def raise_floor(self, bound: float) -> None:
        """Take a bound that was proven outside the tree."""
        self._floor = max(self._floor, bound)

    def resume(self, floor: float) -> None:
        """Take a bound from elsewhere, and count none of the time spent there as standing still."""
        self.raise_floor(floor)
        self._started = self.clock.seconds
        self._last_move = _Move(self._started, self.steps, inf)

    def start_from(self, root: AnyNode) -> None:
        """Forget the open nodes."""
        self._open = []
        self._push([root])

    def run(self, most_solves: float = inf, on_progress: Progress = unwatched) -> None:
        """Until the gap is closed or stalls, the time is spent, or `most_solves` have been made in all."""
        while self.is_open and self.solves < most_solves and not (self.clock.spent or self.has_stalled):
            self.step()
            on_progress()

    def step(self) -> None:
        """Replace the first node by its successors."""
        node = heapq.heappop(self._open)[1]
        self._in_hand = node.bound
        successors = [node]
        try:
            successors = self.expand(node) if node.version == self.version else self.solved([node])
            self.steps += 1
        finally:  # a stop puts the node back, so that the bound stays valid
            self._push(successors)
            self._in_hand = inf
        self.note_progress()

    def note_progress(self) -> None:
        gap = self.best - self.bound
        if gap == inf or gap < (1 - settings.STALLED_SHARE) * self._last_move.gap:
            self._last_move = _Move(self.clock.seconds, self.steps, gap)

    def solved(self, nodes: list[AnyNode]) -> list[AnyNode]:
        self.solves += len(nodes)
        self.relax(nodes)
        return nodes

    def set_aside(self, bound: float) -> None:
        """Something with this bound leaves the tree unsearched: a node, or all that lies above the cutoff."""
        self._closed = min(self._closed, bound)

    def rank_again(self) -> None:
        nodes = [node for _, node in self._open]
        self._open = []
        self._push(nodes)

    def _push(self, nodes: list[AnyNode]) -> None:
        for node in self._in_order_of_arrival(nodes):
            if node.bound < inf:
                heapq.heappush(self._open, (self.rank(node, next(self._arrivals)), node))

    def _in_order_of_arrival(self, nodes: list[AnyNode]) -> list[AnyNode]:
        return nodes

    def _least_open_bound(self) -> float:
        first = self._open[:1] if self.best < inf else self._open
        return min((node.bound for _, node in first), default=inf)

    def _below_best(self, share: float) -> float:
        return self.best - share * self.tolerance if self.best < inf else inf


class DivingBranchAndBound(BranchAndBound[AnyNode]):
    """Goes depth first, into the first child, until it has an answer."""

    def rank(self, node: AnyNode, arrival: int) -> tuple[float, int]:
        return node.bound if self.best < inf else 0.0, -arrival

    def _in_order_of_arrival(self, nodes: list[AnyNode]) -> list[AnyNode]:
        return nodes[::-1]

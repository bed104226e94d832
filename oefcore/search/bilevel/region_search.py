"""Branch and bound over regions of the markets' optimality conditions.

It branches on complementarity (Bard and Moore, 1990), and on the ranges under McCormick's envelopes (1976).
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import ConeProgram
from oefcore.search import settings
from oefcore.search.bilevel.branching import Violation, blind_violation, branch, key_columns, worst_violation
from oefcore.search.bilevel.regions import Region
from oefcore.search.flows.branching import branch_flows, flow_error
from oefcore.search.tightening import Bounds, Tightener, by_reduced_costs, under_cutoff
from oefcore.search.tree import BranchAndBound, Node
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Clearing, Market

_SOLVES_BEFORE_TIGHTENING = 2


@dataclass(eq=False)
class RegionNode(Node):
    regions: tuple[Region, ...]  # one for each market
    starts: list[int] = field(default_factory=list)  # of each market's columns in the solution
    clearings: list[Clearing] | None = None  # the markets' real ones, at the relaxed burns
    plan: Any = None  # what a subclass means to do with it next

    def point(self, market: int) -> Floats:
        """One market's part of the solution."""
        assert self.solution
        return self.solution.x[self.starts[market] : self.starts[market + 1]]

    def relaxed_payments(self) -> Floats:
        relaxations = [region.relaxation for region in self.regions]
        return np.array([self.point(k)[item.payment[0]] * item.net.money for k, item in enumerate(relaxations)])

    def shortfalls(self) -> Floats:
        """By how much each market's true payment exceeds its relaxed one."""
        assert self.clearings
        paid = [clearing.payment if clearing.plausible else np.inf for clearing in self.clearings]
        return paid - self.relaxed_payments()

    def with_regions(self, regions: Sequence[Region]) -> "RegionNode":
        """Unsolved, but with this node's bound."""
        return replace(self, regions=tuple(regions), solution=None, clearings=None, version=-1, plan=None)

    def with_region(self, market: int, region: Region) -> "RegionNode":
        return self.with_regions((*self.regions[:market], region, *self.regions[market + 1 :]))

    def child(self, market: int, region: Region) -> "RegionNode":
        return replace(self.with_region(market, region), depth=self.depth + 1)


class RegionTree(BranchAndBound[RegionNode]):
    """Subclasses say what the markets' payments are added to, and what becomes of a priced point."""

    def __init__(self, markets: Sequence[Market], solver: Solver) -> None:
        super().__init__(solver)
        self.markets = markets
        self._tighteners = [Tightener(solver) for _ in markets]
        self._tighten_from: float = _SOLVES_BEFORE_TIGHTENING

    @abstractmethod
    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        """The node's program, and where each market's columns start."""

    @abstractmethod
    def offer(self, estimate: float, clearings: list[Clearing], node: RegionNode) -> None:
        """Take a node's point, with the objective that it has at the markets' true prices."""

    def relax(self, nodes: list[RegionNode]) -> None:
        self.clock.map(self._solve, nodes)
        for node in nodes:
            if node.solution and node.clearings and all(clearing.plausible for clearing in node.clearings):
                paid = sum(clearing.payment for clearing in node.clearings)
                self.offer(node.solution.objective - node.relaxed_payments().sum() + paid, node.clearings, node)

    def expand(self, node: RegionNode) -> list[RegionNode]:
        if not node.regions:  # a period in which no unit buys gas
            self.set_aside(node.bound)
            return []
        market, violation = self._worst_violation(node)
        if (children := self._split_exact_flows(node, violation)) is not None:
            return self.solved(children)
        if self._is_negligible(violation) or node.failures > settings.MOST_FAILURES:
            self.set_aside(node.bound)
            return []
        if self._tightening_is_due(node, violation):
            return self._tighten(node, market)
        return self._split(node, market, violation)

    def _solve(self, node: RegionNode) -> None:
        program, starts = self.assemble([region.program for region in node.regions])
        solution = self.solver(program, Accuracy.BOUND)
        node.starts = starts
        node.bound = max(node.bound, solution.bound)
        node.solution = solution if solution.usable else None
        node.failures = 0 if solution.usable else node.failures + 1
        node.clearings = None
        if solution.usable and node.bound < self.cutoff:
            burns = [node.point(k)[region.relaxation.gas.burn] for k, region in enumerate(node.regions)]
            node.clearings = [market.clear(burn) for market, burn in zip(self.markets, burns, strict=True)]
            for clearing in node.clearings:
                _ = clearing.plausible  # solved here, in the worker thread
        node.version = self.version

    def _is_negligible(self, violation: Violation) -> bool:
        return violation.size <= settings.NEGLIGIBLE * self.tolerance

    def _worst_violation(self, node: RegionNode) -> tuple[int, Violation]:
        """In the market whose payment is most understated, of those that have one to speak of."""
        if not node.solution:
            return max(enumerate(map(blind_violation, node.regions)), key=lambda item: item[1].size)
        found = {}
        for market in np.argsort(-node.shortfalls(), kind="stable").tolist():
            found[market] = worst_violation(node.regions[market], node.point(market))
            if not self._is_negligible(found[market]):
                return market, found[market]
        return max(found.items(), key=lambda item: item[1].size)

    def _tightening_is_due(self, node: RegionNode, violation: Violation) -> bool:
        """Splitting a product's range gains little while the other ranges are wide."""
        if not (violation.mostly_products and node.solution and self.best < np.inf):
            return False
        return node.depth >= node.tighten_depth and self.solves > self._tighten_from

    def _split(self, node: RegionNode, market: int, violation: Violation) -> list[RegionNode]:
        narrowed = self._narrowed_by_reduced_costs(node)
        if not narrowed:
            return []
        parts = branch(narrowed.regions[market], violation, node.point(market) if node.solution else None)
        return self.solved([narrowed.child(market, part) for part in parts if part])

    def _narrowed_by_reduced_costs(self, node: RegionNode) -> RegionNode | None:
        if not node.solution or self.cutoff == np.inf:
            return node
        self.set_aside(self.cutoff)
        room = self.cutoff - node.solution.bound
        by_market = np.split(node.solution.reduced_cost, node.starts)[1:]
        regions = []
        for region, reduced in zip(node.regions, by_market, strict=False):
            if not (narrowed := region.within(*by_reduced_costs(region.box.lower, region.box.upper, reduced, room))):
                return None
            regions.append(narrowed)
        return node.with_regions(regions)

    def _split_exact_flows(self, node: RegionNode, violation: Violation) -> list[RegionNode] | None:
        """The children, where it is not the payments that keep the node open, and so must be the exact flows."""
        if not node.solution or not any(region.hull for region in node.regions):
            return None
        gap = self.cutoff - node.bound if self.best < np.inf else self.tolerance
        if node.shortfalls().sum() > settings.PAYMENT_FIRST * gap and not self._is_negligible(violation):
            return None
        points = [region.copy_point(node.point(k)) for k, region in enumerate(node.regions)]
        errors = [
            flow_error(region.hull, region.flows, x) if region.hull and region.flows else 0.0
            for region, x in zip(node.regions, points, strict=True)
        ]
        market = int(np.argmax(errors))
        if errors[market] < settings.EXACT_ENOUGH:
            return None
        region = node.regions[market]
        assert region.hull and region.flows
        parts = [region.with_flows(box) for box in branch_flows(region.hull, region.flows, points[market])]
        return [node.child(market, part) for part in parts if part]

    def _tighten(self, node: RegionNode, market: int) -> list[RegionNode]:
        """Narrow one market's key ranges under the cutoff. Other markets stand in by their cuts, if they have any."""
        assert node.solution
        self.set_aside(self.cutoff)
        point = node.solution.x
        own = node.regions[market]
        others = [region.outline if region.cuts else region.program for region in node.regions]

        def capped(region: Region) -> ConeProgram:
            program, _ = self.assemble([*others[:market], region.program, *others[market + 1 :]])
            return under_cutoff(program, point, self.cutoff, own.relaxation.net.money)

        def renew(lower: Floats, upper: Floats) -> tuple[Bounds, ConeProgram] | None:
            region = own.within(lower, upper)
            return (region.box[:2], capped(region)) if region else None

        x = node.point(market)
        start = node.starts[0] + sum(len(program.cost) for program in others[:market])
        tightener = self._tighteners[market]
        bounds, solves = tightener.tighten(own.box[:2], key_columns(own, x), x, capped(own), start, renew)
        self.solves += solves
        if not (bounds and (region := own.within(*bounds))):
            return []
        (successor,) = self.solved([node.with_region(market, region)])
        if successor.bound - node.bound <= settings.GOOD_GAIN * (self.cutoff - node.bound):
            successor.tighten_depth = node.depth + settings.BRANCHES_BETWEEN
            self._tighten_from = self.solves + solves
        return [successor]

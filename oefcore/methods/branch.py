"""The default method: branch and bound on the master, with the grid solved only to check a candidate."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.conic.program import ConeProgram
from oefcore.methods.clearing import Clearing
from oefcore.methods.decomposition import Plan, search_markets, separate
from oefcore.methods.effort import Effort
from oefcore.methods.incumbent import Incumbent
from oefcore.methods.master import couple
from oefcore.methods.regions import Region
from oefcore.methods.tree import Node, Tree
from oefcore.models.envelopes import Relaxation

_MOST_CHECKS = 4  # of one burn
_SINGLE_SWAPS = 4
_EASY_SOLVES = 15  # per market


class _Candidate(NamedTuple):
    estimate: float  # its objective on the master
    clearings: list[Clearing]

    @property
    def key(self) -> bytes:
        return b"".join((clearing.burn.round(5) + 0.0).tobytes() for clearing in self.clearings)


class Search(Tree):
    """Improves the incumbent, and records its bound in `effort`."""

    def __init__(self, incumbent: Incumbent, gap: float, scale: float, effort: Effort) -> None:
        super().__init__(incumbent.markets, incumbent.dispatcher.solver, effort, effort.map)
        self.incumbent, self.gap, self.best = incumbent, gap, incumbent.objective
        self.relaxations = [Relaxation(market.net) for market in self.markets]
        self._scale = scale  # stands in for the objective until there is an answer
        self._candidate: _Candidate | None = None
        self._checks: Counter[bytes] = Counter()
        self._checked_at = 0
        self._decomposed_at = np.inf  # the best objective when the markets were last searched alone

    @property
    def tolerance(self) -> float:
        size = abs(self.best) if self.best < np.inf else self._scale
        return max(self.gap * size, 1e-9 * sum(market.net.money for market in self.markets))

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        master = self.incumbent.master
        return couple(master.grid, master.program, self.relaxations, programs)

    def run(self) -> None:
        boxes = [relaxation.whole_box() for relaxation in self.relaxations]
        if all(boxes):
            self.plant(
                [Region(relaxation, box) for relaxation, box in zip(self.relaxations, boxes, strict=True) if box]
            )
        while self.is_open and not (self.effort.spent and self.solves):
            if self._check_is_due():
                self._check()
            else:
                self.advance()
            self._record()
        if self._promises(self.tolerance / 5) and not self.effort.interrupted:
            self._check()
        self._record()

    def _record(self) -> None:
        self.effort.nodes = self.solves
        self.effort.record(self.best, self.bound, self._scale)

    def offer(self, estimate: float, clearings: list[Clearing]) -> None:
        if self._leads(estimate):
            self._polish(estimate, clearings)

    def _leads(self, estimate: float) -> bool:
        return estimate < min(self.best, self._candidate.estimate if self._candidate else np.inf) - self.tolerance / 50

    def _polish(self, estimate: float, clearings: list[Clearing]) -> None:
        candidate = _Candidate(*self.incumbent.polish(estimate, clearings, self.tolerance))
        if self._leads(candidate.estimate) and self._checks[candidate.key] < _MOST_CHECKS:
            self._candidate = candidate

    def _promises(self, gain: float) -> bool:
        return self._candidate is not None and self._candidate.estimate < self.best - gain

    def _check_is_due(self) -> bool:
        """Once the master is closed around the candidate, or has had a few grid solves' worth of work."""
        if self._candidate and self.top.bound >= self._candidate.estimate - 0.9 * self.tolerance:
            return True
        node_rows = sum(len(relaxation.template.offset) for relaxation in self.relaxations)
        waited = (self.solves - self._checked_at) * node_rows > 9 * self.incumbent.master.grid.branch_count
        return waited and self._promises(self.tolerance / 5)

    def _check(self) -> None:
        assert self._candidate
        candidate, self._candidate = self._candidate, None
        repeats = self._checks[candidate.key]
        self._checks[candidate.key] += 1
        if repeats > 1:  # the grid would rather pay the penalty than follow this burn
            self.incumbent.penalty = min(100 * self.incumbent.penalty, 1e5)
        self.incumbent.hold(candidate.clearings, self.tolerance, rigid=repeats > 0)
        self.best, self.version, self._checked_at = self.incumbent.objective, self.version + 1, self.solves

    def refine(self, node: Node) -> list[Node]:
        answer, plan = self.incumbent.answer, node.plan
        if not (node.solution and answer):
            return super().refine(node)
        several = (self.shortfalls(node) > (self.cutoff - node.bound) / 10).sum() > 1
        fresh = node.depth == 0 and several and self.best < self._decomposed_at - self.tolerance
        if not (fresh or (plan and several)):
            return super().refine(node)
        if self._promises(self.tolerance):  # better prices first
            self._check()
            return [replace(node)]
        if fresh:
            self._decomposed_at = self.best
            plan = Plan(answer.clearings, self.incumbent.burn_values(answer.dispatch))
        elif plan.values is None:
            plan = Plan(*self.incumbent.hold_on_master(plan.reference))
        return self._follow(node, plan) if plan.values else super().refine(node)

    def _follow(self, node: Node, plan: Plan) -> list[Node]:
        share = 0.3 * max(self.tolerance, 0.02 * (self.best - node.bound)) / len(self.markets)
        found = search_markets(node.regions, plan, share, self.effort)
        self.solves += found.solves
        if found.regions is None:
            return []
        moved = [k for k in np.argsort(-found.gains, kind="stable").tolist() if found.gains[k] > share]
        swaps = [[*plan.reference[:k], found.responses[k], *plan.reference[k + 1 :]] for k in moved[:_SINGLE_SWAPS]]
        best = self.best
        for mix in [found.responses] * (len(moved) > 1) + swaps:
            if not self.effort.spent:
                self._polish(np.inf, mix)
        (cut,) = self.solved([node.with_regions(found.regions)])
        if self._promises(self.tolerance) and cut.bound < self.cutoff and not self.effort.spent:
            self._check()
        # Where each market's tree is small, so is their product, and plain branching is quicker.
        easy = found.solves < _EASY_SOLVES * len(self.markets)
        if easy or not moved or cut.bound >= self.cutoff or (node.depth == 0 and self.best < best - self.tolerance):
            return [cut]
        k = moved[0]
        if not (parts := separate(found.regions[k], plan.reference[k], found.responses[k])):
            return [cut]
        # The reference's side keeps its prices, and so the cuts of the markets that did not move.
        plans = plan._replace(only=moved), Plan(swaps[0])
        children = [
            replace(
                cut.with_regions((*found.regions[:k], part, *found.regions[k + 1 :])), depth=node.depth + 1, plan=own
            )
            for part, own in zip(parts, plans, strict=True)
            if part
        ]
        return self.solved(children)

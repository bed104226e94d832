"""The default method: branch and bound on the master, with the grid solved only to check a candidate."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.conic.program import ConeProgram
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.formulations.kkt.relaxation import relaxation_of
from oefcore.search import settings
from oefcore.search.bilevel.branching import separate
from oefcore.search.bilevel.cuts import MarketSearches, Plan
from oefcore.search.bilevel.price_fixing import PriceFixing
from oefcore.search.bilevel.region_search import Node, Tree
from oefcore.search.bilevel.regions import Region, whole_region
from oefcore.search.master import couple
from oefcore.subproblems.clearing import Clearing
from oefcore.subproblems.recovery.gas import Delivery


class _Candidate(NamedTuple):
    estimate: float  # its objective on the master
    clearings: list[Clearing]
    copies: list[Delivery]

    @property
    def key(self) -> bytes:
        return b"".join((clearing.burn.round(settings.BURN_DIGITS) + 0.0).tobytes() for clearing in self.clearings)


class Search(Tree):
    """Improves the incumbent in its markets' directions. With `hulls`, only burns that have an exact flow count."""

    def __init__(
        self, fixing: PriceFixing, gap: float, scale: float, hulls: Sequence[FlowHull], most_solves: float
    ) -> None:
        super().__init__(fixing.incumbent.markets, fixing.solver)
        self.fixing, self.incumbent, self.gap, self.best = fixing, fixing.incumbent, gap, fixing.incumbent.objective
        self.relaxations = [relaxation_of(market.net) for market in self.markets]
        self.seen: list[tuple[float, list[Clearing]]] = []  # the points priced on the way, with their estimates
        self._scale = scale  # stands in for the objective until there is an answer
        self._candidate: _Candidate | None = None
        self._checks: Counter[bytes] = Counter()
        self._checked_at = self._misses = self._turned_away = 0
        self._decomposed_at = np.inf  # the best objective when the markets were last searched alone
        self._market_searches = MarketSearches()
        self.exact, self.most_solves = bool(hulls), most_solves
        regions = [whole_region(item, hulls[k] if hulls else None) for k, item in enumerate(self.relaxations)]
        self._root_regions: Sequence[Region] = [region for region in regions if region]
        self._plain_solves, self._restarted_at = 0, np.inf
        if all(regions):
            self.set_root(self._root_regions)

    @property
    def tolerance(self) -> float:
        size = abs(self.best) if self.best < np.inf else self._scale
        return max(self.gap * size, settings.LEAST_TOLERANCE * sum(market.net.money for market in self.markets))

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        master = self.incumbent.master
        return couple(master.grid, master.program, self.relaxations, programs)

    def run(self, on_progress: Callable[[], None]) -> None:
        """The root is always solved, unless the whole call is stopped."""
        while (
            self.is_open
            and not (self.clock.spent and self.solves)
            and not self.clock.stopped
            and self.solves < self.most_solves
            and self._turned_away < settings.MOST_TURNED_AWAY
        ):
            if self._check_is_due():
                self.check()
            elif self._restart_is_due():
                self.floor, self._restarted_at, self._plain_solves = self.bound, self.best, 0
                self.set_root(self._root_regions)
            else:
                self.advance()
            on_progress()
        if self.promises(settings.WORTH_CHECKING * self.tolerance) and not self.clock.stopped:
            self.check()

    def offer(self, estimate: float, clearings: list[Clearing], node: Node) -> None:
        if len(self.seen) < settings.MOST_SEEN:
            self.seen.append((estimate, clearings))
        if not self._leads(estimate):
            return
        if not self.exact:
            return self.descend(estimate, clearings)
        # The estimate may be of a burn with no exact flow, so only a local solve counts. Those are dear: back off.
        self._misses += 1
        if self._misses.bit_count() <= 2:
            self.fixing.copies = [self._copy(node, k) for k in range(len(clearings))]
            before = self._candidate
            self.descend(np.inf, clearings)
            self._misses *= self._candidate is before

    def _copy(self, node: Node, market: int) -> Delivery:
        region = node.regions[market]
        assert region.hull and region.flows
        backwards, flow = region.hull.rounded(region.flows, region.copy_point(node.point(market)))
        return Delivery(region.hull.net.pointing(backwards), flow)

    def _leads(self, estimate: float) -> bool:
        leader = min(self.best, self._candidate.estimate if self._candidate else np.inf)
        return estimate < leader - settings.WORTH_KEEPING * self.tolerance

    def descend(self, estimate: float, clearings: list[Clearing]) -> None:
        candidate = _Candidate(*self.fixing.descend(estimate, clearings, self.tolerance), self.fixing.copies)
        if self._leads(candidate.estimate) and self._checks[candidate.key] < settings.MOST_CHECKS:
            self._candidate = candidate

    def promises(self, gain: float) -> bool:
        return self._candidate is not None and self._candidate.estimate < self.best - gain

    def _check_is_due(self) -> bool:
        """Once the master is closed around the candidate, or has had a few grid solves' worth of work."""
        if self._candidate and self.top.bound >= self._candidate.estimate - settings.PRUNING * self.tolerance:
            return True
        node_rows = sum(len(relaxation.template.offset) for relaxation in self.relaxations)
        waited = (
            self.solves - self._checked_at
        ) * node_rows > settings.GRID_SOLVE_ROWS * self.incumbent.master.grid.branch_count
        return waited and self.promises(settings.WORTH_CHECKING * self.tolerance)

    def check(self) -> None:
        assert self._candidate
        candidate, self._candidate = self._candidate, None
        repeats = self._checks[candidate.key]
        self._checks[candidate.key] += 1
        if repeats > 1:  # the grid would rather pay the penalty than follow this burn
            self.fixing.penalty = min(settings.PENALTY_GROWTH * self.fixing.penalty, settings.MOST_PENALTY)
        self.fixing.copies = candidate.copies
        turns = len(self.incumbent.other_directions)
        self.fixing.on_grid(candidate.clearings, self.tolerance, rigid=repeats > 0)
        turned = len(self.incumbent.other_directions) > turns and self.incumbent.objective > self.cutoff
        self._turned_away = self._turned_away + 1 if turned else 0
        self.best, self.version, self._checked_at = self.incumbent.objective, self.version + 1, self.solves

    def _has_new_prices(self) -> bool:
        """Whether the markets can be searched one by one, around a better answer than the last time."""
        answer = self.incumbent.answer
        usable = answer is not None and not self.exact and answer.markets == list(self.markets)
        return usable and len(self.markets) > 1 and self.best < self._decomposed_at - self.tolerance

    def _restart_is_due(self) -> bool:
        return self._plain_solves > settings.RESTART_NODES and self.best < self._restarted_at and self._has_new_prices()

    def expand(self, node: Node) -> list[Node]:
        answer, plan, before = self.incumbent.answer, node.plan, self.solves
        self._root_regions = self._root_regions if node.depth else node.regions
        flawed = settings.FLAWED_SHARE * (self.cutoff - node.bound)
        several = node.solution is not None and (self.shortfalls(node) > flawed).sum() > 1
        several |= self._restarted_at < np.inf
        fresh = node.depth == 0 and several and self._has_new_prices()
        if not (answer and node.solution and (fresh or (plan and (several or plan.begun)))):
            children = super().expand(node)
            self._plain_solves += self.solves - before
            return children
        if self.promises(self.tolerance):  # better prices first
            self.check()
            return [replace(node)]
        if fresh:
            self._decomposed_at, self._plain_solves = self.best, 0
            plan = Plan(answer.clearings, answer.burn_values)
        elif plan.values is None:
            plan = Plan(*self.fixing.on_master(plan.reference))
        return self._cut_and_branch(node, plan) if plan.values else super().expand(node)

    def _cut_and_branch(self, node: Node, plan: Plan) -> list[Node]:
        # Around a reference that is dearer than the best answer, the bounds need not be as tight.
        room = max(self.tolerance + max(plan.cost - self.best, 0.0), settings.NODE_GAP_SHARE * (self.best - node.bound))
        share = settings.MARKET_SHARE * room / len(self.markets)
        found = self._market_searches.run(node.regions, plan, share)
        self.solves += found.solves
        if found.regions is None:
            return []
        moved = [k for k in np.argsort(-found.gains, kind="stable").tolist() if found.gains[k] > share]

        def mix(markets: list[int]) -> list[Clearing]:
            return [(found.responses if k in markets else plan.reference)[k] for k in range(len(self.markets))]

        best = self.best
        for swapped in [moved] * (len(moved) > 1) + [[k] for k in moved[: settings.SINGLE_SWAPS]]:
            # The grid's cost is convex, so a mix gains no more on the reference than it does at fixed bus prices.
            if self._leads(plan.cost - found.gains[swapped].sum()) and not self.clock.spent:
                self.descend(np.inf, mix(swapped))
        (cut,) = self.solved([node.with_regions(found.regions)])
        if self.promises(self.tolerance) and cut.bound < self.cutoff and not self.clock.spent:
            self.check()
        improved = node.depth == 0 and self.best < best - self.tolerance
        worth_a_split = found.gains.sum() >= max(settings.PRUNING * self.tolerance, found.unproven)
        if found.unfinished and not (worth_a_split or improved):
            return [replace(cut, plan=plan._replace(begun=True))]
        # Where each market's tree is small, so is their product, and plain branching is quicker.
        easy = self._market_searches.solves < settings.EASY_NODES * len(self.markets)
        if easy or not moved or cut.bound >= self.cutoff or improved:
            return [cut]
        k = moved[0]
        if not (parts := separate(found.regions[k], plan.reference[k], found.responses[k])):
            return [cut]
        # The reference's side keeps its prices, and so the cuts of the markets that did not move.
        plans = plan._replace(begun=found.unfinished), Plan(mix([k]))
        children = [
            replace(
                cut.with_regions((*found.regions[:k], part, *found.regions[k + 1 :])), depth=node.depth + 1, plan=own
            )
            for part, own in zip(parts, plans, strict=True)
            if part
        ]
        return self.solved(children)

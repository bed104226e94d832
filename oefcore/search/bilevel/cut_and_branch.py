"""The master search over several markets, which turns to their Lagrangian cuts where plain branching would be slow."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from oefcore.search import settings
from oefcore.search.bilevel.branching import separate
from oefcore.search.bilevel.cuts import Findings, MarketSearches, Plan
from oefcore.search.bilevel.master_search import Goal, MasterSearch
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.bilevel.region_search import RegionNode
from oefcore.subproblems.clearing import Market


class CutAndBranch(MasterSearch):
    def __init__(self, fixing: PriceFixing, markets: Sequence[Market], goal: Goal) -> None:
        super().__init__(fixing, markets, goal)
        self._market_searches = MarketSearches()
        self._root_regions = self.whole_regions  # with the cuts that hold everywhere
        self._plain_solves = 0  # since the markets were last searched alone
        self._decomposed_at = inf  # the best objective at that time
        self._restarted_at = inf  # the best objective at the last restart

    def step(self) -> None:
        """Where plain branching drags on after a better answer, start again with cuts at that answer's prices."""
        drags_on = self._plain_solves > settings.RESTART_NODES
        if drags_on and self.best < self._restarted_at and self._has_new_prices():
            self.raise_floor(self.bound)
            self._restarted_at = self.best
            self._plain_solves = 0
            self.start_from(RegionNode(self._root_regions))
        else:
            super().step()

    def expand(self, node: RegionNode) -> list[RegionNode]:
        if node.depth == 0:
            self._root_regions = node.regions
        answer = self.incumbent.answer
        several = self._restarted_at < inf or self._flawed_markets(node) > 1
        is_fresh = node.depth == 0 and several and self._has_new_prices()
        is_planned = node.plan is not None and (several or node.plan.begun)
        if not (answer and node.solution and (is_fresh or is_planned)):
            return self._branch_plainly(node)
        if self.promises(self.tolerance):  # better prices first
            self.check()
            return [node]
        if is_fresh:
            self._decomposed_at = self.best
            self._plain_solves = 0
            return self._cut_and_branch(node, Plan(self.clearings_of(answer), answer.burn_values))
        if node.plan.values:
            return self._cut_and_branch(node, node.plan)
        if not (reached := self.fixing.on_master(node.plan.reference)):
            return super().expand(node)
        reference, values = reached
        return self._cut_and_branch(node, Plan(reference.clearings, values, reference.estimate))

    def _flawed_markets(self, node: RegionNode) -> int:
        """How many markets' payments are understated by enough to keep the node open."""
        if not node.solution:
            return 0
        return int(np.count_nonzero(node.shortfalls() > settings.FLAWED_SHARE * (self.cutoff - node.bound)))

    def _has_new_prices(self) -> bool:
        """Whether the markets can be searched one by one, around a better answer than the last time."""
        answer = self.incumbent.answer
        if not answer or self.goal.exact or len(self.markets) < 2:
            return False
        return self.has_directions_of(answer) and self.best < self._decomposed_at - self.tolerance

    def _branch_plainly(self, node: RegionNode) -> list[RegionNode]:
        before = self.solves
        children = super().expand(node)
        self._plain_solves += self.solves - before
        return children

    def _cut_and_branch(self, node: RegionNode, plan: Plan) -> list[RegionNode]:
        """Search each market alone, add their cuts, and split the node if a market's response keeps it open."""
        tolerance = self._tolerance_of_each(node, plan)
        found = self._market_searches.run(node.regions, plan, tolerance)
        self.solves += found.searched.solves
        if found.regions is None:
            return []
        moved = [k for k in np.argsort(-found.gains, kind="stable").tolist() if found.gains[k] > tolerance]

        best_before = self.best
        self._try_responses(found, moved, plan.cost)
        (cut,) = self.solved([node.with_regions(found.regions)])
        if self.promises(self.tolerance) and cut.bound < self.cutoff and not self.clock.spent:
            self.check()
        if node.depth == 0 and self.best < best_before - self.tolerance:
            return [cut]  # to be searched again at the better answer's prices

        worth_a_split = found.gains.sum() >= max(settings.PRUNING * self.tolerance, found.searched.unproven)
        if found.searched.unfinished and not worth_a_split:
            return [replace(cut, plan=plan._replace(begun=True))]
        # Where each market's tree is small, so is their product, and plain branching is quicker.
        is_easy = self._market_searches.solves < settings.EASY_NODES * len(self.markets)
        if is_easy or not moved or cut.bound >= self.cutoff:
            return [cut]
        return self._split_off_response(cut, moved[0], plan, found)

    def _tolerance_of_each(self, node: RegionNode, plan: Plan) -> float:
        """Around a reference that is dearer than the best answer, the markets' bounds need not be as tight."""
        around_reference = self.tolerance + max(plan.cost - self.best, 0.0)
        of_a_wide_gap = settings.NODE_GAP_SHARE * (self.best - node.bound)
        return settings.MARKET_SHARE * max(around_reference, of_a_wide_gap) / len(self.markets)

    def _try_responses(self, found: Findings, moved: list[int], reference_cost: float) -> None:
        """Descend from the reference with all the `moved` markets at their responses, and then with each alone."""
        swaps = [[market] for market in moved[: settings.SINGLE_SWAPS]]
        if len(moved) > 1:
            swaps.insert(0, moved)
        for swapped in swaps:
            # The grid's cost is convex, so a swap gains no more on the reference than it does at fixed bus prices.
            if self.leads(reference_cost - found.gains[swapped].sum()) and not self.clock.spent:
                self.descend(Candidate(inf, found.with_responses_of(swapped)))

    def _split_off_response(self, node: RegionNode, market: int, plan: Plan, found: Findings) -> list[RegionNode]:
        parts = separate(node.regions[market], plan.reference[market], found.responses[market])
        if not parts:
            return [node]
        # The reference's side keeps its prices, and so the cuts of the markets that did not move.
        plans = plan._replace(begun=found.searched.unfinished), Plan(found.with_responses_of([market]))
        return self.solved(
            [replace(node.child(market, part), plan=own) for part, own in zip(parts, plans, strict=True) if part]
        )

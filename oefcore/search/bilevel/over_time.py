"""What a search over several periods does before it branches: cheap bounds, and answers that cross many steps."""

from collections.abc import Sequence
from math import inf

import numpy as np

from oefcore.arrays import Indices
from oefcore.caching import cached_property
from oefcore.conic.builder import Builder
from oefcore.conic.program import Solution
from oefcore.formulations.coupling import burn_rows
from oefcore.formulations.gas.equations import GasColumns
from oefcore.search import settings
from oefcore.search.bilevel.cut_and_branch import CutAndBranch
from oefcore.search.bilevel.master_search import Goal
from oefcore.search.bilevel.period_bound import PeriodBound
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.bilevel.price_ranges import PriceRanges
from oefcore.search.tree import Progress, unwatched
from oefcore.solvers.base import Accuracy
from oefcore.subproblems.clearing import Market


class SearchOverTime(CutAndBranch):
    """`crossed_at` is the best objective after price steps were last crossed, here or by an earlier search."""

    def __init__(self, fixing: PriceFixing, markets: Sequence[Market], goal: Goal, crossed_at: float = inf) -> None:
        super().__init__(fixing, markets, goal)
        self.crossed_at = crossed_at
        self._is_by_period = not goal.exact and all(market.net.is_steady for market in markets)
        self._periods: PeriodBound | None = None
        self._gaps: list[float] = []  # after each round of the bound by period

    def run(self, most_solves: float = inf, on_progress: Progress = unwatched) -> None:
        def may_go_on() -> bool:
            return self.is_open and not self.clock.spent and self.solves < most_solves

        if self.is_open and not self.clock.stopped and not (self.clock.spent and self.bound > -inf):
            self.raise_floor(self._free_bound)
            on_progress()
        if self._is_by_period and not self.solves and may_go_on():
            self._is_by_period = self._solve_root(on_progress).usable
        has_new_answer = self.best < self.crossed_at - self.tolerance
        if has_new_answer and not self.goal.exact and may_go_on():
            self._cross_price_steps(on_progress)
            self.crossed_at = self.best
        if self._is_by_period and not self._periods and may_go_on() and (root := self._solve_root(on_progress)).usable:
            self._periods = PeriodBound(self.fixing, self.whole_regions, self._period_of_each_market(), root.duals)
        while self._periods and may_go_on() and not _has_stalled(self._gaps):
            if not self._search_periods(self._periods, on_progress):
                break
            self._gaps.append(self.best - self.bound)
        self.note_progress()
        is_full_search = most_solves == inf
        if is_full_search and not (self._is_by_period or self.goal.exact) and may_go_on():
            self._narrow_prices_unless_branching_pays(on_progress)
        # A few nodes of a market tied in time are dear, and in vain.
        worth_branching = self._is_by_period or is_full_search
        if (may_go_on() and worth_branching) or self.bound == -inf:
            super().run(most_solves, on_progress)

    @cached_property
    def _free_bound(self) -> float:
        """A market's cost V is convex in the burn y, so the payment is at least V(y) - V(0).

        Where a well's price rises with its supply s, it is more by slope·(s - s₀)²/2, with s₀ the supply at no burn.
        """
        idle = self.clock.map(_without_burn, self.markets)
        if not all(solution.usable for solution in idle):
            return -inf

        def least_payments(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
            for market, solution in zip(self.markets, idle, strict=True):
                net = market.net
                v = market.add_for_operator(builder, net.money)
                burn_rows(builder, net, v, outputs, base)
                slope = net.sources.slope * net.money
                supply = solution.x[market.columns.supply]
                builder.cost(v.supply, -slope * supply, slope)
                builder.constant += float(slope @ supply**2) / 2 - solution.objective * net.money
            return []

        return self.solver(self.master.with_gas(least_payments)).bound

    def _solve_root(self, on_progress: Progress) -> Solution:
        """For its bound and its duals alone, without clearing the markets at its burn."""
        program, _ = self.assemble([region.program for region in self.whole_regions])
        root = self.solver(program, Accuracy.BOUND)
        self.solves += 1
        self.raise_floor(root.bound)
        on_progress()
        return root

    def _cross_price_steps(self, on_progress: Progress) -> None:
        if not (answer := self.incumbent.answer):
            return
        grid_solves_are_dear = self.fixing.dispatcher.is_confining
        for candidate in self.fixing.smoothing(self.clearings_of(answer)):
            if abs(candidate.estimate - self.best) <= settings.SAME_ESTIMATE * abs(self.best):
                continue  # the answer itself
            self.descend(candidate)
            would_close_gap = self.promises(self.best - self.bound - self.tolerance / 2)
            if would_close_gap or not grid_solves_are_dear:
                self._check_if_promising(on_progress)
            if not self.is_open:
                return
        self._check_if_promising(on_progress)

    def _period_of_each_market(self) -> Indices:
        grid = self.master.grid
        first_units = [market.net.units.place[0] for market in self.markets]
        return grid.injections.period[grid.unit_outputs[first_units]]

    def _search_periods(self, periods: PeriodBound, on_progress: Progress) -> bool:
        """One round of the bound by period, and a descent from its responses. False where it cannot be made."""
        answer = self.incumbent.answer
        if not answer or not periods.start_from(answer, self.clearings_of(answer)):
            return False
        before = periods.solves
        responses = periods.round(self.best, self.tolerance)
        self.solves += periods.solves - before
        self.raise_floor(periods.bound)
        on_progress()
        if self.is_open and not self.clock.spent:
            self.descend(Candidate(inf, responses))
        self._check_if_promising(on_progress)
        return True

    def _narrow_prices_unless_branching_pays(self, on_progress: Progress) -> None:
        gap = self.best - self.bound
        if sum(len(item.template.data) for item in self.relaxations) < settings.LARGEST_TRIAL:
            super().run(self.solves + settings.TRIAL_SOLVES, on_progress)
        if self.best - self.bound < (1 - settings.TRIAL_GAIN) * gap or self.best == inf:
            return
        self._tighten_from = inf  # the tree would narrow the same prices, at several times the cost
        ranges = PriceRanges(self.master, self.whole_regions, self.solver)
        for share in settings.TARGET_SHARES:
            while self.is_open and not (self.clock.spent or ranges.is_too_slow):
                target = min(self.bound + share * (self.best - self.bound), self.cutoff)
                for bound in ranges.bounds_towards(target):
                    self.raise_floor(bound)
                    self.note_progress()
                    on_progress()
                if self.bound < target:
                    break
        self.solves += ranges.solves

    def _check_if_promising(self, on_progress: Progress) -> None:
        if self.promises(settings.WORTH_CHECKING * self.tolerance) and not self.clock.spent:
            self.check()
            on_progress()


def _without_burn(market: Market) -> Solution:
    """Where wells must supply more than the firm demand takes, the rest is sold outside at the price floor."""
    nothing = np.zeros(len(market.net.units.row))
    solution = market.solve(nothing, limited=False)
    return solution if solution.usable else market.solve(nothing, limited=True)


def _has_stalled(gaps: list[float]) -> bool:
    """Whether the last few rounds have closed too little of the gap."""
    if len(gaps) <= settings.STALLED_ROUNDS:
        return False
    return gaps[-1] > (1 - settings.STALLED_GAIN) * gaps[-1 - settings.STALLED_ROUNDS]

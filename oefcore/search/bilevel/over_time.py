"""What a search over several periods does before it branches: cheap bounds, and answers that cross many steps."""

from math import inf

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import Solution
from oefcore.formulations.coupling import burn_rows
from oefcore.formulations.gas.equations import GasColumns, add_gas
from oefcore.search import settings
from oefcore.search.bilevel.cut_and_branch import CutAndBranch
from oefcore.search.bilevel.period_bound import PeriodBound
from oefcore.search.bilevel.price_fixing import Candidate
from oefcore.search.tree import Progress, unwatched
from oefcore.solvers.base import Accuracy


class SearchOverTime(CutAndBranch):
    def run(self, most_solves: float = inf, on_progress: Progress = unwatched) -> None:
        def may_go_on() -> bool:
            return self.is_open and not self.clock.spent and self.solves < most_solves

        if self.is_open and not self.clock.stopped:
            self.raise_floor(self._free_bound())
            on_progress()
        by_period = not self.goal.exact and all(market.net.is_steady for market in self.markets)
        if by_period and may_go_on():
            by_period = self._solve_root(on_progress).usable
        if not self.goal.exact and may_go_on():
            self._cross_price_steps(on_progress)
        if by_period and may_go_on() and (root := self._solve_root(on_progress)).usable:
            periods = PeriodBound(self.fixing, self.whole_regions, self._period_of_each_market(), root.duals)
            gaps: list[float] = []
            while may_go_on() and not _has_stalled(gaps) and self._search_periods(periods, on_progress):
                gaps.append(self.best - self.bound)
        if may_go_on() or self.bound == -inf:
            super().run(most_solves, on_progress)

    def _free_bound(self) -> float:
        """A market's cost is convex in the burn, so the payment is at least what the burn adds to it."""
        idle = self.clock.map(lambda market: market.solve(np.zeros(len(market.net.units.row)), False), self.markets)
        if not all(solution.usable for solution in idle):
            return -inf

        def at_well_cost(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
            for market in self.markets:
                burn_rows(builder, market.net, add_gas(builder, market.net, market.net.money), outputs, base)
            return []

        without_burn = sum(item.objective * market.net.money for item, market in zip(idle, self.markets, strict=True))
        return self.solver(self.master.with_gas(at_well_cost)).bound - without_burn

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
        for candidate in self.fixing.smoothing(answer.clearings):
            self.descend(candidate)
            if not grid_solves_are_dear:
                self._check_if_promising(on_progress)
        self._check_if_promising(on_progress)

    def _period_of_each_market(self) -> Indices:
        grid = self.master.grid
        first_units = [market.net.units.place[0] for market in self.markets]
        return grid.injections.period[grid.unit_outputs[first_units]]

    def _search_periods(self, periods: PeriodBound, on_progress: Progress) -> bool:
        """One round of the bound by period, and a descent from its responses. False where it cannot be made."""
        answer = self.incumbent.answer
        if not answer or not periods.start_from(answer):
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

    def _check_if_promising(self, on_progress: Progress) -> None:
        if self.promises(settings.WORTH_CHECKING * self.tolerance) and not self.clock.spent:
            self.check()
            on_progress()


def _has_stalled(gaps: list[float]) -> bool:
    """Whether the last few rounds have closed too little of the gap."""
    if len(gaps) <= settings.STALLED_ROUNDS:
        return False
    return gaps[-1] > (1 - settings.STALLED_GAIN) * gaps[-1 - settings.STALLED_ROUNDS]

"""What a search over several periods does before it branches: cheap bounds, and answers that cross many steps."""

from collections.abc import Callable, Sequence

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import Solution
from oefcore.formulations.coupling import burn_rows
from oefcore.formulations.gas.equations import GasColumns, add_gas
from oefcore.search import settings
from oefcore.search.bilevel.master_search import Search
from oefcore.search.bilevel.period_bound import PeriodBound
from oefcore.search.bilevel.regions import Region
from oefcore.solvers.base import Accuracy


class SearchOverTime(Search):
    def run(self, on_progress: Callable[[], None]) -> None:
        regions = self.top.regions if self.is_open else ()
        if regions and not self.clock.stopped:
            self.floor = self._free_bound()
            on_progress()
        steady = all(market.net.is_steady for market in self.markets) and not self.exact
        periods, large = None, self.incumbent.dispatcher.is_confining  # there a grid solve is most of the time
        root = self._root(regions, on_progress) if steady else None
        if self._may_go_on() and self.incumbent.answer and not self.exact:
            for estimate, clearings in self.fixing.smoothing(self.incumbent.answer.clearings):
                self.descend(estimate, clearings)
                if not large:
                    self._check_if_promising(on_progress)
            self._check_if_promising(on_progress)
        if root and (root := self._root(regions, on_progress)):
            periods = PeriodBound(self.incumbent, regions, self._periods(), root.duals)
        gaps = [np.inf] * settings.STALLED_ROUNDS
        while periods and self._may_go_on() and self._round(periods, on_progress):
            self._check_if_promising(on_progress)
            gaps.append(self.best - self.floor)
            if gaps[-1] > (1 - settings.STALLED_GAIN) * gaps[-1 - settings.STALLED_ROUNDS]:
                break
        if self._may_go_on() or self.floor == -np.inf:
            super().run(on_progress)

    def _may_go_on(self) -> bool:
        return self.is_open and not self.clock.spent and self.solves < self.most_solves

    def _root(self, regions: Sequence[Region], on_progress: Callable[[], None]) -> Solution | None:
        if not self._may_go_on():
            return None
        root = self.solver(self.assemble([region.program for region in regions])[0], Accuracy.BOUND)
        self.floor, self.solves = max(self.floor, root.bound), self.solves + 1
        on_progress()
        return root if root.usable else None

    def _periods(self) -> Indices:
        grid = self.incumbent.grid
        return grid.injections.period[grid.unit_outputs[[market.net.units.place[0] for market in self.markets]]]

    def _free_bound(self) -> float:
        """A market's cost is convex in the burn, so the payment is at least what the burn adds to it."""
        idle = self.clock.map(lambda market: market.solve(np.zeros(len(market.net.units.row)), False), self.markets)
        if not all(solution.usable for solution in idle):
            return -np.inf

        def at_well_cost(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
            for market in self.markets:
                burn_rows(builder, market.net, add_gas(builder, market.net, market.net.money), outputs, base)
            return []

        joint = self.solver(self.incumbent.master.with_gas(at_well_cost))
        return joint.bound - sum(
            item.objective * market.net.money for item, market in zip(idle, self.markets, strict=True)
        )

    def _round(self, periods: PeriodBound, on_progress: Callable[[], None]) -> bool:
        """Returns whether it could be made."""
        if not (answer := self.incumbent.answer):
            return False
        if answer is not periods.answer:
            value, clearings, solution = self.fixing.step(answer.clearings, rigid=True)
            if value == np.inf:
                return False
            periods.answer = answer
            periods.restart(solution.x, clearings)
        if periods.solves and not self.incumbent.dispatcher.is_confining:
            periods.learn_the_grid()
        before, responses = periods.solves, periods.round(self.best, self.tolerance)
        self.floor, self.solves = max(self.floor, periods.bound), self.solves + periods.solves - before
        on_progress()
        if self._may_go_on():
            self.descend(np.inf, responses)
        return True

    def _check_if_promising(self, on_progress: Callable[[], None]) -> None:
        if self.promises(settings.WORTH_CHECKING * self.tolerance) and not self.clock.spent:
            self.check()
            on_progress()

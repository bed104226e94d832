"""One market searched on its own at fixed bus prices, which yields a cut on its payment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram
from oefcore.search import settings
from oefcore.search.bilevel.held_prices import fixed_prices
from oefcore.search.bilevel.region_search import RegionNode, RegionTree
from oefcore.search.bilevel.regions import Region
from oefcore.subproblems.clearing import Clearing


def net_payment(clearing: Clearing, values: Floats) -> float:
    """What the burn costs, less what it earns at `values`."""
    return clearing.payment - float(values @ clearing.burn)


class MarketTree(RegionTree):
    """Finds the least net payment within a region, and the clearing that comes closest: the market's response."""

    def __init__(self, region: Region, known: Clearing, values: Floats, tolerance: float) -> None:
        super().__init__([known.market], known.market.solver)
        self.region = region
        self.values = values
        self.response = known
        self._best = net_payment(known, values)
        self._tolerance = tolerance
        self._burn = region.relaxation.gas.burn
        self._late_offers = 0  # since the search stopped being an easy one
        self.start_from(RegionNode((region,)))

    @property
    def best(self) -> float:
        return self._best

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        (program,) = programs
        cost = program.cost.copy()
        cost[self._burn] = -self.values
        return replace(program, cost=cost), [0, len(cost)]

    def offer(self, estimate: float, clearings: list[Clearing], node: RegionNode) -> None:
        (clearing,) = clearings
        if self._is_inside(clearing):
            self._keep_if_better(estimate, clearing)
        if self.solves > settings.EASY_NODES:
            self._late_offers += 1
        if self._late_offers.bit_count() == 1:  # at each power of two
            # A relaxed burn tends to overshoot the price step that it claims.
            turn = self._late_offers.bit_length() - 1
            share = settings.BACK_OFFS[turn % len(settings.BACK_OFFS)]
            self._descend(clearing.market.clear(share * clearing.burn))

    def _keep_if_better(self, value: float, clearing: Clearing) -> None:
        if value < self._best:
            self._best = value
            self.response = clearing

    def _is_inside(self, clearing: Clearing) -> bool:
        """A relaxed burn's true prices may lie beyond a split, and would then cap the cut and be split off again."""
        box = self.region.box
        prices = self.region.relaxation.price[clearing.market.net.units.node]
        outside = np.maximum(box.lower[prices] - clearing.unit_prices, clearing.unit_prices - box.upper[prices])
        return bool(outside.max() <= settings.APART)

    def _descend(self, clearing: Clearing) -> None:
        """With the prices fixed, as far as the region allows."""
        last = np.inf
        for _ in range(settings.DESCENT_STEPS):
            if not clearing.pricing.usable or not (reached := self._best_at_prices_of(clearing)):
                return
            clearing = self._short_of_a_step(clearing, reached)
            value = net_payment(clearing, self.values)
            if not self._is_inside(clearing) or value > last - settings.SETTLED * self.tolerance:
                return
            self._keep_if_better(value, clearing)
            last = value

    def _short_of_a_step(self, start: Clearing, end: Clearing) -> Clearing:
        """The end, or where it is dearer than the start, the last point on the way that is not."""
        if net_payment(end, self.values) <= net_payment(start, self.values) + self.tolerance:
            return end
        for _ in range(settings.BISECTIONS):
            middle = start.market.clear((start.burn + end.burn) / 2)
            if not middle.plausible:
                break
            if net_payment(middle, self.values) < net_payment(start, self.values):
                start = middle
            else:
                end = middle
        return start

    def _best_at_prices_of(self, clearing: Clearing) -> Clearing | None:
        units = clearing.market.net.units
        builder = Builder()
        outputs = builder.variables("output", int(units.place.max()) + 1)
        (v,) = fixed_prices([clearing], rigid=False, penalty=settings.FIRST_PENALTY)(builder, outputs, 1.0)
        builder.cost(outputs[units.place], -self.values * units.burn_per_mw)
        builder.bound(v.burn, self.region.box.lower[self._burn], self.region.box.upper[self._burn])
        solution = self.solver(builder.finish())
        if not solution.usable:
            return None
        reached = clearing.market.clear(solution.x[v.burn])
        return reached if reached.plausible else None

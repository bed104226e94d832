"""One market searched on its own at fixed bus prices, which yields a cut on its payment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram
from oefcore.search import settings
from oefcore.search.bilevel.price_fixing import fixed_prices
from oefcore.search.bilevel.region_search import Node, Tree
from oefcore.search.bilevel.regions import Region
from oefcore.subproblems.clearing import Clearing


def net_payment(clearing: Clearing, values: Floats) -> float:
    return clearing.payment - float(values @ clearing.burn)


class MarketTree(Tree):
    """Finds the least payment - values·burn within a region, and the clearing that comes closest: its response."""

    def __init__(self, region: Region, known: Clearing, values: Floats, tolerance: float) -> None:
        super().__init__([known.market], known.market.solver)
        self.values, self._tolerance, self._burn = values, tolerance, region.relaxation.gas.burn
        self.response, self.best = known, net_payment(known, values)
        self.region, self._misses = region, 0
        self.set_root([region])

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        cost = programs[0].cost.copy()
        cost[self._burn] = -self.values
        return replace(programs[0], cost=cost), [0, len(cost)]

    def offer(self, estimate: float, clearings: list[Clearing], node: Node) -> None:
        if estimate < self.best and self._is_inside(clearings[0]):
            self.best, self.response = estimate, clearings[0]
        self._misses += self.solves > settings.EASY_NODES
        if self._misses.bit_count() == 1:  # ever more seldom
            # A relaxed burn tends to overshoot the price step that it claims.
            share = settings.BACK_OFFS[(self._misses.bit_length() - 1) % len(settings.BACK_OFFS)]
            self._descend(clearings[0].market.clear(share * clearings[0].burn))

    def _is_inside(self, clearing: Clearing) -> bool:
        """A relaxed burn's true prices may lie beyond a split, and would then cap the cut and be split off again."""
        box, prices = self.region.box, self.region.relaxation.price[clearing.market.net.units.node]
        outside = np.maximum(box.lower[prices] - clearing.unit_prices, clearing.unit_prices - box.upper[prices])
        return bool(outside.max() <= settings.APART)

    def _descend(self, clearing: Clearing) -> None:
        """With the prices fixed, as far as the region allows."""
        last = np.inf
        for _ in range(settings.DESCENT_STEPS):
            if not clearing.pricing.usable or not (reached := self._step(clearing)):
                return
            clearing = self._short_of_a_step(clearing, reached)
            value = net_payment(clearing, self.values)
            if not self._is_inside(clearing) or value > last - settings.SETTLED * self.tolerance:
                return
            if (last := value) < self.best:
                self.best, self.response = value, clearing

    def _short_of_a_step(self, start: Clearing, end: Clearing) -> Clearing:
        """The end, or where it is dearer than the start, the last point on the way that is not."""
        if net_payment(end, self.values) <= net_payment(start, self.values) + self.tolerance:
            return end
        for _ in range(settings.BISECTIONS):
            if not (middle := start.market.clear((start.burn + end.burn) / 2)).plausible:
                break
            better = net_payment(middle, self.values) < net_payment(start, self.values)
            start, end = (middle, end) if better else (start, middle)
        return start

    def _step(self, clearing: Clearing) -> Clearing | None:
        builder, units, box = Builder(), clearing.market.net.units, self.region.box
        outputs = builder.variables("output", int(units.place.max()) + 1)
        (v,) = fixed_prices([clearing], False, settings.FIRST_PENALTY)(builder, outputs, 1.0)
        builder.cost(outputs[units.place], -self.values * units.burn_per_mw)
        builder.bound(v.burn, box.lower[self._burn], box.upper[self._burn])
        solution = self.solver(builder.finish())
        return reached if solution.usable and (reached := clearing.market.clear(solution.x[v.burn])).plausible else None

    @property
    def has_work(self) -> bool:
        return self.is_open and self.solves < settings.MARKET_NODES

    def run(self) -> None:
        """One stage."""
        end = self.solves + settings.STAGE_NODES
        while self.has_work and self.solves < end and not self.clock.spent:
            self.advance()

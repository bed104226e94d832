"""One market searched on its own at fixed bus prices, which yields a cut on its payment."""

from collections.abc import Sequence
from dataclasses import replace

from oefcore.arrays import Floats
from oefcore.conic.program import ConeProgram
from oefcore.operations.clearing import Clearing
from oefcore.search.regions import Region
from oefcore.search.tree import Node, Tree


class MarketTree(Tree):
    """Finds the least payment - values·burn within a region, and the clearing that comes closest: its response."""

    def __init__(self, known: Clearing, region: Region, values: Floats, tolerance: float) -> None:
        super().__init__([known.market], known.market.solver)
        self.values, self._tolerance, self._burn = values, tolerance, region.relaxation.gas.burn
        self.response, self.best = known, known.payment - float(values @ known.burn)
        self.set_root([region])

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        cost = programs[0].cost.copy()
        cost[self._burn] = -self.values
        return replace(programs[0], cost=cost), [0, len(cost)]

    def offer(self, estimate: float, clearings: list[Clearing], node: Node) -> None:
        if estimate < self.best:
            self.best, self.response = estimate, clearings[0]

    def run(self, most_solves: int) -> None:
        while self.is_open and self.solves < most_solves and not self.clock.spent:
            self.advance()

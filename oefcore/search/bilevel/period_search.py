"""One period searched on its own, with a price on all that ties it to the others."""

from collections.abc import Sequence
from typing import NamedTuple

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import ConeProgram
from oefcore.formulations.grid.data import Grid
from oefcore.search.bilevel.answer import markets_of
from oefcore.search.bilevel.region_search import RegionNode, RegionTree
from oefcore.search.bilevel.regions import Region
from oefcore.search.master import couple
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Clearing


class Response(NamedTuple):
    """One period's point of the master."""

    x: Floats
    payment: float
    clearings: list[Clearing]  # at its prices

    @classmethod
    def cleared(cls, x: Floats, clearings: list[Clearing]) -> "Response":
        return cls(x, sum(clearing.payment for clearing in clearings), clearings)

    def value(self, part: ConeProgram) -> float:
        return part.objective(self.x) + self.payment


class PeriodPart(NamedTuple):
    """One period of the master, and its markets."""

    program: ConeProgram
    injection: Indices  # the column of each of this period's injections
    regions: Sequence[Region]


class PeriodTree(RegionTree):
    """Finds the period's least cost, and the response that comes closest. `known` is one to start from."""

    def __init__(self, grid: Grid, part: PeriodPart, known: Response, tolerance: float, solver: Solver) -> None:
        super().__init__(markets_of(known.clearings), solver)
        self.response = known
        self._grid = grid
        self._part = part
        self._best = known.value(part.program)
        self._tolerance = tolerance
        self.start_from(RegionNode(tuple(part.regions)))

    @property
    def best(self) -> float:
        return self._best

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        relaxations = [region.relaxation for region in self._part.regions]
        return couple(self._grid, self._part.program, relaxations, programs, self._part.injection)

    def offer(self, estimate: float, clearings: list[Clearing], node: RegionNode) -> None:
        if estimate < self._best and node.solution:
            self._best = estimate
            self.response = Response.cleared(node.solution.x[: node.starts[0]], clearings)

"""The paper's method: one mixed-integer cone program, handed whole to the solver, then repaired and re-priced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Status, extend
from oefcore.errors import CaseError
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.kkt.piecewise import Pieces, piecewise_envelopes
from oefcore.formulations.kkt.relaxation import relaxation_of
from oefcore.options import FINEST_RESOLUTION
from oefcore.search import settings
from oefcore.search.bilevel.incumbent import Incumbent
from oefcore.search.bilevel.master_search import Goal
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.master import couple
from oefcore.search.tree import Progress
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Market
from oefcore.subproblems.dispatch import Dispatcher


@dataclass(frozen=True, eq=False)
class SingleLevel:
    program: ConeProgram
    burns: list[Indices]
    pieces: Pieces | None


def single_level(dispatcher: Dispatcher, markets: Sequence[GasNetwork], resolution: int | None) -> SingleLevel:
    """The grid, and each market's primal rows, dual rows, strong duality and envelopes; piecewise with a resolution."""
    builder = Builder()
    grid = dispatcher.grid
    dispatcher.monitored.widened().add_grid(builder, grid, dispatcher.network)
    if not markets:
        return SingleLevel(builder.finish(), [], None)
    relaxations = [relaxation_of(net) for net in markets]
    programs = [item.program(item.whole_box() or item.untouched_box()) for item in relaxations]
    program, starts = couple(grid, builder.finish(), relaxations, programs)
    shifted = [(item, item.net.units.node, start) for item, start in zip(relaxations, starts, strict=False)]
    burns = [v.gas.burn + start for v, _, start in shifted]
    if resolution is None:
        return SingleLevel(program, burns, None)
    bill = np.concatenate([v.bill + start for v, _, start in shifted])
    price = np.concatenate([v.price[node] + start for v, node, start in shifted])
    burn = np.concatenate(burns)
    if not np.isfinite((program.upper - program.lower)[burn]).all():
        raise CaseError('method="misocp" needs a p_max for every gas-fired unit and electrolyser')
    builder = Builder()
    builder.variables("own", len(program.cost))
    pieces = piecewise_envelopes(builder, bill, price, burn, program.lower, program.upper, resolution)
    return SingleLevel(extend(program, builder.finish()), burns, pieces)


class PaperSearch:
    """Improves the incumbent, refining the pieces until the gap is met."""

    def __init__(self, fixing: PriceFixing, markets: Sequence[Market], goal: Goal, resolution: int) -> None:
        self.fixing = fixing
        self.incumbent = fixing.incumbent
        self.solver = fixing.solver
        self.markets = markets
        self.goal = goal
        self.resolution = resolution
        self.bound = -np.inf
        self.solves = 0
        self.seen: list[Candidate] = []
        self.has_stalled = False

    @property
    def tolerance(self) -> float:
        return self.goal.gap * (abs(self.incumbent.objective) if self.incumbent.answer else self.goal.scale)

    @property
    def is_open(self) -> bool:
        return self.bound < self.incumbent.objective - self.tolerance

    def resume(self, floor: float) -> None:
        self.bound = max(self.bound, floor)

    def run(self, most_solves: float, on_progress: Progress) -> None:
        """The integer solver does its own counting, so only the clock limits it."""
        nets = [market.net for market in self.markets]
        while self.is_open:
            model = single_level(self.fixing.dispatcher, nets, self.resolution)
            if self.bound == -np.inf:
                self._solve_without_binaries(model)
                on_progress()
            if self.solver.clock.spent or not self.is_open:
                return
            status = self._solve_with_binaries(model)
            on_progress()
            if status is not Status.SOLVED or self.resolution >= FINEST_RESOLUTION:
                return
            self.resolution = min(self.resolution + settings.REFINEMENT, FINEST_RESOLUTION)

    def _solve_without_binaries(self, model: SingleLevel) -> None:
        """This already gives a bound, should time run out."""
        root = self.solver(replace(model.program, integer=np.zeros_like(model.program.integer)))
        self.bound = root.bound
        if root.usable and self.is_open:
            self._repair([root.x[columns] for columns in model.burns])

    def _solve_with_binaries(self, model: SingleLevel) -> Status:
        gap = settings.INTEGER_SHARE * self.tolerance
        found = self.solver.integers(model.program, _start(model, self.incumbent, self.solver), gap)
        self.solves += found.iterations
        if len(found.x) and self.incumbent.objective > found.objective + gap:
            self._repair([found.x[columns] for columns in model.burns])
        # An integer solver's bound has no certificate, and is only as good as that solver's own tolerances.
        rounding = max(self.tolerance, settings.INTEGER_ROUNDING * self.goal.scale)
        is_rounding = self.incumbent.objective < found.bound <= self.incumbent.objective + rounding
        self.bound = max(self.bound, self.incumbent.objective if is_rounding else found.bound)
        return found.status

    def _repair(self, burns: list[Floats]) -> None:
        """Fix the prices at a relaxed burn, and at smaller ones: it may overshoot the step whose price it claims."""
        tolerance = self.tolerance
        for share in (1.0, *(1 - 2.0**-k for k in range(self.resolution - 1, 0, -2))):
            clearings = [market.clear(burn * share) for market, burn in zip(self.markets, burns, strict=True)]
            if self.solver.clock.stopped or not all(clearing.pricing.usable for clearing in clearings):
                continue
            candidate = self.fixing.descend(Candidate(np.inf, clearings), tolerance)
            self.seen.append(candidate)
            if candidate.estimate < self.incumbent.objective - settings.WORTH_KEEPING * tolerance:
                self.fixing.on_grid(candidate, tolerance)


def _start(model: SingleLevel, incumbent: Incumbent, solver: Solver) -> Floats | None:
    """The binaries of the best answer, completed by one cone solve."""
    if not incumbent.answer or not model.pieces:
        return None
    program, digits = model.program, model.pieces.digits
    lower, upper = program.lower.copy(), program.upper.copy()
    burn = np.concatenate([clearing.burn for clearing in incumbent.answer.clearings])
    lower[digits] = upper[digits] = model.pieces.digits_at(burn)
    completed = solver(replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer)))
    return completed.x if completed.usable else np.where(program.integer, lower, np.nan)

"""The default method: branch and bound on the master, with the grid solved only to check a candidate."""

from collections import Counter
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from oefcore.conic.program import ConeProgram
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.formulations.kkt.relaxation import relaxation_of
from oefcore.search import settings
from oefcore.search.bilevel.answer import Answer
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.bilevel.region_search import RegionNode, RegionTree
from oefcore.search.bilevel.regions import whole_region
from oefcore.search.master import couple
from oefcore.search.tree import Progress, unwatched
from oefcore.subproblems.clearing import Clearing, Market
from oefcore.subproblems.recovery.gas import Delivery


class Goal(NamedTuple):
    """What a search is to reach, and among which burns."""

    gap: float  # relative
    scale: float  # stands in for the objective until there is an answer
    exact: bool = False  # only burns that have an exact flow count


class MasterSearch(RegionTree):
    """Improves the incumbent, with each market in the directions that it has here."""

    def __init__(self, fixing: PriceFixing, markets: Sequence[Market], goal: Goal) -> None:
        super().__init__(markets, fixing.solver)
        self.fixing = fixing
        self.incumbent = fixing.incumbent
        self.master = fixing.master
        self.goal = goal
        self.relaxations = [relaxation_of(market.net) for market in markets]
        self.seen: list[Candidate] = []  # the points priced on the way
        self._candidate: Candidate | None = None  # the best that waits for the grid
        self._checks: Counter[bytes] = Counter()  # by candidate
        self._checked_at = 0  # solves
        self._misses = 0  # points since a local solve last gave a candidate
        self._turned_away = 0  # candidates in a row at which a market turned
        regions = [
            whole_region(relaxation, FlowHull(market.real.net.as_drawn(), True) if goal.exact else None, market.barred)
            for relaxation, market in zip(self.relaxations, markets, strict=True)
        ]
        self.whole_regions = tuple(region for region in regions if region) if all(regions) else ()
        if self.whole_regions:
            self.start_from(RegionNode(self.whole_regions))

    @property
    def best(self) -> float:
        return self.incumbent.objective

    @property
    def tolerance(self) -> float:
        size = abs(self.best) if self.best < inf else self.goal.scale
        finest = settings.LEAST_TOLERANCE * sum(market.net.money for market in self.markets)
        return max(self.goal.gap * size, finest)

    @property
    def version(self) -> int:
        return self._checks.total()  # each check adds a cut to the master

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        return couple(self.master.grid, self.master.program, self.relaxations, programs)

    def run(self, most_solves: float = inf, on_progress: Progress = unwatched) -> None:
        """Without a bound the root is always solved, unless the whole call is stopped."""
        while self.is_open and self.solves < most_solves and self._may_go_on():
            if self._check_is_due():
                self.check()
            else:
                self.step()
            on_progress()
        if self.promises(settings.WORTH_CHECKING * self.tolerance) and not self.clock.stopped:
            self.check()

    def offer(self, estimate: float, clearings: list[Clearing], node: RegionNode) -> None:
        if len(self.seen) < settings.MOST_SEEN:
            self.seen.append(Candidate(estimate, clearings))
        if not self.leads(estimate):
            return
        if not self.goal.exact:
            self.descend(Candidate(estimate, clearings))
            return
        # The estimate may be of a burn with no exact flow, so only a local solve counts. Those are dear: back off.
        self._misses += 1
        if self._misses.bit_count() <= 2:
            copies = [_rounded_copy(node, market) for market in range(len(clearings))]
            if self.descend(Candidate(inf, clearings, copies)):
                self._misses = 0

    def leads(self, estimate: float) -> bool:
        """Whether a point with this objective would be the best so far, checked or not."""
        leader = min(self.best, self._candidate.estimate if self._candidate else inf)
        return estimate < leader - settings.WORTH_KEEPING * self.tolerance

    def descend(self, start: Candidate) -> bool:
        """Improve a point on the master. Returns whether it became the candidate for the grid."""
        candidate = self.fixing.descend(start, self.tolerance)
        if not self.leads(candidate.estimate) or self._checks[candidate.key] >= settings.MOST_CHECKS:
            return False
        self._candidate = candidate
        return True

    def promises(self, gain: float) -> bool:
        """Whether the candidate would beat the best answer by this much."""
        return self._candidate is not None and self._candidate.estimate < self.best - gain

    def check(self) -> None:
        """Solve the grid at the candidate's prices, for an answer and a cut."""
        candidate = self._candidate
        assert candidate
        self._candidate = None
        repeats = self._checks[candidate.key]
        self._checks[candidate.key] += 1
        if repeats > 1:  # the grid would rather pay the penalty than follow this burn
            self.fixing.raise_penalty()
        cutoff = self.cutoff
        answers = self.fixing.on_grid(candidate, self.tolerance, rigid=repeats > 0)
        if self.best > cutoff and not all(map(self.has_directions_of, answers)):
            self._turned_away += 1
        else:
            self._turned_away = 0
        self._checked_at = self.solves
        self.note_progress()

    def has_directions_of(self, answer: Answer) -> bool:
        pairs = zip(self.markets, answer.markets, strict=True)
        return all(np.array_equal(own.real.net.backwards, other.real.net.backwards) for own, other in pairs)

    def clearings_of(self, answer: Answer) -> list[Clearing]:
        """At the answer's burns, in the markets that are searched."""
        pairs = zip(self.markets, answer.clearings, strict=True)
        return [clearing if clearing.market is market else market.clear(clearing.burn) for market, clearing in pairs]

    def _may_go_on(self) -> bool:
        if self.clock.stopped or self.has_stalled or self._turned_away >= settings.MOST_TURNED_AWAY:
            return False
        return not (self.clock.spent and (self.solves or self.bound > -inf))

    def _check_is_due(self) -> bool:
        """Once the master is closed around the candidate, or has had a few grid solves' worth of work."""
        if not self._candidate:
            return False
        if self.top.bound >= self._candidate.estimate - settings.PRUNING * self.tolerance:
            return True
        node_rows = sum(len(relaxation.template.offset) for relaxation in self.relaxations)
        work = (self.solves - self._checked_at) * node_rows
        waited = work > settings.GRID_SOLVE_ROWS * self.master.grid.branch_count
        return waited and self.promises(settings.WORTH_CHECKING * self.tolerance)


def _rounded_copy(node: RegionNode, market: int) -> Delivery:
    """A start for the local solver, from the node's relaxed exact flow."""
    region = node.regions[market]
    assert region.hull and region.flows
    backwards, flow = region.hull.rounded(region.flows, region.copy_point(node.point(market)))
    return Delivery(region.hull.net.pointing(backwards), flow)

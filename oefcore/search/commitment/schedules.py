"""The best schedule of the master: its relaxation, a dive, a search near both, and then HiGHS's branch and cut."""

from collections.abc import Callable

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.program import Solution, Status
from oefcore.search.commitment import settings
from oefcore.search.commitment.master import Box, ScheduleMaster
from oefcore.solvers.backends.highs import Effort


class ScheduleSearch:
    """One search of the master as it stands. `best` is a point with whole decisions, priced under all its cuts.

    `known` is the objective of an answer from elsewhere, near which no bound is needed.
    """

    def __init__(
        self, master: ScheduleMaster, known: float = np.inf, on_bound: Callable[[float], None] = lambda _: None
    ) -> None:
        self.master = master
        self.clock = master.solver.clock
        self.best: Solution | None = None
        self.bound = -np.inf
        self.status = Status.SOLVED  # of the last relaxation or integer solve
        self._known = known
        self._on_bound = on_bound

    @property
    def objective(self) -> float:
        return min(self.best.objective if self.best else np.inf, self._known)

    @property
    def tolerance(self) -> float:
        reference = self.objective if self.objective < np.inf else self.bound
        return settings.MASTER_SHARE * self.master.tolerance(reference)

    @property
    def is_open(self) -> bool:
        return self.bound < np.inf and self.bound < self.objective - self.tolerance

    def first_answer(self) -> None:
        """The relaxation and the dive, which the search's time limit does not cut short."""
        self.root = self.master.relax(Box())
        self.status = self.root.status
        self._raise_bound(self.root.bound)
        if self.root.usable and self.is_open:
            self.master.foresee_limits(self.root.x)
            scarce = self.master.scarce_states
            self._dive(scarce)
            if len(scarce) and not self.best:
                self._dive(scarce[:0])

    def run(self) -> None:
        self.first_answer()
        if self.root.usable:
            self.improve()
            self.prove()

    def improve(self) -> None:
        """Branch on the decisions where the best point and the relaxation differ (Danna, Rothberg and Le Pape)."""
        if not (self.best and self.is_open) or self.clock.spent:
            return
        decisions = self.master.decisions
        own = np.round(self.best.x[decisions])
        agreed = np.abs(self.root.x[decisions] - own) < settings.WHOLE
        effort = Effort(
            gap=settings.NEARBY_SHARE * self.tolerance,
            seconds=self.clock.seconds_left,
            good_enough=self.bound + self.tolerance,
            nodes=settings.NEARBY_NODES,
        )
        self._consider(self.master.branch(Box(decisions[agreed], own[agreed]), self.best, effort))

    def prove(self) -> None:
        """Branch and cut, again for as long as its answers break rows that it did not have."""
        while self.is_open and not self.clock.spent:
            before = self.master.revision
            effort = Effort(self.tolerance, self.clock.seconds_left, high_enough=self.objective - self.tolerance)
            solution = self.master.branch(Box(), self.best, effort)
            self.status = solution.status
            self._raise_bound(solution.bound)
            self._consider(solution)
            if self.master.revision == before:
                return

    def _dive(self, downwards: Indices) -> None:
        """Round the largest fractions up, a share of them at a time, and let the relaxation make room for them.

        Of the decisions `downwards`, the smallest are rounded down.
        """
        master, box, point = self.master, Box(), self.root
        share = settings.DIVE_SHARE
        while True:
            master.settle_ways(point.x)
            values = point.x[master.decisions]
            fractional = np.flatnonzero(np.abs(values - np.round(values)) > settings.WHOLE)
            if not len(fractional):
                return self._consider(point)
            aim = np.where(np.isin(master.decisions, downwards), 0.0, 1.0)
            nearest = fractional[np.argsort(np.abs(aim - values)[fractional], kind="stable")]
            several, first = nearest[: int(np.ceil(share * len(nearest)))], nearest[:1]
            for places, rounded in ((several, aim), (first, aim), (first, 1 - aim))[len(several) == 1 :]:
                narrower = box.fixing(master.decisions[places], rounded[places])
                if (point := master.relax(narrower, settings.DIVE_ROUNDS)).usable:
                    box = narrower
                    break
            else:
                return None

    def _consider(self, found: Solution) -> None:
        """Price a point's schedule under the cuts that it brings to light."""
        if not len(found.x):
            return
        master = self.master
        while (point := master.relax(master.schedule_of(found.x))).usable and master.settle_ways(point.x):
            found = point
        if point.usable and (not self.best or point.objective < self.best.objective):
            self.best = point

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._on_bound(self.bound)

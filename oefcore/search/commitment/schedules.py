"""The best schedule of the master: its relaxation, a dive, a tree over the units, and then HiGHS's branch and cut."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.program import Solution, Status
from oefcore.search.commitment import settings
from oefcore.search.commitment.master import Box, ScheduleMaster
from oefcore.search.commitment.tree import Node, UnitTree, node_at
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
        self._root = Node(-np.inf, Box(), np.empty(0), None)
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
        return self.bound < np.inf and self.bound < self._cutoff()

    def first_answer(self) -> None:
        """The relaxation and the dive, which the search's time limit does not cut short."""
        needs_cones = self.master.is_too_large_for_simplex
        if (needs_cones or self.master.may_close_by_a_dive) and self._known == np.inf:
            self._dive_from_the_cones()
            if self.best and (needs_cones or not self.is_open):
                return
            self.best = None  # the tree needs the simplex method's own points
        point = self.master.relax(Box(), seconds=self.clock.seconds_left if self._known < np.inf else np.inf)
        self.status = point.status
        self._raise_bound(point.bound)
        self._root = node_at(self.master, Box(), point)
        if point.usable and self.is_open:
            self.master.foresee_limits(point.x)
            self._dive(Box(), point)

    def run(self) -> None:
        self.first_answer()
        if len(self._root.values):
            self._grow_tree()
            self._prove()

    def improve(self, nodes: Sequence[Node] = ()) -> None:
        """Branch where the best point differs from the root's relaxation (Danna, Rothberg and Le Pape).

        Given nodes of the tree, also where it differs from theirs, and in the periods beside.
        """
        if not (self.best and self.is_open) or self.clock.spent:
            return
        decisions = self.master.decisions
        own = np.round(self.best.x[decisions])
        differs = np.zeros(len(own), bool)
        for node in (self._root, *nodes):
            differs[: len(node.values)] |= np.abs(node.values - own[: len(node.values)]) > settings.WHOLE
        fixed = ~(_with_neighbours(differs, self.master.owners) if nodes else differs)
        effort = Effort(
            gap=settings.NEARBY_SHARE * self.tolerance,
            seconds=self.clock.seconds_left,
            good_enough=self.bound + self.tolerance,
            nodes=settings.NEARBY_NODES,
        )
        self._consider(self.master.branch(Box(decisions[fixed], own[fixed]), self.best, effort))

    def _cutoff(self) -> float:
        return self.objective - self.tolerance

    def _dive_from_the_cones(self) -> None:
        """What the cone solver leaves whole is fixed, and the rest is rounded at its gas prices, without the pipes.

        That schedule's objective is an estimate, which only its dispatch can confirm.
        """
        master = self.master
        if not (relaxed := master.relax_with_cones()).usable:
            return
        self._raise_bound(relaxed.bound)
        values = relaxed.x[master.decisions]
        whole = np.abs(values - np.round(values)) < settings.NEARLY_WHOLE
        box = Box(master.decisions[whole], np.round(values[whole]))
        lighter = ScheduleSearch(master.at_gas_prices(relaxed))
        lighter.master.foresee_limits(_carried(relaxed.x, master, lighter.master))
        if (point := lighter.master.relax(box)).usable:
            lighter._dive(box, point)
        if lighter.best:
            x = relaxed.x.copy()
            x[master.decisions] = np.round(lighter.best.x[master.decisions])
            self.best = replace(lighter.best, x=x, bound=relaxed.bound)

    def _grow_tree(self) -> None:
        """In stages of doubling length, for as long as each closes a good part of the gap."""
        tree = UnitTree(self.master, self._root, self._cutoff, self._consider)
        searched_near = np.inf  # the objective of the last point near which nothing better was found
        while tree.has_work:
            bound, needed = self.bound, self._cutoff() - self.bound
            most_solves = 2 * tree.solves
            least_gain = settings.SMALL_GAIN * min(needed, self.tolerance)
            reached = tree.plunge(least_gain)
            while tree.has_work and tree.solves < most_solves:
                self._raise_bound(tree.bound)
                tree.plunge(least_gain)
            self._raise_bound(tree.bound)
            is_far_ahead = self.bound - self._root.bound > needed and tree.solves < settings.PATIENT_SOLVES
            has_stalled = self.bound - bound < settings.STAGE_GAIN * needed and not is_far_ahead
            if not (has_stalled and self.best):
                self._finish(reached)
            if has_stalled:
                break
            if self.objective < searched_near:
                self.improve(tree.lowest(settings.GUIDING_NODES))
                searched_near = self.objective
        if self.objective < searched_near:
            self.improve()

    def _finish(self, node: Node) -> None:
        """Dive from where a plunge has ended."""
        if node.basis and node.bound < self.objective and self.is_open and not self.clock.spent:
            self.master.start_from(node.basis)
            if (point := self.master.relax(node.box, settings.DIVE_ROUNDS)).usable:
                self._dive(node.box, point)

    def _prove(self) -> None:
        """Branch and cut, again for as long as its answers break rows that it did not have."""
        while self.is_open and not self.clock.spent:
            before = self.master.revision
            effort = Effort(self.tolerance, self.clock.seconds_left, high_enough=self._cutoff())
            solution = self.master.branch(Box(), self.best, effort)
            self.status = solution.status
            self._raise_bound(solution.bound)
            self._consider(solution)
            if self.master.revision == before:
                return

    def _dive(self, box: Box, point: Solution) -> None:
        """With the units that gas outages hold back rounded down, and if that leads nowhere, up like the others."""
        scarce = self.master.scarce_states
        self._round(box, point, scarce)
        if len(scarce) and not self.best:
            self._round(box, point, scarce[:0])

    def _round(self, box: Box, point: Solution, downwards: Indices) -> None:
        """Round the largest fractions up, a share of them at a time, and let the relaxation make room for them.

        Of the decisions `downwards`, the smallest are rounded down.
        """
        master = self.master
        while not master.is_whole(point.x):
            if self.objective < np.inf and self.clock.spent:
                return
            values = point.x[master.decisions]
            fractional = np.flatnonzero(np.minimum(values, 1 - values) > settings.WHOLE)
            aim = np.where(np.isin(master.decisions, downwards), 0.0, 1.0)
            nearest = fractional[np.argsort(np.abs(aim - values)[fractional], kind="stable")]
            several, first = nearest[: int(np.ceil(self._dive_share(point) * len(nearest)))], nearest[:1]
            for places, rounded in ((several, aim), (first, aim), (first, 1 - aim))[len(several) == 1 :]:
                narrower = box.fixing(master.decisions[places], rounded[places])
                if (point := master.relax(narrower, settings.DIVE_ROUNDS)).usable:
                    box = narrower
                    break
            else:
                return
        self._consider(point)

    def _dive_share(self, point: Solution) -> float:
        """Each step on a very large master is dear, so it takes long ones while the tolerance leaves ample room."""
        has_room = point.objective - self.bound < settings.AMPLE_ROOM * self.tolerance
        is_large = len(self.master.decisions) > settings.MANY_DECISIONS
        return settings.LONG_DIVE_SHARE if is_large and has_room else settings.DIVE_SHARE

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


def _carried(x: Floats, source: ScheduleMaster, target: ScheduleMaster) -> Floats:
    """A point of the target with the same injections."""
    point = np.zeros(len(target.whole.program.cost))
    point[target.whole.power.injection] = x[source.whole.power.injection]
    return point


def _with_neighbours(chosen: Flags, owners: Indices) -> Flags:
    """And the same unit's decisions in the periods before and after."""
    by_unit = np.argsort(owners, kind="stable")
    earlier, later = by_unit[:-1], by_unit[1:]
    is_pair = owners[earlier] == owners[later]
    widened = chosen.copy()
    widened[earlier] |= is_pair & chosen[later]
    widened[later] |= is_pair & chosen[earlier]
    return widened

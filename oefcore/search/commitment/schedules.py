"""The best schedule of the master: its relaxation, dives, a tree, searches nearby, and HiGHS's branch and cut."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.conic.program import Solution, Status
from oefcore.search.commitment import dives, settings
from oefcore.search.commitment.box import Box
from oefcore.search.commitment.master import ScheduleMaster
from oefcore.search.commitment.neighbourhoods import disputed, in_pairs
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
        self._swept: Solution | None = None  # a best point that no neighbourhood improves on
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
        """The relaxation and a quick dive, which the search's time limit does not cut short."""
        if self._known == np.inf and self._is_answered_from_the_cones():
            return
        from_the_cones, self.best = self.best, None  # the tree needs the simplex method's own points
        point = self.master.relax(Box(), seconds=self.clock.seconds_left if self._known < np.inf else np.inf)
        self.status = point.status
        self._raise_bound(point.bound)
        self._root = node_at(self.master, Box(), point, self.master.basis())
        if point.usable and self.is_open:
            self.master.foresee_limits(point.x)
            if from_the_cones:
                self._consider(from_the_cones)
            if not self.best:
                self._dive(Box(), point)

    def run(self) -> None:
        self.first_answer()
        if not len(self._root.values):
            return
        if self.best and self.master.suits_branch_and_cut:
            self.improve()
        else:
            self._dive_with_care(self._root)
            if len(self.master.decisions) <= settings.SHORT_SWEEP:
                self._sweep()
            self._grow_tree()
        self._sweep()
        self._prove()

    def improve(self, guides: Sequence[Floats] = ()) -> None:
        """Branch where the best point differs from the root's relaxation or from a guide, and in the periods beside."""
        if self.best and self._may_go_on:
            self._search_near([self.master.decisions.with_neighbours(self._disputed(guides))])

    def dive_within(self, box: Box) -> None:
        """A quick answer from the relaxation of this part alone."""
        if (point := self.master.relax(box)).usable:
            self._root = node_at(self.master, box, point, self.master.basis())
            self._dive(box, point)
            self.improve()

    @property
    def _may_go_on(self) -> bool:
        return self.is_open and not self.clock.spent

    def _cutoff(self) -> float:
        return self.objective - self.tolerance

    def _decided(self, node: Node) -> Floats:
        return node.values[len(self.master.whole.counts.sums) :]

    def _disputed(self, guides: Sequence[Floats] = ()) -> Flags:
        assert self.best
        return disputed(self.master.schedule_of(self.best.x).lower, [self._decided(self._root), *guides])

    def _search_near(self, freed: Sequence[Flags]) -> list[Floats]:
        """A branch and cut for each choice of decisions that may change, all at once. Returns the better schedules."""
        assert self.best
        master, start = self.master, self.best
        own = master.schedule_of(start.x)
        effort = Effort(
            gap=settings.NEARBY_SHARE * self.tolerance,
            seconds=self.clock.seconds_left,
            good_enough=self.bound + self.tolerance,
            nodes=settings.NEARBY_NODES,
        )
        boxes = [Box().fixing(own.columns[~free], own.lower[~free]) for free in freed]
        found = self.clock.map(lambda box: master.branch(box, start, effort), boxes)
        master.nodes += sum(solution.iterations for solution in found)
        better = [solution for solution in found if len(solution.x) and solution.objective < start.objective]
        schedules = [master.schedule_of(solution.x).lower for solution in better]
        for solution in better:
            self._consider(solution)
        return schedules

    def _sweep(self) -> None:
        """Through the neighbourhoods, round and round until each has failed on the best point."""
        turn = fruitless = 0
        while self.best and self.best is not self._swept and self._may_go_on:
            pairs = in_pairs(self.master.decisions, self._disputed())
            if fruitless >= len(pairs):
                self._swept = self.best
                return
            before = self.objective
            if len(schedules := self._search_near(pairs[turn % len(pairs)])) > 1:
                self.improve(schedules)
            has_gained = before - self.objective > settings.NEARBY_SHARE * self.tolerance
            fruitless = 1 if has_gained else fruitless + 1
            turn += 1

    def _is_answered_from_the_cones(self) -> bool:
        def leaves_it_open() -> bool:
            self._dive_from_the_cones()
            return not self.best or self.is_open

        if self.master.is_too_large_for_simplex:
            self._dive_from_the_cones()
            return bool(self.best)
        if self.master.may_close_by_a_dive:
            self.master.relax_beside(leaves_it_open)
        return bool(self.best) and not self.is_open

    def _dive_from_the_cones(self) -> None:
        """What the cone solver leaves whole is fixed, and the rest is rounded at its gas prices, without the pipes.

        That schedule's objective is an estimate, which only its dispatch can confirm.
        """
        master = self.master
        if not (relaxed := master.relax_with_cones()).usable:
            return
        self._raise_bound(relaxed.bound)
        columns = master.decisions.columns
        values = relaxed.x[columns]
        whole = np.abs(values - np.round(values)) < settings.NEARLY_WHOLE
        box = Box().fixing(columns[whole], np.round(values[whole]))
        lighter = ScheduleSearch(master.at_gas_prices(relaxed))
        lighter.bound = self.bound
        lighter.master.foresee_limits(_carried(relaxed.x, master, lighter.master))
        lighter.dive_within(box)
        if lighter.best:
            x = relaxed.x.copy()
            x[columns] = np.round(lighter.best.x[columns])
            self.best = replace(lighter.best, x=x, bound=relaxed.bound)

    def _grow_tree(self) -> None:
        """In stages of doubling length, for as long as each closes a good part of the gap."""
        tree = UnitTree(self.master, self._root, self._cutoff, self._consider)
        while tree.has_work and self._grow_a_stage(tree):
            pass

    def _grow_a_stage(self, tree: UnitTree) -> bool:
        """Double the tree. Returns whether that has closed a good part of the gap."""
        bound, needed = self.bound, self._cutoff() - self.bound
        most_solves = max(2 * tree.solves, settings.FIRST_STAGE)
        least_gain = settings.SMALL_GAIN * min(needed, self.tolerance)
        while tree.has_work and tree.solves < most_solves:
            tree.plunge(least_gain)
            self._raise_bound(tree.bound)
        is_far_ahead = self.bound - self._root.bound > needed and tree.solves < settings.PATIENT_SOLVES
        has_gained = self.bound - bound >= settings.STAGE_GAIN * needed or is_far_ahead
        if not self.best or (has_gained and self.best is not self._swept):
            for node in tree.lowest(1):
                self._dive_with_care(node)
        return has_gained

    def _dive_with_care(self, node: Node) -> None:
        """Trying both sides at first, and with a search between its end, its start and the best point."""
        if not (node.basis and node.bound < self.objective and self._may_go_on):
            return
        earlier = [self.master.schedule_of(self.best.x).lower] if self.best else []
        box, point = dives.down_the_cheaper_sides(self.master, node)
        if point.usable:
            reached = point.x[self.master.decisions.columns]
            self._dive(box, point)
            self.improve([*earlier, self._decided(node), reached])

    def _prove(self) -> None:
        """Branch and cut, again for as long as its answers break rows that it did not have."""
        while self._may_go_on:
            before = self.master.revision
            effort = Effort(self.tolerance, self.clock.seconds_left, high_enough=self._cutoff())
            solution = self.master.branch(Box(), self.best, effort)
            self.master.nodes += solution.iterations
            self.status = solution.status
            self._raise_bound(solution.bound)
            self._consider(solution)
            if self.master.revision == before:
                return

    def _dive(self, box: Box, point: Solution) -> None:
        """With the units that gas outages hold back rounded down, and if that leads nowhere, up like the others."""

        def must_stop() -> bool:
            return self.objective < np.inf and self.clock.spent

        scarce = self.master.scarce_states
        for downwards in (scarce, scarce[:0]) if len(scarce) else (scarce,):
            if whole := dives.rounded(self.master, box, point, downwards, self._dive_share, must_stop):
                self._consider(whole)
            if self.best:
                return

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

"""The least total cost of both systems on a cone model of the grid, over all directions."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags
from oefcore.clock import StoppedError
from oefcore.conic.program import Status
from oefcore.formulations.gas.equations import GasFlow
from oefcore.formulations.gas.flow_hull import HullColumns
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.problems.job import Job
from oefcore.search.flows.by_network import bound_by_market
from oefcore.search.flows.flow_search import FlowTree, WithGrid
from oefcore.search.flows.orientation import guess_directions, search_at_burn
from oefcore.subproblems.dispatch import Dispatch, joint_side

_MOST_RELEASES = 4


class LeastCost(NamedTuple):
    net: GasNetwork  # in the dispatch's directions
    dispatch: Dispatch | None
    bound: float
    status: Status = Status.SOLVED  # without a dispatch, why


def least_cost(job: Job, exact: bool, gap: float, logged: bool = True) -> LeastCost:
    if not job.net.node_count or not (exact or job.net.choices.any()):
        net = with_stalled_pipes(job.net)
        dispatch = job.dispatcher.solve(joint_side(net))
        status = Status.FAILED if dispatch.solution.usable and not dispatch.is_sound else dispatch.solution.status
        found = LeastCost(net, dispatch if dispatch.is_sound else None, dispatch.solution.bound, status)
        return _released(job, found, gap) if job.dispatcher.is_confining else found
    return FlowSearch(job, exact, gap, logged).run()


def _released(job: Job, found: LeastCost, gap: float) -> LeastCost:
    """Safe ranges weaken a dispatch's bound. The master, which has every ramp, mends it, or else a wider solve."""
    job.clock.start_search()
    with suppress(StoppedError):
        for left in reversed(range(_MOST_RELEASES)):
            if not (best := found.dispatch) or found.bound >= (
                enough := best.solution.objective - gap * abs(best.solution.objective)
            ):
                break
            job.master.learn(best)
            found = found._replace(bound=max(found.bound, job.solver(job.master.with_gas(joint_side(found.net))).bound))
            if found.bound >= enough or job.clock.spent or not left:
                break
            if (again := job.dispatcher.solve(joint_side(found.net))).is_sound:
                found = found._replace(dispatch=again, bound=max(found.bound, again.solution.bound))
    return found


class FlowSearch:
    def __init__(self, job: Job, exact: bool, gap: float, logged: bool) -> None:
        self.job, self.logged, self.problem = job, logged, WithGrid(job.dispatcher, job.master)
        self.tree = FlowTree(job.net, exact, self.problem, gap)
        self.tree.on_progress, self._nodes_before = self._record, job.log.nodes
        self._root: tuple[Dispatch, HullColumns] | None = None

    def _record(self) -> None:
        self.job.log.nodes = self._nodes_before + self.tree.solves
        if self.logged:
            self.job.log.record(
                self.tree.best, min(self.tree.bound, self.tree.best) if self.tree.found else self.tree.bound
            )

    def relax(self) -> LeastCost:
        """The root's hulls with the grid itself. Its dispatch need not have a real gas flow."""
        tree = self.tree
        if not tree.root:
            return LeastCost(tree.net, None, np.inf, Status.INFEASIBLE)
        if not self._root:
            columns: list[HullColumns] = []
            self._root = self.problem.dispatch(tree.net, tree.relaxation(tree.root, columns)), columns[-1]
        solution = self._root[0].solution
        tree.floor = solution.bound
        return LeastCost(tree.net, self._root[0] if solution.usable else None, solution.bound, solution.status)

    def run(self) -> LeastCost:
        tree = self.tree
        if not (root := self.relax()).dispatch:
            return root
        try:
            self._record()
            self._first_answers()
            self.job.clock.start_search()
            if tree.found and tree.is_open:
                bound_by_market(tree, self.job.master)
            tree.run()
        except StoppedError:
            if not tree.found:
                raise
        self._record()
        if tree.found:
            return LeastCost(tree.found.net, tree.found.dispatch, min(tree.bound, tree.best))
        status = (
            Status.INFEASIBLE if tree.bound == np.inf else Status.STOPPED if self.job.clock.spent else Status.FAILED
        )
        return LeastCost(tree.net, None, tree.bound, status)

    def closes_at_root(self) -> bool:
        """Whether the root's bound proves the answer in the root's own directions."""
        if self.relax().dispatch:
            self.tree.try_directions(*self._rounded_root())
        return bool(self.tree.found) and not self.tree.is_open

    def _rounded_root(self) -> tuple[Flags, GasFlow]:
        assert self.tree.root and self._root
        return self.tree.hull.rounded(self.tree.root, self._root[0].solution.x[self._root[1].own])

    def _first_answers(self) -> None:
        """Under the cone law the guess comes first, as of equally cheap directions it has those of an exact flow."""
        tree, (backwards, flow) = self.tree, self._rounded_root()
        if tree.hull.exact:
            tree.try_directions(backwards, flow)
        if not tree.found:
            guess_directions(tree, flow.burn)
        if not tree.hull.exact and tree.is_open:
            tree.try_directions(backwards, flow)


def directed_network(job: Job) -> GasNetwork:
    """In the directions of a joint DC dispatch, or of the markets alone; the case's own if there is none."""
    net = job.net
    if net.choices.any() and job.grid.bus_count:
        aside = Job(job.system, replace(job.options, network="dc"), job.solver, job.log)
        net = least_cost(aside, False, job.options.gap).net
    elif net.choices.any():
        job.clock.start_search()
        found = search_at_burn(net, net.units.lower, job.solver, False, job.options.gap, np.inf).found
        net = found.net if found else net
    return with_stalled_pipes(net)

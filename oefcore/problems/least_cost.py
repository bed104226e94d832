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
from oefcore.search import settings
from oefcore.search.flows.at_burn import search_at_burn
from oefcore.search.flows.by_network import bound_by_network
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.objectives import WithGrid
from oefcore.subproblems.dispatch import Dispatch, joint_side
from oefcore.subproblems.recovery.gas import Delivery

_MOST_WIDER_SOLVES = 3
_CLEAR_DIRECTION = 1e-4  # the most by which a link of the root may miss its limits, if it is simply to be rounded


class LeastCost(NamedTuple):
    net: GasNetwork  # in the dispatch's directions
    dispatch: Dispatch | None
    bound: float
    status: Status = Status.SOLVED  # without a dispatch, why
    stalled: bool = False

    @property
    def objective(self) -> float:
        return self.dispatch.solution.objective if self.dispatch else np.inf

    def is_within(self, gap: float) -> bool:
        return self.bound >= self.objective - gap * abs(self.objective)


def least_cost(job: Job, exact: bool, gap: float, logged: bool = True) -> LeastCost:
    """One cone program where no flow or direction must be chosen, and else a search."""
    if job.net.node_count and (exact or job.net.choices.any()):
        return FlowSearch(job, exact, gap, logged).run()
    net = with_stalled_pipes(job.net)
    dispatch = job.dispatcher.solve(joint_side(net))
    solution = dispatch.solution
    if not dispatch.is_sound:
        return LeastCost(net, None, solution.bound, Status.FAILED if solution.usable else solution.status)
    found = LeastCost(net, dispatch, solution.bound)
    return _with_bound_mended(job, found, gap) if job.dispatcher.is_confining else found


def _with_bound_mended(job: Job, found: LeastCost, gap: float) -> LeastCost:
    """Safe ranges weaken a dispatch's bound. The master, which has every ramp, mends it, or else a wider solve."""
    side = joint_side(found.net)
    job.start_search()
    with suppress(StoppedError):
        for wider_solves in range(_MOST_WIDER_SOLVES + 1):
            if found.is_within(gap):
                break
            assert found.dispatch
            job.master.learn(found.dispatch)
            found = found._replace(bound=max(found.bound, job.solver(job.master.with_gas(side)).bound))
            if found.is_within(gap) or job.clock.spent or wider_solves == _MOST_WIDER_SOLVES:
                break
            again = job.dispatcher.solve(side)
            if again.is_sound:
                found = found._replace(dispatch=again, bound=max(found.bound, again.solution.bound))
    return found


class FlowSearch:
    """The search over flows with the grid: a bound from the root, first answers by rounding it, and then the tree."""

    def __init__(self, job: Job, exact: bool, gap: float, logged: bool) -> None:
        self.job = job
        self.objective = WithGrid(job.dispatcher, job.master)
        self.tree = FlowTree(job.net, exact, self.objective, gap)
        self._logged = logged
        self._nodes_before = job.log.nodes
        self._root: tuple[Dispatch, HullColumns] | None = None

    def relax(self) -> LeastCost:
        """The root's hulls with the grid itself. Its dispatch need not have a real gas flow."""
        tree = self.tree
        if not tree.root:
            return LeastCost(tree.net, None, np.inf, Status.INFEASIBLE)
        if not self._root:
            placed: list[HullColumns] = []
            dispatch = self.objective.dispatch(tree.net, tree.relaxation(tree.root, placed))
            self._root = dispatch, placed[-1]
            tree.raise_floor(dispatch.solution.bound)
        dispatch, _ = self._root
        solution = dispatch.solution
        return LeastCost(tree.net, dispatch if solution.usable else None, solution.bound, solution.status)

    def run(self) -> LeastCost:
        tree = self.tree
        root = self.relax()
        if not root.dispatch:
            return root
        try:
            self._record()
            self._first_answers()
            self.job.start_search()
            if tree.found and tree.is_open:
                bound, solves = bound_by_network(tree, self.job.master)
                tree.raise_floor(bound)
                self._nodes_before += solves
            tree.run(on_progress=self._record)
        except StoppedError:
            if not tree.found:
                raise
        self._record()
        return self._result()

    def at_root(self) -> LeastCost | None:
        """The answer in the root's own directions, if the root's bound proves it."""
        if self.relax().dispatch:
            self.tree.try_directions(*self._rounded_root())
        return self._result() if self.tree.found and not self.tree.is_open else None

    def _result(self) -> LeastCost:
        tree = self.tree
        if tree.found:
            return LeastCost(tree.found.net, tree.found.dispatch, tree.bound, stalled=tree.has_stalled)
        if tree.bound == np.inf:
            return LeastCost(tree.net, None, np.inf, Status.INFEASIBLE)
        return LeastCost(tree.net, None, tree.bound, Status.STOPPED if self.job.clock.spent else Status.FAILED)

    def _record(self) -> None:
        log = self.job.log
        log.nodes = self._nodes_before + self.tree.solves
        if self._logged:
            log.record(self.tree.best, self.tree.bound, self.job.money_scale)

    def _rounded_root(self) -> tuple[Flags, GasFlow]:
        assert self.tree.root and self._root
        dispatch, columns = self._root
        return self.tree.hull.rounded(self.tree.root, dispatch.solution.x[columns.own])

    def _first_answers(self) -> None:
        """From the root: in its own directions where those are clear, and in those that a local solve chooses."""
        tree = self.tree
        assert tree.root and self._root
        dispatch, columns = self._root
        backwards, flow = self._rounded_root()
        link_errors = tree.hull.errors(tree.root, dispatch.solution.x[columns.own])[0][tree.hull.pipe_count :]
        rounds_well = tree.hull.exact and link_errors.max(initial=0.0) < _CLEAR_DIRECTION
        if rounds_well:
            tree.try_directions(backwards, flow)
        if not tree.found:
            tree.try_any_directions(Delivery(tree.net.pointing_links(backwards), flow).as_drawn())
        is_dear = tree.found and tree.net.node_count > settings.MOST_UNDIRECTED_NODES
        if not (rounds_well or is_dear) and tree.is_open:
            tree.try_directions(backwards, flow)
        if not tree.found:
            tree.try_any_directions(None)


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

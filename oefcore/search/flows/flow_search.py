"""Branch and bound for least cost over the directions of two-way arcs and, under the exact law, over the flows."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.formulations.coupling import coupled
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_exact_gas, add_gas
from oefcore.formulations.gas.flow_hull import FlowBox, FlowHull, HullColumns
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.search import settings
from oefcore.search.bilevel.branching import branch_flows, flow_error
from oefcore.search.master import Master
from oefcore.search.tightening import Tightener, by_reduced_costs, under_cutoff
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.solvers.interior_point.smooth_form import tangent
from oefcore.subproblems.dispatch import MOST_VIOLATION, Dispatch, Dispatcher
from oefcore.subproblems.recovery.gas import Delivery

AddGas = Callable[[Builder], GasColumns]


class Found(NamedTuple):
    """A real flow, in the directions of `net`."""

    net: GasNetwork
    program: ConeProgram
    solution: Solution
    columns: GasColumns
    dispatch: Dispatch | None = None

    @property
    def delivery(self) -> Delivery:
        return Delivery(self.net, GasFlow.read(self.columns, self.solution.x))


class Alone:
    """A network on its own, whose burns earn `values`."""

    version = 0

    def __init__(self, solver: Solver, values: Floats | float = 0.0) -> None:
        self.solver, self.values = solver, values

    def relaxed(self, net: GasNetwork, add: AddGas) -> ConeProgram:
        builder = Builder()
        self.columns = add(builder)
        builder.cost(self.columns.burn, -self.values)
        return builder.finish()

    def real(self, net: GasNetwork, add: AddGas) -> Found | None:
        program = self.relaxed(net, add)
        solution = self.solver(program)
        sound = solution.usable and solution.violation <= MOST_VIOLATION
        return Found(net, tangent(program, solution.x), solution, self.columns) if sound else None

    def confirm(self, net: GasNetwork, add: AddGas) -> float:
        """A bound from the real problem, where `relaxed` has only a stand-in for part of it."""
        return -np.inf


class WithGrid(Alone):
    """Nodes have the master for a grid. Answers have the grid itself."""

    def __init__(self, dispatcher: Dispatcher, master: Master) -> None:
        super().__init__(dispatcher.solver)
        self.dispatcher, self.master = dispatcher, master

    def relaxed(self, net: GasNetwork, add: AddGas) -> ConeProgram:
        return self.master.with_gas(coupled(net, add))

    def dispatch(self, net: GasNetwork, add: AddGas) -> Dispatch:
        dispatch = self.dispatcher.solve(coupled(net, add))
        if dispatch.solution.usable:
            self.master.learn(dispatch)
            self.version += 1
        return dispatch

    def real(self, net: GasNetwork, add: AddGas) -> Found | None:
        dispatch = self.dispatch(net, add)
        return (
            Found(net, dispatch.program, dispatch.solution, dispatch.joint_gas, dispatch) if dispatch.is_sound else None
        )

    def confirm(self, net: GasNetwork, add: AddGas) -> float:
        return self.dispatch(net, add).solution.bound


@dataclass(eq=False)
class _Node:
    box: FlowBox
    bound: float = -np.inf
    depth: int = 0
    version: int = -1
    failures: int = 0
    tighten_depth: int = 0
    solution: Solution | None = None
    x: Floats = field(default_factory=lambda: np.empty(0))  # the box's part of it


class FlowTree:
    """Dives until it has an answer, and then takes the lowest bound first. `gap` is relative."""

    def __init__(
        self,
        net: GasNetwork,
        exact: bool,
        problem: Alone,
        gap: float,
        priced: bool = True,
        least_tolerance: float = 0.0,
    ) -> None:
        self.net, self.hull, self.problem, self.gap = net, FlowHull(net, exact), problem, gap
        self.solver, self.weight = problem.solver, net.source_money * priced
        self.found: Found | None = None
        self.floor = -np.inf  # a bound known from elsewhere
        self.solves = 0
        self.on_progress: Callable[[], None] = lambda: None
        self._money = float(net.node_money.max(initial=0.0))
        self._least_tolerance = max(least_tolerance, settings.SAME_COST * self._money)
        self._order, self._closed, self._expanded = count(), np.inf, 0
        self._tried: set[bytes] = set()
        self._tightener = Tightener(self.solver)
        self.root = self.hull.whole_box()
        self._heap: list[tuple[float, int, _Node]] = [(0.0, 0, _Node(self.root))] if self.root else []

    @property
    def best(self) -> float:
        return self.found.solution.objective if self.found else np.inf

    @property
    def tolerance(self) -> float:
        return max(self.gap * abs(self.best if self.found else 0.0), self._least_tolerance)

    @property
    def cutoff(self) -> float:
        return self.best - settings.PRUNING * self.tolerance

    @property
    def bound(self) -> float:
        """Infinite if there is no flow."""
        waiting = self._heap[:1] if self.found else self._heap
        return max(min([self._closed, *(node.bound for _, _, node in waiting)]), self.floor)

    @property
    def is_open(self) -> bool:
        return (
            bool(self._heap)
            and (not self.found or self.bound < self.best - settings.CLOSED * self.tolerance)
            and self._heap[0][2].bound < self.cutoff
        )

    def relaxation(self, box: FlowBox, into: list[HullColumns] | None = None) -> AddGas:
        def add(builder: Builder) -> GasColumns:
            v = self.hull.add(builder, box, self.weight)
            if into is not None:
                into.append(v)
            return v.gas

        return add

    def try_directions(self, backwards: Flags, start: GasFlow | None, stays_near: bool = False) -> None:
        """Solve with the arcs so directed: a cone program, or under the exact law a local solve from `start`."""
        if self.hull.exact:
            net = self.net.pointing(backwards & (np.arange(len(backwards)) >= self.hull.pipe_count))

            def add(builder: Builder) -> GasColumns:
                builder.stays_near = stays_near
                return add_exact_gas(builder, net, self.weight, start)

            self.offer(self.problem.real(net, add))
        elif (key := backwards.tobytes()) not in self._tried:
            self._tried.add(key)
            net = with_stalled_pipes(self.net.pointing(backwards))
            self.offer(self.problem.real(net, lambda builder: add_gas(builder, net, self.weight)))

    def offer(self, found: Found | None) -> None:
        if found and found.solution.objective < self.best - settings.WORTH_KEEPING * self.tolerance:
            self.found, nodes, self._heap = found, [node for _, _, node in self._heap], []
            self._push(nodes)

    def run(self, most_solves: float = np.inf) -> "FlowTree":
        """The root is always solved."""
        while self.is_open and not (self._expanded and (self.solves >= most_solves or self.solver.clock.spent)):
            node = heapq.heappop(self._heap)[2]
            successors = [node]
            try:
                successors = self._expand(node) if node.version == self.problem.version else self._solved([node])
            finally:  # so that a stop leaves the bound valid
                self._push(successors)
            self.on_progress()
        return self

    def _push(self, nodes: list[_Node]) -> None:
        for node in reversed(nodes):
            if node.bound < np.inf:
                heapq.heappush(self._heap, (node.bound if self.found else 0.0, -next(self._order), node))

    def _program(self, box: FlowBox) -> tuple[ConeProgram, HullColumns]:
        columns: list[HullColumns] = []
        return self.problem.relaxed(self.net, self.relaxation(box, columns)), columns[0]

    def _solved(self, nodes: list[_Node]) -> list[_Node]:
        self.solves += len(nodes)
        programs = [self._program(node.box) for node in nodes]
        solutions = self.solver.clock.map(lambda item: self.solver(item[0], Accuracy.BOUND), programs)
        for node, (_, v), solution in zip(nodes, programs, solutions, strict=True):
            node.version, node.bound = self.problem.version, max(node.bound, solution.bound)
            node.solution = solution if solution.usable else None
            node.failures = 0 if solution.usable or solution.status is Status.INFEASIBLE else node.failures + 1
            node.x, self._first = solution.x[v.own] if solution.usable else np.empty(0), int(v.own[0])
        return nodes

    def _expand(self, node: _Node) -> list[_Node]:
        self._expanded += 1
        if not node.solution:
            children = branch_flows(self.hull, node.box, None) if node.failures <= settings.MOST_FAILURES else []
            return self._children(node, children) if children else self._close(node)
        settled = flow_error(self.hull, node.box, node.x) < settings.EXACT_ENOUGH or (
            not self.hull.exact and node.box.direction.all()
        )
        if settled or self._expanded.bit_count() <= (1 if self.found else 3):
            self.try_directions(*(point := self.hull.rounded(node.box, node.x)))
            if settled and self.hull.exact and max(node.bound, self.floor) < self.cutoff:
                self.try_directions(*point, stays_near=True)  # it may have drifted from this flow to a dearer one
            if max(node.bound, self.floor) >= self.cutoff:
                return [node]
        if settled:
            return self._confirm(node)
        if self.hull.exact and node.depth >= node.tighten_depth:
            return self._tighten(node)
        box = node.box
        if self.found:
            self._closed = min(self._closed, self.cutoff)
            reduced, room = node.solution.reduced_cost[self._first :], self.cutoff - node.solution.bound
            box = FlowBox(*by_reduced_costs(box.lower, box.upper, reduced, room), box.direction)
        return self._children(node, branch_flows(self.hull, box, node.x))

    def _children(self, node: _Node, boxes: list[FlowBox | None]) -> list[_Node]:
        return self._solved(
            [_Node(box, node.bound, node.depth + 1, -1, node.failures, node.tighten_depth) for box in boxes if box]
        )

    def _close(self, node: _Node) -> list[_Node]:
        self._closed = min(self._closed, node.bound)
        return []

    def _confirm(self, node: _Node) -> list[_Node]:
        """The relaxed flow is real, so only the master can be what keeps the node open."""
        if not self.hull.exact and node.box.direction.all():
            net = with_stalled_pipes(self.net.pointing(node.box.direction < 0))
            program = self.problem.relaxed(net, add := lambda builder: add_gas(builder, net, self.weight))
            node.bound = max(node.bound, self.solver(program).bound, self.problem.confirm(net, add))
            return self._close(node)
        before, node.bound = node.bound, max(node.bound, self.problem.confirm(self.net, self.relaxation(node.box)))
        if node.bound > before + settings.SETTLED * self.tolerance:
            return [node]
        if not self.hull.exact:
            return self._children(node, branch_flows(self.hull, node.box, None))
        return self._close(node)

    def _tighten(self, node: _Node) -> list[_Node]:
        assert node.solution
        self._closed = min(self._closed, self.cutoff)
        errors = self.hull.errors(node.box, node.x)[0][: self.hull.pipe_count]
        worst = np.argsort(-errors, kind="stable")[
            : min(settings.MOST_FLOW_PUSHES, np.count_nonzero(errors > settings.EXACT_ENOUGH))
        ]
        program, v = self._program(node.box)
        capped = under_cutoff(program, node.solution.x, self.cutoff, self._money)
        bounds, solves = self._tightener.tighten(
            node.box[:2], self.hull.columns.gas.flow[worst], node.x, capped, int(v.own[0])
        )
        self.solves += solves
        if not (bounds and (box := self.hull.box(*bounds, node.box.direction))):
            return []
        (successor,) = self._solved([_Node(box, node.bound, node.depth, tighten_depth=node.depth)])
        if not successor.bound - node.bound > settings.GOOD_FLOW_GAIN * (self.cutoff - node.bound):
            successor.tighten_depth = node.depth + settings.BRANCHES_BETWEEN
        return [successor]


def at_burn(net: GasNetwork, burn: Floats) -> GasNetwork:
    """The network in the case's own directions, with its burns fixed."""
    return replace(net.pointing(net.backwards & False), units=net.units._replace(lower=burn, upper=burn))

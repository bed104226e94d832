"""The least cost over the directions of two-way arcs and, under the exact law, over the flows.

A spatial branch and bound, in which each arc is relaxed to the convex hull of its flows (Borraz-Sánchez, Bent,
Backhaus, Hijazi and Van Hentenryck, 2016).
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.conic.builder import Builder
from oefcore.conic.program import ConeProgram, Status
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_exact_gas, add_gas
from oefcore.formulations.gas.flow_hull import FlowBox, FlowHull, HullColumns
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.formulations.gas.undirected import UndirectedColumns, add_undirected_gas
from oefcore.search import settings
from oefcore.search.flows.branching import branch_flows, flow_error
from oefcore.search.flows.objectives import AddGas, FlowObjective, Found
from oefcore.search.flows.steady_start import steady_start
from oefcore.search.tightening import Tightener, by_reduced_costs, under_cutoff
from oefcore.search.tree import DivingBranchAndBound, Node, Progress, unwatched
from oefcore.solvers.base import Accuracy


@dataclass(eq=False)
class FlowNode(Node):
    box: FlowBox
    x: Floats = field(default_factory=lambda: np.empty(0))  # the box's part of the solution
    first_column: int = 0  # of that part


class FlowTree(DivingBranchAndBound[FlowNode]):
    """`gap` is relative, and `least_tolerance` in money. Unless it is `priced`, the gas costs nothing."""

    def __init__(
        self,
        net: GasNetwork,
        exact: bool,
        objective: FlowObjective,
        gap: float,
        priced: bool = True,
        least_tolerance: float = 0.0,
    ) -> None:
        super().__init__(objective.solver)
        self.net = net
        self.hull = FlowHull(net, exact)
        self.objective = objective
        self.gap = gap
        self.found: Found | None = None  # the best answer
        self.root = self.hull.whole_box()
        self._weight = net.source_money if priced else np.zeros(len(net.source_money))
        self._money = float(net.node_money.max(initial=0.0))
        self._least_tolerance = max(least_tolerance, settings.SAME_COST * self._money)
        self._expanded = 0
        self._tried: set[bytes] = set()
        self._tightener = Tightener(self.solver)
        if self.root:
            self.start_from(FlowNode(self.root))

    @property
    def best(self) -> float:
        return self.found.solution.objective if self.found else inf

    @property
    def tolerance(self) -> float:
        size = abs(self.best) if self.found else 0.0
        return max(self.gap * size, self._least_tolerance)

    @property
    def version(self) -> int:
        return self.objective.version

    def run(self, most_solves: float = inf, on_progress: Progress = unwatched) -> None:
        """The root is solved and rounded, whatever the limits."""
        while self.is_open and not self._expanded:
            self.step()
            on_progress()
        super().run(most_solves, on_progress)

    def relaxation(self, box: FlowBox, placed: list[HullColumns] | None = None) -> AddGas:
        """The hulls over a box. `placed` receives their columns in each program that they are written into."""

        def add(builder: Builder) -> GasColumns:
            v = self.hull.add(builder, box, self._weight)
            if placed is not None:
                placed.append(v)
            return v.gas

        return add

    def try_directions(self, backwards: Flags, start: GasFlow | None, stays_near: bool = False) -> None:
        """Look for an answer with the arcs so directed: under the exact law by a local solve from `start`."""
        if self.hull.exact:
            net = self.net.pointing_links(backwards)

            def add(builder: Builder) -> GasColumns:
                builder.stays_near = stays_near
                return add_exact_gas(builder, net, self._weight, start)

            self.offer(self.objective.real(net, add))
        elif backwards.tobytes() not in self._tried:
            self._tried.add(backwards.tobytes())
            self.offer(self.objective.real(*self._directed(backwards)))

    def try_any_directions(self, start: GasFlow | None) -> None:
        """Look for an answer in the directions of an exact flow, which a local solve chooses. `start` is signed."""
        if not (start and self.net.nodes.packed.any()):
            self._try_undirected(start)
        elif self.net.node_count > settings.MOST_UNDIRECTED_NODES:
            self._try_steady(start)
            if not self.found:
                self._try_undirected(start)
        elif not self._try_undirected(start):
            self._try_steady(start)

    def _try_steady(self, start: GasFlow) -> None:
        """In the directions of each period's steady flow."""
        backwards, flow = steady_start(self.net, start, self.solver)
        if self.hull.exact:
            self.objective.start_within(self.net, flow.burn)
        self.try_directions(backwards, flow)

    def _try_undirected(self, start: GasFlow | None) -> bool:
        """Returns whether the local solve ended in a flow."""
        net = self.net
        placed: list[UndirectedColumns] = []

        def add(builder: Builder) -> GasColumns:
            placed.append(add_undirected_gas(builder, net, self._weight, start))
            if not self.hull.exact:
                one_way = ~net.pipes.two_way
                builder.bound(placed[0].gas.flow[one_way], 0.0, net.pipes.flow_max[one_way])
            return placed[0].gas

        solution = self.solver(self.objective.relaxed(net, add))
        if solution.usable:
            backwards, flow = placed[0].directed(net, solution.x)
            backwards[: self.hull.pipe_count] = net.pipes.two_way & (flow.flow < -settings.IDLE)
            self.try_directions(backwards, flow)
        return solution.usable

    def offer(self, found: Found | None) -> None:
        if found and found.solution.objective < self.best - settings.WORTH_KEEPING * self.tolerance:
            self.found = found
            self.rank_again()

    def relax(self, nodes: list[FlowNode]) -> None:
        programs = [self._program(node.box) for node in nodes]
        solutions = self.clock.map(lambda item: self.solver(item[0], Accuracy.BOUND), programs)
        for node, (_, v), solution in zip(nodes, programs, solutions, strict=True):
            node.version = self.version
            node.bound = max(node.bound, solution.bound)
            node.solution = solution if solution.usable else None
            node.x = solution.x[v.own] if solution.usable else np.empty(0)
            node.first_column = int(v.own[0])
            decided = solution.usable or solution.status is Status.INFEASIBLE
            node.failures = 0 if decided else node.failures + 1

    def expand(self, node: FlowNode) -> list[FlowNode]:
        self._expanded += 1
        if not node.solution:
            return self._split_blindly(node)
        is_real = self._is_real(node)
        if is_real or self._rounding_is_due():
            self._round(node, is_real)
            if self._is_cut_off(node):
                return [node]
        if is_real:
            return self._confirm(node)
        if self.hull.exact and node.depth >= node.tighten_depth:
            return self._tighten(node)
        return self._split(node)

    def _directed(self, backwards: Flags) -> tuple[GasNetwork, AddGas]:
        """The cone model in these directions."""
        net = with_stalled_pipes(self.net.pointing(backwards))
        return net, lambda builder: add_gas(builder, net, self._weight)

    def _program(self, box: FlowBox) -> tuple[ConeProgram, HullColumns]:
        placed: list[HullColumns] = []
        program = self.objective.relaxed(self.net, self.relaxation(box, placed))
        return program, placed[0]

    def _is_real(self, node: FlowNode) -> bool:
        """Whether the relaxed point is a flow of the model itself."""
        return self._is_directed(node) or flow_error(self.hull, node.box, node.x) < settings.EXACT_ENOUGH

    def _is_directed(self, node: FlowNode) -> bool:
        """Whether nothing is left to choose, so that the node is a cone program."""
        return not self.hull.exact and bool(node.box.direction.all())

    def _is_cut_off(self, node: FlowNode) -> bool:
        return max(node.bound, self._floor) >= self.cutoff

    def _rounding_is_due(self) -> bool:
        """Ever more seldom: at nodes whose number has few binary ones."""
        return self._expanded.bit_count() <= (1 if self.found else 3)

    def _round(self, node: FlowNode, is_real: bool) -> None:
        backwards, flow = self.hull.rounded(node.box, node.x)
        self.try_directions(backwards, flow)
        if is_real and self.hull.exact and not self._is_cut_off(node):
            self.try_directions(backwards, flow, stays_near=True)  # it may have drifted from this flow to a dearer one

    def _split(self, node: FlowNode) -> list[FlowNode]:
        assert node.solution
        box = node.box
        if self.found:
            self.set_aside(self.cutoff)
            reduced = node.solution.reduced_cost[node.first_column :].copy()
            reduced[self.hull.columns.gas.supply[self.net.sources.slope > 0]] = 0.0  # a curved cost has no one slope
            room = self.cutoff - node.solution.bound
            box = FlowBox(*by_reduced_costs(box.lower, box.upper, reduced, room), box.direction)
        return self._children(node, branch_flows(self.hull, box, node.x))

    def _split_blindly(self, node: FlowNode) -> list[FlowNode]:
        """Where the solver has failed, so that there is no point to go by."""
        boxes = branch_flows(self.hull, node.box, None) if node.failures <= settings.MOST_FAILURES else []
        return self._children(node, boxes) if boxes else self._close(node)

    def _children(self, node: FlowNode, boxes: list[FlowBox | None]) -> list[FlowNode]:
        inherited = {"depth": node.depth + 1, "failures": node.failures, "tighten_depth": node.tighten_depth}
        return self.solved([FlowNode(box, bound=node.bound, **inherited) for box in boxes if box])  # type: ignore[arg-type]

    def _close(self, node: FlowNode) -> list[FlowNode]:
        self.set_aside(node.bound)
        return []

    def _confirm(self, node: FlowNode) -> list[FlowNode]:
        """The relaxed flow is real, so only the master can be what keeps the node open."""
        if self._is_directed(node):
            net, add = self._directed(node.box.direction < 0)
            on_master = self.solver(self.objective.relaxed(net, add)).bound
            node.bound = max(node.bound, on_master, self.objective.confirm(net, add))
            return self._close(node)
        before = node.bound
        node.bound = max(before, self.objective.confirm(self.net, self.relaxation(node.box)))
        if node.bound > before + settings.SETTLED * self.tolerance:
            return [node]
        if not self.hull.exact:
            return self._children(node, branch_flows(self.hull, node.box, None))
        return self._close(node)

    def _tighten(self, node: FlowNode) -> list[FlowNode]:
        """Narrow the flows that miss their law most."""
        assert node.solution
        self.set_aside(self.cutoff)
        errors = self.hull.errors(node.box, node.x)[0][: self.hull.pipe_count]
        count = min(settings.MOST_TIGHTENED_FLOWS, np.count_nonzero(errors > settings.EXACT_ENOUGH))
        columns = self.hull.columns.gas.flow[np.argsort(-errors, kind="stable")[:count]]
        program, v = self._program(node.box)
        capped = under_cutoff(program, node.solution.x, self.cutoff, self._money)
        bounds, solves = self._tightener.tighten(node.box[:2], columns, node.x, capped, int(v.own[0]))
        self.solves += solves
        if not (bounds and (box := self.hull.box(*bounds, node.box.direction))):
            return []
        (successor,) = self.solved([FlowNode(box, bound=node.bound, depth=node.depth, tighten_depth=node.depth)])
        if not successor.bound - node.bound > settings.GOOD_FLOW_GAIN * (self.cutoff - node.bound):
            successor.tighten_depth = node.depth + settings.BRANCHES_BETWEEN
        return [successor]

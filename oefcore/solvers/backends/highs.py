"""The HiGHS back end: a linear program that is changed and solved again, with or without integers."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats
from oefcore.clock import Clock
from oefcore.conic.program import Solution, Status

_STATUSES = {
    "kOptimal": Status.SOLVED,
    "kModelEmpty": Status.SOLVED,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
    "kTimeLimit": Status.STOPPED,
    "kInterrupt": Status.STOPPED,
    "kSolutionLimit": Status.STOPPED,  # which the limit on nodes gives too
    "kObjectiveTarget": Status.STOPPED,
    "kObjectiveBound": Status.STOPPED,
}
_BY_ROWS = 2  # HiGHS's MatrixFormat
_MINIMISE = 1  # and its ObjSense
_DEVEX = 1  # its pricing whose weights, unlike the default's, cost nothing to renew after a change of basis
_FEASIBLE = 2  # and its SolutionStatus
# Given a good start, HiGHS spends nine tenths of its time on these. An older release skips a name that it lacks.
_WITH_A_START = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_pscost_minreliable": 1,
    "mip_allow_cut_separation_at_nodes": False,
}


class Rows(NamedTuple):
    """lower ≤ matrix·x ≤ upper."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def not_negative(cls, matrix: sparse.csr_array, offset: Floats) -> "Rows":
        """matrix·x + offset ≥ 0."""
        return cls(matrix, -offset, np.full(len(offset), np.inf))

    def taken(self, chosen: Any) -> "Rows":
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen])


def stacked(parts: list[Rows]) -> Rows:
    matrices, lowers, uppers = zip(*parts, strict=True)
    return Rows(sparse.vstack(matrices, format="csr"), np.concatenate(lowers), np.concatenate(uppers))


class Effort(NamedTuple):
    """When an integer solve ends. Amounts are in the objective's units."""

    gap: float
    seconds: float
    good_enough: float = -np.inf  # an answer that ends it
    high_enough: float = np.inf  # a bound that ends it
    nodes: int | None = None


class Basis(NamedTuple):
    statuses: Any
    row_count: int
    column_count: int


@dataclass(eq=False)
class _Simplex:
    """An instance of HiGHS, and the bounds that it holds."""

    highs: Any
    lower: Floats
    upper: Floats


class LinearProgram:
    """Keeps its basis from one solve to the next. HiGHS sees the objective divided by `scale`."""

    def __init__(self, rows: Rows, lower: Floats, upper: Floats, scale: float, clock: Clock) -> None:
        self.rows = rows
        self._scale = scale
        self._clock = clock
        self._cost = np.zeros(len(lower))
        self._constant = 0.0
        self._is_called_off = threading.Event()
        self._copies = [self._new_copy(lower, upper)]  # all but the first are for `solve_each`

    def set_objective(self, cost: Floats, constant: float) -> None:
        self._cost = cost
        self._constant = constant
        for copy in self._copies:
            copy.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost / self._scale)

    def add_rows(self, rows: Rows) -> None:
        self.rows = stacked([self.rows, rows])
        for copy in self._copies:
            copy.highs.addRows(len(rows.lower), rows.lower, rows.upper, rows.matrix.nnz, *_entries(rows.matrix))

    def add_columns(self, lower: Floats, upper: Floats) -> None:
        """At no cost, and in none of the rows so far."""
        self._cost = np.append(self._cost, np.zeros(len(lower)))
        matrix = self.rows.matrix
        shape = matrix.shape[0], len(self._cost)
        self.rows = self.rows._replace(matrix=sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape))
        for copy in self._copies:
            copy.lower = np.append(copy.lower, lower)
            copy.upper = np.append(copy.upper, upper)
            copy.highs.addVars(len(lower), lower, upper)

    def basis(self) -> Basis:
        """Of the last solve."""
        return self._basis_of(self._copies[0])

    def start_from(self, basis: Basis) -> None:
        """Rows that came after it start slack. If columns did, it is ignored."""
        self._start(self._copies[0], basis)

    def solve(self, lower: Floats, upper: Floats, seconds: float = np.inf, cutoff: float = np.inf) -> Solution:
        """Without integers, within these bounds. Where it must cost more than `cutoff`, it may stop with that bound."""
        return self._solve(self._copies[0], lower, upper, seconds, cutoff)

    def solve_beside(self, task: Callable[[], bool]) -> None:
        """Find the basis of the next solve while the task runs, unless the task returns that none will follow."""
        copy, called_off = self._copies[0], self._is_called_off

        def run_task() -> None:
            is_needed = False
            try:
                is_needed = task()
            finally:
                if not is_needed:
                    called_off.set()

        self._clock.together(run_task, lambda: called_off.is_set() or self.solve(copy.lower, copy.upper))
        if called_off.is_set():
            copy.highs.clearSolver()  # how far it got depends on the threads
            called_off.clear()

    def solve_each(
        self, bounds: Sequence[tuple[Floats, Floats]], basis: Basis, cutoff: float
    ) -> list[tuple[Solution, Basis]]:
        """The same for several bounds from one basis. Each has its own copy, so that threads change no answer."""
        self._copies += [self._new_copy(*own) for own in bounds[len(self._copies) :]]
        for copy in self._copies[: len(bounds)]:
            self._start(copy, basis)

        def solved(k: int) -> tuple[Solution, Basis]:
            return self._solve(self._copies[k], *bounds[k], np.inf, cutoff), self._basis_of(self._copies[k])

        return self._clock.map(solved, range(len(bounds)))

    def _new_copy(self, lower: Floats, upper: Floats) -> _Simplex:
        return _Simplex(self._loaded(lower, upper, np.zeros(len(lower), bool)), lower, upper)

    def _basis_of(self, copy: _Simplex) -> Basis:
        return Basis(copy.highs.getBasis(), len(self.rows.lower), len(self._cost))

    def _start(self, copy: _Simplex, basis: Basis) -> None:
        import highspy

        if basis.column_count != len(self._cost):
            return
        statuses = basis.statuses
        if added := len(self.rows.lower) - basis.row_count:
            statuses.row_status = [*statuses.row_status[: basis.row_count], *[highspy.HighsBasisStatus.kBasic] * added]
        copy.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        copy.highs.setBasis(statuses)

    def _solve(self, copy: _Simplex, lower: Floats, upper: Floats, seconds: float, cutoff: float) -> Solution:
        highs = copy.highs
        highs.setOptionValue("objective_bound", (cutoff - self._constant) / self._scale)
        changed = np.flatnonzero((lower != copy.lower) | (upper != copy.upper)).astype(np.int32)
        highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        copy.lower = lower.copy()
        copy.upper = upper.copy()
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))  # its clock runs on over solves
        status = _run(highs)
        if status is Status.FAILED:  # a basis that has gone bad
            highs.clearSolver()
            status = _run(highs)
        iterations = max(highs.getInfo().simplex_iteration_count, 0)
        if status is not Status.SOLVED:
            proven = {"kInfeasible": np.inf, "kObjectiveBound": cutoff}.get(highs.getModelStatus().name, -np.inf)
            return Solution(status, bound=proven, iterations=iterations)
        found = highs.getSolution()
        x = np.array(found.col_value)
        objective = float(self._cost @ x) + self._constant
        return Solution(status, x, objective=objective, bound=objective, iterations=iterations)

    def solve_integer(
        self, lower: Floats, upper: Floats, integer: Flags, start: Floats | None, effort: Effort
    ) -> Solution:
        """By branch and cut, on a copy. A solve that is stopped may still have a point, and has a bound."""
        highs = self._loaded(lower, upper, integer)
        options = {
            "mip_rel_gap": 0.0,
            "mip_abs_gap": effort.gap / self._scale,
            "time_limit": max(effort.seconds, 0.0),
            "objective_target": (effort.good_enough - self._constant) / self._scale,
        }
        if effort.nodes is not None:
            options["mip_max_nodes"] = effort.nodes
        if start is not None:
            options |= _WITH_A_START
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        high_enough = (effort.high_enough - self._constant) / self._scale
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(self._clock.stopped or event.data_out.mip_dual_bound >= high_enough)
        )
        status = _run(highs)
        info = highs.getInfo()
        nodes = max(info.mip_node_count, 0)
        if status not in (Status.SOLVED, Status.STOPPED):
            return Solution(status, bound=np.inf if status is Status.INFEASIBLE else -np.inf, iterations=nodes)
        bound = info.mip_dual_bound * self._scale + self._constant if info.mip_node_count >= 0 else -np.inf
        if info.primal_solution_status != _FEASIBLE:
            return Solution(status, bound=bound, iterations=nodes)
        x = np.array(highs.getSolution().col_value)
        return Solution(status, x, objective=float(self._cost @ x) + self._constant, bound=bound, iterations=nodes)

    def _loaded(self, lower: Floats, upper: Floats, integer: Flags) -> Any:
        import highspy

        highs: Any = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("parallel", "off")  # so that the answer does not depend on the cores
        matrix = self.rows.matrix
        sizes = len(lower), matrix.shape[0], matrix.nnz
        limits = lower, upper, self.rows.lower, self.rows.upper
        cost = self._cost / self._scale
        highs.passModel(*sizes, _BY_ROWS, _MINIMISE, 0.0, cost, *limits, *_entries(matrix), integer.astype(np.int32))
        if not integer.any():
            clock, called_off = self._clock, self._is_called_off
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(clock.stopped or called_off.is_set()))
        return highs


def _entries(matrix: sparse.csr_array) -> tuple[Any, ...]:
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _run(highs: Any) -> Status:
    highs.run()
    return _STATUSES.get(highs.getModelStatus().name, Status.FAILED)

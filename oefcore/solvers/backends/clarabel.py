"""The Clarabel back end, with a presolve that drops fixed variables and idle rows."""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np

from oefcore.arrays import Array, Floats, Indices
from oefcore.clock import Clock
from oefcore.conic.certificate import box_minimisers, certify, cost_scale, inaccuracy, proves_infeasible
from oefcore.conic.kernels import live_rows, standard_form
from oefcore.conic.program import HEAD, NONNEGATIVE, ZERO, ConeProgram, Solution, Status
from oefcore.solvers.base import LARGE, Accuracy

_STATUSES = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.STOPPED,
    "MaxTime": Status.STOPPED,
}
# Iterative refinement doubles the time and is seldom needed, so the first attempt does without.
_QUICK: dict[str, Any] = {"iterative_refinement_enable": False}
_REFINED: dict[str, Any] = {}
_CAUTIOUS = {"static_regularization_constant": 1e-10, "max_step_fraction": 0.9, "equilibrate_enable": False}
_FINEST_FEASIBILITY = 1e-10
_GOOD_ENOUGH = 1e-6  # the `inaccuracy` at which a solve that met its tolerances is not tried again
_WELL_SCALED = 1e5  # the largest entry of a matrix on which two attempts are not likely to err alike
_WORTH_A_CALLBACK = 100_000  # nonzeros; it waits for the interpreter lock in each iteration


@dataclass(frozen=True)
class _Reduced:
    arguments: tuple[Any, ...]
    rows: Indices
    columns: Indices
    x: Floats
    cost_scale: float


def solve(program: ConeProgram, accuracy: Accuracy = Accuracy.NORMAL, clock: Clock | None = None) -> Solution:
    """A `clock` that stops ends the solve after its next iteration."""
    reduced = _presolve(program)
    if isinstance(reduced, Status):
        return _without_point(reduced)
    if not len(reduced.columns):
        return certify(program, Status.SOLVED, reduced.x, np.zeros(len(program.offset)))
    best = Solution(Status.FAILED)
    verdicts = []
    for changes in (_QUICK, _REFINED, _CAUTIOUS):
        solution = _attempt(program, reduced, accuracy, changes, clock)
        if clock and clock.stopped and not solution.usable:
            return Solution(Status.STOPPED)
        verdicts.append(solution.status)
        error = inaccuracy(solution, reduced.cost_scale)
        if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            # On badly scaled data Clarabel can claim either falsely. So it takes our proof, or a second attempt.
            is_confirmed = verdicts.count(solution.status) > 1 and np.abs(program.data).max() < _WELL_SCALED
            if not best.usable and (solution.bound == np.inf or is_confirmed):
                return _without_point(solution.status)
        elif error < _accepted_error(program, solution.status, accuracy):
            return solution
        elif error <= inaccuracy(best, reduced.cost_scale):
            best = solution
    return best


def _accepted_error(program: ConeProgram, status: Status, accuracy: Accuracy) -> float:
    if status is Status.SOLVED or len(program.data) >= LARGE:
        return max(_GOOD_ENOUGH, 10 * accuracy.value)
    return 10 * max(accuracy.value, _FINEST_FEASIBILITY)


def _without_point(status: Status) -> Solution:
    return Solution(status, bound=np.inf if status is Status.INFEASIBLE else -np.inf)


def _attempt(
    program: ConeProgram, reduced: _Reduced, accuracy: Accuracy, changes: dict[str, Any], clock: Clock | None
) -> Solution:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.direct_solve_method = "qdldl"
    settings.tol_feas = max(accuracy.value, _FINEST_FEASIBILITY)
    settings.tol_gap_abs = settings.tol_gap_rel = accuracy.value
    for name, value in changes.items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(*reduced.arguments, settings)
    if clock and len(program.data) > _WORTH_A_CALLBACK:
        solver.set_termination_callback(lambda _: clock.stopped)
    found = solver.solve()
    status = _STATUSES.get(str(found.status), Status.FAILED)
    x = reduced.x.copy()
    duals = np.zeros(len(program.offset))
    x[reduced.columns] = found.x
    duals[reduced.rows] = found.z[: len(reduced.rows)]
    if status not in (Status.SOLVED, Status.INACCURATE):
        return Solution(status, bound=np.inf if proves_infeasible(program, duals) else -np.inf)
    return certify(program, status, x, duals * reduced.cost_scale, found.iterations)


def _presolve(program: ConeProgram) -> _Reduced | Status:
    matrix = (program.indptr, program.indices, program.data)
    lower = program.lower
    upper = program.upper
    consistent, live, offset, used = live_rows(*matrix, program.offset, program.kinds, lower, upper)
    if not consistent or (lower > upper).any():
        return Status.INFEASIBLE
    x = np.where(used, 0.0, box_minimisers(program.cost, program.quadratic, lower, upper))
    if not np.isfinite(x).all():
        return Status.UNBOUNDED
    # Zero rows, then cones, then inequalities, which the bounds follow: two linear cones in all.
    kinds = program.kinds
    groups = [np.flatnonzero(live & chosen) for chosen in (kinds == ZERO, kinds >= HEAD, kinds == NONNEGATIVE)]
    rows = np.concatenate(groups)
    columns = np.flatnonzero(used)
    starts, row_of, values, right = standard_form(*matrix, offset, rows, columns, lower, upper)
    heads = np.append(np.flatnonzero(kinds[groups[1]] == HEAD), len(groups[1]))
    cones = [
        clarabel.ZeroConeT(len(groups[0])),
        *map(_cone, (heads[1:] - heads[:-1]).tolist()),
        clarabel.NonnegativeConeT(len(right) - len(groups[0]) - len(groups[1])),
    ]
    cost = program.cost[columns]
    quadratic = program.quadratic[columns]
    scale = cost_scale(cost, quadratic)
    squared = np.flatnonzero(quadratic)
    diagonal = np.concatenate([[0], np.cumsum(quadratic != 0)]), squared, quadratic[squared] / scale
    arguments = (
        _columns(*diagonal, len(columns)),
        (cost / scale).tolist(),
        _columns(starts, row_of, values, len(right)),
        right.tolist(),
        cones,
    )
    return _Reduced(arguments, rows, columns, x, scale)


def _columns(starts: Array, rows: Array, values: Array, height: int) -> SimpleNamespace:
    """The attributes that Clarabel reads from a CSC matrix. It copies lists several times faster than arrays."""
    return SimpleNamespace(
        indptr=starts.tolist(),
        indices=rows.tolist(),
        data=values.tolist(),
        shape=(height, len(starts) - 1),
        has_canonical_format=True,
    )


@cache
def _cone(width: int) -> Any:
    return clarabel.SecondOrderConeT(width)

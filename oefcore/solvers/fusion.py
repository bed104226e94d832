"""The MOSEK back end: each block of a cone program goes to Fusion whole, as one matrix and one constraint."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.certificate import certify
from oefcore.conic.epigraph import with_linear_objective
from oefcore.conic.program import HEAD, ZERO, ConeProgram, Solution, Status
from oefcore.errors import require
from oefcore.solvers.base import Accuracy

FILE_SUFFIXES = (".ptf", ".cbf", ".task")
_STATUSES = {
    "optimal": Status.SOLVED,
    "integer_optimal": Status.SOLVED,
    "prim_and_dual_feas": Status.INACCURATE,
    "prim_infeas_cer": Status.INFEASIBLE,
    "dual_infeas_cer": Status.UNBOUNDED,
}


@cache
def licence_problem() -> str:
    """Why MOSEK cannot solve here, or an empty string. Decided once, by solving an empty task."""
    try:
        import mosek
    except ImportError:
        return "it is not installed (pip install '.[mosek]' in oefcore's folder)"
    try:
        with mosek.Task() as task:
            task.appendvars(1)
            task.optimize()
    except mosek.Error as error:
        return f"it has no valid licence ({str(error.errno).removeprefix('rescode.')})"
    return ""


def to_model(program: ConeProgram, start: Floats | None = None) -> Any:
    """A Fusion model with one variable vector, x. The caller disposes of it."""
    fusion = require("mosek.fusion", "mosek")
    linear = with_linear_objective(program)
    model = fusion.Model("oefcore")
    x = model.variable("x", len(linear.cost), fusion.Domain.unbounded())
    for name, expression, domain in _constraints(fusion, linear, x):
        model.constraint(name, expression, domain)
    if linear.integer.any():
        whole = np.flatnonzero(linear.integer).astype(np.int32)
        x.pick(whole).makeInteger()
        if start is not None:
            x.pick(whole).setLevel(np.round(start[whole]))
            model.setSolverParam("mioConstructSol", "on")
    model.objective(fusion.ObjectiveSense.Minimize, fusion.Expr.add(fusion.Expr.dot(linear.cost, x), linear.constant))
    return model


def _constraints(fusion: Any, program: ConeProgram, x: Any) -> Iterator[tuple[str, Any, Any]]:
    """The blocks in order, then the bounds: Fusion takes no infinite ones, and MOSEK's presolve turns these back."""
    domain, first = fusion.Domain, 0
    for number, block in enumerate(program.blocks):
        height = block.count * block.width
        if not height:
            continue
        ends, offset = program.indptr[first : first + height + 1], program.offset[first : first + height]
        rows, span = np.repeat(np.arange(height, dtype=np.int32), np.diff(ends)), slice(ends[0], ends[-1])
        matrix = fusion.Matrix.sparse(height, len(program.cost), rows, program.indices[span], program.data[span])
        product, name = fusion.Expr.mul(matrix, x), f"{block.name.replace(' ', '_')}_{number}"
        if block.kind == HEAD:
            yield (
                name,
                fusion.Expr.reshape(fusion.Expr.add(product, offset), block.count, block.width),
                domain.inQCone(),
            )
        else:
            yield name, product, (domain.equalsTo if block.kind == ZERO else domain.greaterThan)(-offset)
        first += height
    fixed = program.lower == program.upper
    for name, limits, chosen, within in (
        ("fixed", program.lower, fixed, domain.equalsTo),
        ("lower", program.lower, ~fixed & np.isfinite(program.lower), domain.greaterThan),
        ("upper", program.upper, ~fixed & np.isfinite(program.upper), domain.lessThan),
    ):
        if chosen.any():
            yield name, x.pick(np.flatnonzero(chosen).astype(np.int32)), within(limits[chosen])


def write(program: ConeProgram, path: Path) -> None:
    with to_model(program) as model:
        model.writeTask(str(path))


def solve(program: ConeProgram, accuracy: Accuracy = Accuracy.NORMAL) -> Solution:
    with to_model(program) as model:
        for name in ("intpntCoTolRelGap", "intpntCoTolPfeas", "intpntCoTolDfeas", "intpntTolRelGap"):
            model.setSolverParam(name, accuracy.value)
        model.setSolverParam("optimizer", "intpnt")
        model.setSolverParam("intpntBasis", "never")
        return _run(model, program)


def solve_integer(program: ConeProgram, start: Floats | None, gap: float, seconds: float) -> Solution:
    with to_model(program, start) as model:
        model.setSolverParam("mioMaxTime", min(max(seconds, 0.01), 1e19))
        model.setSolverParam("mioTolAbsGap", gap)
        model.setSolverParam("mioTolRelGap", 0.0)
        return _run(model, program)


def _run(model: Any, program: ConeProgram) -> Solution:
    try:
        model.solve()
    except require("mosek.fusion", "mosek").OptimizeError:
        return Solution(Status.FAILED)
    return read_solution(model.getTask(), program)


def read_solution(task: Any, program: ConeProgram) -> Solution:
    """The one place that reads MOSEK's results. Fusion's variable 0 is the constant one."""
    mosek = require("mosek", "mosek")
    which = mosek.soltype.itg if program.integer.any() else mosek.soltype.itr
    if not task.solutiondef(which):
        return Solution(Status.FAILED)
    status = _STATUSES.get(str(task.getsolsta(which)).removeprefix("solsta."), Status.FAILED)
    if task.getprosta(which) == mosek.prosta.prim_infeas:
        return Solution(Status.INFEASIBLE, bound=np.inf)
    x = np.array(task.getxx(which))[1 : 1 + len(program.cost)]
    if program.integer.any():
        proven = task.getintinf(mosek.iinfitem.mio_obj_bound_defined)
        bound = task.getdouinf(mosek.dinfitem.mio_obj_bound) if proven else -np.inf
        if status is not Status.SOLVED and task.getsolsta(which) != mosek.solsta.prim_feas:
            return Solution(Status.STOPPED, bound=bound)
        return Solution(
            status if status is Status.SOLVED else Status.STOPPED, x, objective=program.objective(x), bound=bound
        )
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Solution(status, bound=np.inf if status is Status.INFEASIBLE else -np.inf)
    # Linear rows and cone rows each keep their order; bounds and a quadratic cost's cones come after them.
    duals, conic = np.empty(len(program.offset)), program.kinds >= HEAD
    duals[~conic] = np.array(task.gety(which))[: np.count_nonzero(~conic)]
    if conic.any():
        duals[conic] = np.array(task.getaccdotys(which))[: np.count_nonzero(conic)]
    solution = certify(program, Status.INACCURATE if status is Status.FAILED else status, x, duals)
    # MOSEK calls a stalled solve unknown. Its point is kept only if our own residuals vouch for it.
    close = solution.violation < 1e-7 and abs(solution.objective - solution.bound) < 1e-6 * (
        1 + abs(solution.objective)
    )
    return solution if status is not Status.FAILED or close else Solution(Status.FAILED)

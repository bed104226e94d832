"""The MOSEK back end: each block of a cone program goes to Fusion whole, as one matrix and one constraint."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.clock import Clock
from oefcore.conic.certificate import certify, cost_scale, inaccuracy
from oefcore.conic.epigraph import with_linear_objective
from oefcore.conic.packing import pack
from oefcore.conic.program import HEAD, ZERO, ConeProgram, Solution, Status
from oefcore.errors import require
from oefcore.solvers.backends.licence import LicenceError, refusal
from oefcore.solvers.base import Accuracy

FILE_SUFFIXES = (".ptf", ".cbf", ".task")
_STATUSES = {
    "optimal": Status.SOLVED,
    "integer_optimal": Status.SOLVED,
    "prim_and_dual_feas": Status.INACCURATE,
    "prim_infeas_cer": Status.INFEASIBLE,
    "dual_infeas_cer": Status.UNBOUNDED,
}


# MOSEK's tolerances, for cone programs and for linear ones.
_TOLERANCES = tuple(f"intpnt{kind}Tol{name}" for kind in ("Co", "") for name in ("RelGap", "Pfeas", "Dfeas"))
_ACCEPTED = 1e-6  # of `inaccuracy`, as for Clarabel
_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"presolveUse": "off", "intpntSolveForm": "dual"})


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
    cost = fusion.Expr.dot(linear.cost, x)
    model.objective(fusion.ObjectiveSense.Minimize, fusion.Expr.add(cost, linear.constant) if linear.constant else cost)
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


def solve(
    program: ConeProgram, accuracy: Accuracy = Accuracy.NORMAL, threads: int = 1, clock: Clock | None = None
) -> Solution:
    """Raises `LicenceError`. A `clock` that stops ends the solve."""
    packed = pack(with_linear_objective(program))
    if isinstance(packed, Status):
        return Solution(packed, bound=np.inf)
    best, scale = Solution(Status.FAILED), cost_scale(program.cost, program.quadratic)
    for number, attempt in enumerate(_ATTEMPTS):
        tolerance = max(accuracy.value, 1e-9) if number else accuracy.value
        # By default MOSEK calls a stalled point optimal if it is within a thousand times the tolerances.
        settings = {**dict.fromkeys(_TOLERANCES, tolerance), "intpntCoTolNearRel": 1.0, "numThreads": threads}
        settings |= {"optimizer": "intpnt", "intpntBasis": "never", **attempt}  # type: ignore[dict-item]
        found = _run(_packed_model(packed.program), packed.program, settings, clock)
        if clock and clock.stopped and not found.usable:
            return Solution(Status.STOPPED)
        if found.status in (Status.INFEASIBLE, Status.UNBOUNDED) and not best.usable:
            return found
        if found.usable:
            found = certify(
                program, found.status, found.x[: len(program.cost)], packed.duals(found)[: len(program.offset)]
            )
        if inaccuracy(found, scale) < inaccuracy(best, scale):
            best = found
        if inaccuracy(best, scale) < max(_ACCEPTED, 10 * accuracy.value):
            break
    return best


def _packed_model(program: ConeProgram) -> Any:
    """As `to_model`, for a program whose bounds are among its rows already."""
    free = np.full(len(program.cost), np.inf)
    return to_model(replace(program, lower=-free, upper=free))


def solve_integer(program: ConeProgram, start: Floats | None, gap: float, clock: Clock) -> Solution:
    seconds = min(max(clock.seconds_left, 0.01), 1e19)
    settings = {"mioMaxTime": seconds, "mioTolAbsGap": gap, "mioTolRelGap": 0.0, "numThreads": clock.threads}
    return _run(to_model(program, start), program, settings, clock)


def _run(model: Any, program: ConeProgram, settings: Mapping[str, Any], clock: Clock | None) -> Solution:
    with model:
        for name, value in settings.items():
            model.setSolverParam(name, value)
        try:
            _solve_until_stopped(model, clock) if clock else model.solve()
        except require("mosek.fusion", "mosek").OptimizeError as error:
            if reason := refusal(error.__context__):
                raise LicenceError(reason) from error
            return Solution(Status.FAILED)
        return read_solution(model.getTask(), program)


def _solve_until_stopped(model: Any, clock: Clock) -> None:
    """In a thread, since Python handles Ctrl-C only between its own steps."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(model.solve)
        try:
            while not wait([running], 0.05).done and not clock.stopped:
                pass
        finally:
            while not running.done():
                model.breakSolver()
                wait([running], 0.05)
        running.result()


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

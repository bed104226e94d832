"""The SCIP back end, for mixed-integer cone programs. It gives no duals."""

from typing import Any

import numpy as np

from oefcore.arrays import Floats, typical
from oefcore.clock import Clock
from oefcore.conic.epigraph import with_linear_objective
from oefcore.conic.kernels import live_rows
from oefcore.conic.program import HEAD, NONNEGATIVE, TAIL, ZERO, ConeProgram, Solution, Status
from oefcore.errors import require

_STATUSES = {
    "optimal": Status.SOLVED,
    "gaplimit": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "timelimit": Status.STOPPED,
    "userinterrupt": Status.STOPPED,
}


def solve_integer(program: ConeProgram, start: Floats | None, gap: float, clock: Clock) -> Solution:
    linear = with_linear_objective(program)
    matrix = linear.indptr, linear.indices, linear.data
    consistent, live, _, _ = live_rows(*matrix, linear.offset, linear.kinds, linear.lower, linear.upper)
    if not consistent:
        return Solution(Status.INFEASIBLE, bound=np.inf)
    scale = typical(linear.cost)
    model, variables, entries = _write(linear, live, scale)
    model.setParams({"limits/time": min(max(clock.seconds_left, 0.01), 1e19), "limits/absgap": gap / scale})
    # Cones are convex, so outer cuts suffice: no nonlinear solver and no bound tightening.
    model.setParams({"nlp/disable": True, "propagating/obbt/freq": -1, "numerics/feastol": 1e-7})
    if start is not None:
        point = np.concatenate([start, start[program.quadratic != 0] ** 2])
        _suggest(
            model,
            [*variables, *entries.values()],
            np.concatenate([point, (linear.matrix @ point + linear.offset)[list(entries)]]),
        )
    try:
        model.optimizeNogil()  # or Dask's heartbeats would stop, and it would drop the worker
    except Exception:  # PySCIPOpt reports numerical failure as a bare Exception
        return Solution(Status.FAILED)
    if model.getStatus() == "userinterrupt":  # SCIP catches Ctrl-C itself
        clock.interrupted = True
    status, nodes = _STATUSES.get(model.getStatus(), Status.FAILED), model.getNTotalNodes()
    bound = model.getDualbound()
    bound = bound * np.inf if model.isInfinity(abs(bound)) else bound * scale + program.constant
    if not model.getNSols() or status is Status.UNBOUNDED:
        return Solution(status, bound=bound, iterations=nodes)
    best = model.getBestSol()
    x = np.array([best[variable] for variable in variables[: len(program.cost)]])
    return Solution(status, x, objective=program.objective(x), bound=bound, iterations=nodes)


def _write(program: ConeProgram, live: np.ndarray, scale: float) -> tuple[Any, list[Any], dict[int, Any]]:
    """The model, its variables, and by row the variables that stand for cone entries."""
    scip = require("pyscipopt", "scip")
    model = scip.Model()
    model.hideOutput()
    limits = (np.clip(limit, -1e20, 1e20).tolist() for limit in (program.lower, program.upper))
    variables = [
        model.addVar(lb=low, ub=high, obj=cost, vtype="I" if whole else "C")
        for low, high, cost, whole in zip(
            *limits, (program.cost / scale).tolist(), program.integer.tolist(), strict=True
        )
    ]
    entries: dict[int, Any] = {}
    cones: list[list[Any]] = []
    for row in np.flatnonzero(live).tolist():
        span, kind = slice(program.indptr[row], program.indptr[row + 1]), program.kinds[row]
        terms = zip(program.indices[span].tolist(), program.data[span].tolist(), strict=True)
        value = scip.quicksum(weight * variables[j] for j, weight in terms if weight) + float(program.offset[row])
        if kind in (ZERO, NONNEGATIVE):
            model.addCons(value == 0 if kind == ZERO else value >= 0)
            continue
        entries[row] = model.addVar(lb=None if kind == TAIL else 0.0)
        model.addCons(value - entries[row] == 0)
        if kind == HEAD:
            cones.append([])
        cones[-1].append(entries[row])
    for head, *tails in cones:
        model.addCons(scip.quicksum(tail * tail for tail in tails) <= head * head)
    return model, variables, entries


def _suggest(model: Any, variables: list[Any], values: Floats) -> None:
    start = model.createPartialSol() if np.isnan(values).any() else model.createSol()
    for variable, value in zip(variables, values.tolist(), strict=True):
        if value == value:
            model.setSolVal(start, variable, value)
    model.addSol(start)

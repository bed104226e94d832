"""A quick first attempt at a cone program: a primal-dual interior-point method on the condensed Newton system.

A grid's cones and limits each touch a few variables of one branch, and a search node's envelopes those of one product.
Folded into the variables' own block they cost no fill, and leave a system a third the size of a general solver's. The
method loses accuracy sooner, so whatever its certificate does not vouch for goes to Clarabel.
"""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from oefcore.arrays import Floats, sum_at
from oefcore.clock import Spread, in_turn
from oefcore.conic.certificate import box_minimisers, certify, cost_scale, inaccuracy, proves_infeasible
from oefcore.conic.kernels import live_rows
from oefcore.conic.program import TAIL, ZERO, ConeProgram, Solution, Status
from oefcore.solvers.base import LARGE, Accuracy, Guess
from oefcore.solvers.interior_point.condensed_form import CondensedForm
from oefcore.solvers.interior_point.condensed_steps import (
    GOING_ON,
    INFEASIBLE,
    NEARLY,
    Point,
    Progress,
    Settings,
    iterate,
    newton_matrix,
)
from oefcore.solvers.interior_point.cone_algebra import degree, depths, identity
from oefcore.solvers.interior_point.ldl_kernels import BLANK
from oefcore.solvers.interior_point.vectors import times, transposed_times

logger = logging.getLogger(__name__)

_SMALL = 1_500  # nonzeros, below which Clarabel's set-up is quicker than ours
_HUGE = 40_000  # from which the method takes any program, as Clarabel's factorisation has no dense panels
_WIDEST_CONE = 8  # all cones are padded to the widest, and each folds into a dense block
_VOUCHED = 5e-7  # the `inaccuracy` up to which a point is taken
_VOUCHED_PRICES = 1e-10
_STALLED_NEAR = 1e-4  # the error up to which a stalled point is still put to the certificate
_RUN_AWAY = 0.05  # the `inaccuracy` of a point whose errors are small only beside an unbounded objective
_CLEAR_MISS = 1e-6  # a primal residual that rounding does not explain
_MOST_ITERATIONS = 150
_BATCH_WORK = 2e7  # between two checkpoints, in entries of the Newton system and operations of its factorisation
_FIRST_DEPTH = 0.3  # of each slack in its cone, at a least-squares start
_FIRST_PRODUCT = 10.0  # of each slack and its dual, at the embedding's start
_SHORTEST_ROW = 1e-4
_WARM_SLACK = 0.04  # how far a warm start is moved inwards; nearer, its first steps are blocked
_WARM_DUAL = 0.08

_PLAIN = Settings(homogeneous=False, dual_shift=1e-6, relative_shift=0.0, refine_from=1e-4, patience=12)
_HOMOGENEOUS = Settings(homogeneous=True, dual_shift=1e-9, relative_shift=1e-15, refine_from=0.0, patience=6)


def attempt(
    program: ConeProgram,
    accuracy: Accuracy,
    checkpoint: Callable[[], None],
    near: Guess | None = None,
    spread: Spread = in_turn,
) -> Solution | None:
    """A solution that its certificate vouches for, or a proof of infeasibility. None leaves the program to Clarabel."""
    for start, homogeneous in _ways(program, accuracy, near):
        solution = solve(program, accuracy.value, checkpoint, start, homogeneous, spread)
        if solution.status is Status.INFEASIBLE:
            return solution
        if inaccuracy(solution, cost_scale(program.cost, program.quadratic)) < _vouched(program, accuracy, solution):
            return solution
    return None


def _vouched(program: ConeProgram, accuracy: Accuracy, solution: Solution) -> float:
    """The `inaccuracy` up to which a point is taken. On a large program Clarabel takes far longer to get no further."""
    if len(program.data) < LARGE:
        if solution.status is Status.INACCURATE:
            return 0.0
        if accuracy is Accuracy.PRICES:
            return _VOUCHED_PRICES
    return max(_VOUCHED, 10 * accuracy.value)


def _ways(program: ConeProgram, accuracy: Accuracy, near: Guess | None) -> Iterator[tuple[Guess | None, bool]]:
    """The starts to try in turn, and whether each is in the homogeneous embedding."""
    size = len(program.data)
    if size < _SMALL or _widest_cone(program) > _WIDEST_CONE:
        return
    may_lack_an_interior = accuracy in (Accuracy.BOUND, Accuracy.PUSH, Accuracy.PRICES)
    if pays_for(program) and near:
        yield near, False
    if pays_for(program) and not may_lack_an_interior:
        yield None, False
    if may_lack_an_interior or size > _HUGE:
        yield None, True


def _widest_cone(program: ConeProgram) -> int:
    return int(np.diff(np.flatnonzero(program.kinds != TAIL), append=len(program.kinds)).max(initial=0))


def pays_for(program: ConeProgram) -> bool:
    """Whether it is mostly cones and limits, like an AC grid's. In a DC grid there is little to fold."""
    return len(program.data) >= _SMALL and bool((program.kinds == ZERO).mean() < 0.5)


def solve(
    program: ConeProgram,
    tolerance: float,
    checkpoint: Callable[[], None],
    near: Guess | None = None,
    homogeneous: bool = False,
    spread: Spread = in_turn,
) -> Solution:
    """A certified point, a proof of infeasibility, or FAILED. `checkpoint` may raise to end the solve."""
    consistent, live, offset, used = live_rows(
        program.indptr, program.indices, program.data, program.offset, program.kinds, program.lower, program.upper
    )
    x = np.where(used, 0.0, box_minimisers(program.cost, program.quadratic, program.lower, program.upper))
    if not (consistent and used.any() and np.isfinite(x).all()) or (program.lower > program.upper).any():
        return Solution(Status.FAILED)
    form = CondensedForm(program, live, offset, used, spread)
    settings = (_HOMOGENEOUS if homogeneous else _PLAIN)._replace(tolerance=float(tolerance))
    with np.errstate(all="ignore"):
        point: Point | None
        if near:
            point = _warm_start(form, near.x[used], near.duals)
        elif homogeneous:
            point = _central_start(form)
        else:
            point = _least_squares_start(form, settings)
        if point is None:
            return Solution(Status.FAILED)
        best, progress = _run(form, settings, point, checkpoint)
    # The Newton system's shifts keep a ray from growing fast, so it may be a proof long before it looks like one.
    seems_infeasible = progress.state == INFEASIBLE or (homogeneous and progress.least_miss > _CLEAR_MISS)
    if seems_infeasible and proves_infeasible(program, form.program_duals(point.y, point.z)):
        return Solution(Status.INFEASIBLE, bound=np.inf, iterations=progress.iteration)
    if not progress.least_error < max(NEARLY * tolerance, _STALLED_NEAR):
        return Solution(Status.FAILED, iterations=progress.iteration)
    status = Status.SOLVED if progress.least_error < NEARLY * tolerance else Status.INACCURATE
    x[used] = best.x[: form.own_count]
    solution = certify(program, status, x, form.program_duals(best.y, best.z), progress.iteration)
    if inaccuracy(solution, form.scale) > _RUN_AWAY:
        return Solution(Status.FAILED, iterations=progress.iteration)
    return solution


def _central_start(form: CondensedForm) -> Point:
    """The origin, with each slack at least its row's length inside its cone, and all products alike."""
    problem = form.problem
    cones = problem.cones
    leading = slice(degree(cones))
    lengths = np.sqrt(sum_at(problem.G.rows, problem.G.values**2, len(problem.h)))  # type: ignore[arg-type]
    least_depths = np.append(np.maximum(lengths[: cones.linear], _SHORTEST_ROW), np.ones(cones.second_order))
    s = problem.h.copy()
    s[leading] += np.maximum(least_depths - depths(cones, s), 0.0)
    z = identity(cones) * _FIRST_PRODUCT
    z[leading] /= s[leading]
    return Point(np.zeros(len(problem.cost)), np.zeros(len(problem.b)), s, z, np.full(1, _FIRST_PRODUCT))


def _least_squares_start(form: CondensedForm, settings: Settings) -> Point | None:
    """The least-squares point of the rows, moved into each cone, with each cost borne by a bound."""
    problem = form.problem
    centre = identity(problem.cones)
    leading = slice(degree(problem.cones))
    is_regular, _ = newton_matrix(problem, form.layout, form.system, settings, centre, centre)
    if not is_regular:
        return None
    right = np.concatenate([transposed_times(problem.G, centre - problem.h), -problem.b])
    x = form.system.substitute(right)[: len(problem.cost)]
    s = times(problem.G, x) + problem.h
    s[leading] += np.maximum(_FIRST_DEPTH - depths(problem.cones, s), 0.0)
    z = centre * _FIRST_DEPTH
    z[leading] /= s[leading]
    z[: form.bound_count] += _bound_duals(form, problem.cost)
    return Point(x, np.zeros(len(problem.b)), s, z, np.zeros(1))


def _warm_start(form: CondensedForm, own_x: Floats, duals: Floats) -> Point:
    """A nearby solution, with its slacks and their duals moved into each cone."""
    problem = form.problem
    leading = slice(degree(problem.cones))
    x = np.concatenate([own_x, np.zeros(form.slack_count)])
    x[form.own_count :] = np.maximum((times(problem.A, x) + problem.b)[form.slack_equations], 0.0)
    duals = np.append(duals, 0.0) / form.scale
    y = duals[form.equation_rows]
    z = duals[form.cone_rows]
    reduced_cost = (
        problem.cost + problem.quadratic * x - transposed_times(problem.A, y) - transposed_times(problem.G, z)
    )
    z[: form.bound_count] = _bound_duals(form, reduced_cost)
    s = times(problem.G, x) + problem.h
    for vector in (s, z):
        vector[leading] += np.maximum(-depths(problem.cones, vector), 0.0)
    slack = s[leading] + _WARM_SLACK
    dual = z[leading] + _WARM_DUAL
    s[leading] += _WARM_SLACK * _WARM_DUAL / dual
    z[leading] += _WARM_SLACK * _WARM_DUAL / slack
    return Point(x, y, s, z, np.full(1, _WARM_SLACK * _WARM_DUAL))


def _bound_duals(form: CondensedForm, reduced_cost: Floats) -> Floats:
    """Those that would bear the reduced costs."""
    bounds = slice(form.bound_count)
    G = form.problem.G
    return np.maximum(G.values[bounds] * reduced_cost[G.columns[bounds]], 0.0)


def _run(
    form: CondensedForm, settings: Settings, point: Point, checkpoint: Callable[[], None]
) -> tuple[Point, Progress]:
    """Iterate in batches, between which the call can be stopped. Returns the best point; `point` ends as the last."""
    best = Point(*(part.copy() for part in point))
    progress = Progress(0, np.inf, np.inf, 0, GOING_ON)
    is_compiled = iterate.is_ready(form.problem, form.layout, BLANK, settings, point, best, progress, np.empty((0, 4)))
    factors = form.system.compiled_factors if is_compiled else None
    take_steps = iterate.compiled() if factors else iterate.function
    batch = max(int(_BATCH_WORK / (form.system.work + form.system.entry_count)), 1) if factors else 1
    while progress.state == GOING_ON and progress.iteration < _MOST_ITERATIONS:
        checkpoint()
        first = progress.iteration
        history = np.full((min(batch, _MOST_ITERATIONS - first), 4), np.nan)
        progress = take_steps(
            form.problem, form.layout, factors or form.system, settings, point, best, progress, history
        )
        if logger.isEnabledFor(logging.DEBUG):
            _log(first, history[: progress.iteration + 1 - first], form.scale)
    return best, progress


def _log(first: int, history: Floats, scale: float) -> None:
    for iteration, (objective, gap, dual, primal) in enumerate(history, first):
        logger.debug(
            "iteration %d: objective %.8g, gap %.1e, primal residual %.1e, dual residual %.1e",
            iteration,
            objective * scale,
            gap * scale,
            primal,
            dual,
        )

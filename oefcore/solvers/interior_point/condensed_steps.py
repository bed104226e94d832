"""The iterations of the condensed method. They run in numpy, or as one compiled kernel: see vectors.py.

A step is Mehrotra's (1992) predictor and corrector, in one of two forms. The plain one lets primal and dual each go as
far as they can, and is the quicker on a grid. The other works in the homogeneous embedding, as Clarabel does (Goulart
and Chen, 2024): it costs one more solve, copes with programs that have almost no interior, and detects infeasibility.
"""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.jit import compilable, helper, kernel_if_long
from oefcore.solvers.interior_point.condensed_form import NewtonLayout, Problem
from oefcore.solvers.interior_point.cone_algebra import (
    Scaling,
    correction,
    degree,
    dual_step,
    longest_step,
    scaling_of,
    weights,
)
from oefcore.solvers.interior_point.ldl import factorise, refined_solution
from oefcore.solvers.interior_point.vectors import (
    Triplets,
    copy_into,
    dot,
    lanes,
    max_norm,
    plus,
    scaled,
    sum_norm,
    times,
    transposed_times,
)

GOING_ON, ENDED, INFEASIBLE = range(3)
NEARLY = 100  # times the tolerance, within which a stalled point is still put to the certificate

_PRIMAL_SHIFT = 1e-8
_RESCUE_SHIFT = 1e-5  # after a pivot of zero
_LAST_PATIENCE = 2  # iterations without a better point, near the end
_PROGRESS = 0.95  # the share of the least error so far, below which a point counts as better
_DIVERGED = 1e9
_RAY_TOLERANCE = 1e-5
_STEP_SHARE = 0.99  # of the way to the cones' boundary
_SHORT_PREDICTOR = 0.05  # the product of its two lengths, below which its second-order term misleads


class Settings(NamedTuple):
    homogeneous: bool
    dual_shift: float  # with the primal one, it makes the Newton system quasi-definite
    relative_shift: float  # a share of each diagonal entry, against the rounding of large weights
    refine_from: float  # the error of a point below which its step is refined
    patience: int  # iterations without a better point
    tolerance: float = 0.0


class Point(NamedTuple):
    """Also a step. `kappa` is the embedding's slack of the duality gap, as an array of one."""

    x: Floats
    y: Floats
    s: Floats
    z: Floats
    kappa: Floats


class Progress(NamedTuple):
    iteration: int
    least_error: float
    least_miss: float  # primal residual
    improved_at: int
    state: int


class Residuals(NamedTuple):
    dual: Floats
    equations: Floats
    cones: Floats


class NewtonMatrix(NamedTuple):
    """A factorised Newton system."""

    factors: Any
    upper: Triplets
    diagonal: Floats
    scaling: Scaling


@compilable
def iterate(
    problem: Problem,
    layout: NewtonLayout,
    factors: Any,
    settings: Settings,
    point: Point,
    best: Point,
    progress: Progress,
    history: Floats,
) -> Progress:
    """Take a step for each row of `history`, or until the end. `point` and `best` are changed in place.

    A row of the history gets the objective, the duality gap, and the dual and the primal residual.
    """
    iteration, least_error, least_miss, improved_at, state = progress
    for line in history:
        slope = _slope(problem, point.x)
        rows_weighed = plus(transposed_times(problem.A, point.y), 1.0, transposed_times(problem.G, point.z))
        residuals = _residuals(problem, point, plus(slope, -1.0, rows_weighed))
        line[0] = (dot(problem.cost, point.x) + dot(slope, point.x)) / 2
        line[1] = dot(point.s, point.z)
        line[2] = sum_norm(residuals.dual)
        line[3] = max(max_norm(residuals.equations), max_norm(residuals.cones))
        error = max(max(line[1], line[2]) / max(abs(line[0]), 1.0), line[3])
        if not np.isfinite(line[0] + line[1] + line[2]):
            state = ENDED
            break
        is_nearer = settings.homogeneous and settings.tolerance < line[3] < _PROGRESS * least_miss
        if error < _PROGRESS * least_error or is_nearer:
            improved_at = iteration
        least_miss = min(least_miss, line[3])
        if error < least_error:
            least_error = error
            _copy_point(best, point)
        if settings.homogeneous and _is_ray(problem, point, rows_weighed):
            state = INFEASIBLE
            break
        patience = _LAST_PATIENCE if least_error < NEARLY * settings.tolerance else settings.patience
        diverged = error > _DIVERGED and not settings.homogeneous
        if error < settings.tolerance or diverged or iteration > improved_at + patience:
            state = ENDED
            break
        is_regular, matrix = newton_matrix(problem, layout, factors, settings, point.s, point.z)
        if not is_regular:
            state = ENDED
            break
        accuracy = np.inf if error > settings.refine_from else error / 100
        if settings.homogeneous:
            _homogeneous_step(problem, matrix, point, residuals, slope, accuracy)
        else:
            _plain_step(problem, matrix, point, residuals, accuracy)
        iteration += 1
    return Progress(iteration, least_error, least_miss, improved_at, state)


@helper
def _slope(problem: Problem, x: Floats) -> Floats:
    slope = np.empty(len(x))
    for k in lanes(len(x)):
        slope[k] = problem.cost[k] + problem.quadratic[k] * x[k]
    return slope


@helper
def _residuals(problem: Problem, point: Point, dual: Floats) -> Residuals:
    equations = plus(times(problem.A, point.x), 1.0, problem.b)
    cones = plus(plus(times(problem.G, point.x), 1.0, problem.h), -1.0, point.s)
    return Residuals(dual, equations, cones)


@helper
def _is_ray(problem: Problem, point: Point, rows_weighed: Floats) -> bool:
    """Whether the duals weigh the rows to a sum that is negative and all but constant."""
    constant = dot(problem.b, point.y) + dot(problem.h, point.z)
    return sum_norm(rows_weighed) < -_RAY_TOLERANCE * constant


@helper
def _copy_point(target: Point, source: Point) -> None:
    copy_into(target.x, source.x)
    copy_into(target.y, source.y)
    copy_into(target.z, source.z)


@helper
def newton_matrix(
    problem: Problem, layout: NewtonLayout, factors: Any, settings: Settings, s: Floats, z: Floats
) -> tuple[bool, NewtonMatrix]:
    """Assemble and factorise the Newton system at s and z. The flag says whether that succeeded."""
    scaling = scaling_of(problem.cones, s, z)
    fixed = layout.fixed
    data = plus(times(layout.folding, weights(problem.cones, scaling)), 1.0, fixed.values)
    count = len(problem.cost)
    primal = layout.diagonal[:count]
    dual = layout.diagonal[count:]
    for k in lanes(len(dual)):
        data[dual[k]] = -settings.dual_shift
    is_regular = False
    for shift in (_PRIMAL_SHIFT, _RESCUE_SHIFT):
        for k in lanes(count):
            data[primal[k]] += shift + settings.relative_shift * data[primal[k]]
        is_regular = factorise(factors, data)
        if is_regular:
            break
    diagonal = np.empty(fixed.height)
    for k in lanes(fixed.height):
        diagonal[k] = data[layout.diagonal[k]]
    upper = Triplets(fixed.rows, fixed.columns, data, fixed.height, fixed.width)
    return is_regular, NewtonMatrix(factors, upper, diagonal, scaling)


@helper
def direction(problem: Problem, matrix: NewtonMatrix, residuals: Residuals, target: Floats, accuracy: float) -> Point:
    """The Newton step that removes the residuals, with dz + W⁻² ds = target. ds and dz are eliminated first."""
    count = len(problem.cost)
    folded = transposed_times(problem.G, dual_step(problem.cones, matrix.scaling, target, residuals.cones))
    right = np.empty(count + len(problem.b))
    copy_into(right[:count], plus(folded, -1.0, residuals.dual))
    copy_into(right[count:], scaled(-1.0, residuals.equations))
    solution = refined_solution(matrix.factors, matrix.upper, matrix.diagonal, right, accuracy)
    dx = solution[:count]
    ds = plus(times(problem.G, dx), 1.0, residuals.cones)
    dz = dual_step(problem.cones, matrix.scaling, target, ds)
    return Point(dx, scaled(-1.0, solution[count:]), ds, dz, np.zeros(1))


@kernel_if_long
@helper
def _advance(values: Floats, length: float, step: Floats, factor: float) -> None:
    for k in lanes(len(values)):
        values[k] = (values[k] + length * step[k]) * factor


@helper
def _plain_step(problem: Problem, matrix: NewtonMatrix, point: Point, residuals: Residuals, accuracy: float) -> None:
    cones = problem.cones
    to_zero = scaled(-1.0, point.z)
    predictor = direction(problem, matrix, residuals, to_zero, np.inf)
    primal_length = min(longest_step(cones, point.s, predictor.s), 1.0)
    dual_length = min(longest_step(cones, point.z, predictor.z), 1.0)

    gap = dot(point.s, point.z)
    predicted_gap = dot(plus(point.s, primal_length, predictor.s), plus(point.z, dual_length, predictor.z))
    share_left = min(predicted_gap / gap, 1.0)
    centre = share_left * share_left * gap / degree(cones)
    trust = min(primal_length * dual_length / _SHORT_PREDICTOR, 1.0)
    change = correction(cones, matrix.scaling, point.s, scaled(trust, predictor.s), predictor.z, centre)

    step = direction(problem, matrix, residuals, plus(to_zero, 1.0, change), accuracy)
    primal_length = min(_STEP_SHARE * longest_step(cones, point.s, step.s), 1.0)
    dual_length = min(_STEP_SHARE * longest_step(cones, point.z, step.z), 1.0)
    _advance(point.x, primal_length, step.x, 1.0)
    _advance(point.s, primal_length, step.s, 1.0)
    _advance(point.y, dual_length, step.y, 1.0)
    _advance(point.z, dual_length, step.z, 1.0)


@helper
def _homogeneous_step(
    problem: Problem, matrix: NewtonMatrix, point: Point, residuals: Residuals, slope: Floats, accuracy: float
) -> None:
    """The embedding's τ is kept at 1, by dividing each new point by it.

    A step is one at a fixed τ, plus dτ times (the point + `drift`). Solving for the drift, which is small, keeps the
    digits that the large weights would cancel in that sum.
    """
    cones = problem.cones
    kappa = point.kappa[0]
    gap_slope = plus(scaled(2.0, slope), -1.0, problem.cost)
    gap_residual = kappa + dot(slope, point.x) + dot(problem.b, point.y) + dot(problem.h, point.z)
    drift = direction(problem, matrix, residuals, scaled(-2.0, point.z), accuracy)
    tau_weight = 2 * kappa - gap_residual - _gap_change(problem, gap_slope, drift)

    to_zero = scaled(-1.0, point.z)
    predictor = direction(problem, matrix, residuals, to_zero, np.inf)
    dtau = (gap_residual - kappa + _gap_change(problem, gap_slope, predictor)) / tau_weight
    _add_tau_step(predictor, dtau, point, drift, -kappa)
    length = min(_longest_in_embedding(problem, point, predictor, dtau), 1.0)

    share_left = (1 - length) * (1 - length) * (1 - length)
    centre = share_left * (dot(point.s, point.z) + kappa) / (degree(cones) + 1)
    trust = min(length * length / _SHORT_PREDICTOR, 1.0)
    change = correction(cones, matrix.scaling, point.s, scaled(trust, predictor.s), predictor.z, centre)
    kappa_target = centre - kappa - trust * dtau * predictor.kappa[0]

    share = 1 - share_left
    removed = Residuals(
        scaled(share, residuals.dual), scaled(share, residuals.equations), scaled(share, residuals.cones)
    )
    step = direction(problem, matrix, removed, plus(to_zero, 1.0, change), accuracy)
    dtau = (share * gap_residual + kappa_target + _gap_change(problem, gap_slope, step)) / tau_weight
    _add_tau_step(step, dtau, point, drift, kappa_target)
    length = min(_STEP_SHARE * _longest_in_embedding(problem, point, step, dtau), 1.0)
    for part in range(len(point)):
        _advance(point[part], length, step[part], 1 / (1 + length * dtau))


@helper
def _gap_change(problem: Problem, gap_slope: Floats, step: Point) -> float:
    """By how much a step at a fixed τ changes the primal objective less the dual one."""
    return dot(gap_slope, step.x) + dot(problem.b, step.y) + dot(problem.h, step.z)


@helper
def _add_tau_step(step: Point, dtau: float, point: Point, drift: Point, kappa_target: float) -> None:
    for part in range(len(point) - 1):
        _advance(step[part], dtau, plus(point[part], 1.0, drift[part]), 1.0)
    step.kappa[0] = kappa_target - point.kappa[0] * dtau


@helper
def _longest_in_embedding(problem: Problem, point: Point, step: Point, dtau: float) -> float:
    in_cones = min(longest_step(problem.cones, point.s, step.s), longest_step(problem.cones, point.z, step.z))
    return 1 / max(1 / in_cones, -dtau, -step.kappa[0] / point.kappa[0])

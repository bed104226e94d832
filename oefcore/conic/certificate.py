"""What a back end's point proves, worked out here so that no solver's word is taken for it."""

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.kernels import residuals
from oefcore.conic.program import ConeProgram, Solution, Status


def cost_scale(cost: Floats, quadratic: Floats) -> float:
    """A typical cost, by which solvers divide the objective."""
    sizes = np.abs(cost) + quadratic
    scale = float(np.exp(np.log(sizes[sizes > 0]).mean())) if sizes.any() else 1.0
    return max(scale, 1e-3 * sizes.max(initial=0.0))


def inaccuracy(solution: Solution, scale: float) -> float:
    """The worse of a solution's violation and a tenth of its relative gap."""
    if not solution.usable:
        return np.inf
    return max(solution.violation, abs(solution.objective - solution.bound) / max(abs(solution.objective), scale) / 10)


def box_minimisers(slope: Floats, quadratic: Floats, lower: Floats, upper: Floats) -> Floats:
    """Where slope·x + ½ quadratic·x² is least within the bounds, for each variable."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(np.where(slope == 0, 0.0, -slope / quadratic), lower, upper)


def box_minima(slope: Floats, quadratic: Floats, lower: Floats, upper: Floats, x: Floats) -> Floats:
    """Each variable's least slope·x + ½ quadratic·x².

    A dual residual times an infinite bound proves nothing. On such a side the variable is taken to stay within its own
    size, plus one, of the solver's point.
    """
    reach = 1 + np.abs(x)
    lower, upper = np.where(lower > -np.inf, lower, x - reach), np.where(upper < np.inf, upper, x + reach)
    best = box_minimisers(slope, quadratic, lower, upper)
    return (slope + 0.5 * quadratic * best) * best


def certify(program: ConeProgram, status: Status, x: Floats, duals: Floats, iterations: int = 0) -> Solution:
    """A solution whose bound is the Lagrangian at `duals`, so that dual residuals count against it."""
    if not (np.isfinite(x).all() and np.isfinite(duals).all()):
        return Solution(Status.FAILED)
    x = np.clip(x, program.lower, program.upper)
    violation, pull = residuals(program.indptr, program.indices, program.data, program.offset, program.kinds, x, duals)
    reduced = program.cost - pull
    minima = box_minima(reduced, program.quadratic, program.lower, program.upper, x)
    bound = float(program.constant - np.sum(duals * program.offset) + minima.sum())
    return Solution(status, x, duals, program.objective(x), bound, reduced, violation, iterations)


def proves_infeasible(program: ConeProgram, ray: Floats) -> bool:
    """Whether the rows weighed by `ray` are negative throughout the bounds, open ones being taken as ±1000 or more."""
    if not np.isfinite(ray).all():
        return False
    zeros = np.zeros(len(program.cost))
    _, pull = residuals(program.indptr, program.indices, program.data, program.offset, program.kinds, zeros, ray)
    reach = 1e3 * (1 + np.abs(np.clip(zeros, program.lower, program.upper)))
    lower, upper = (
        np.where(program.lower > -np.inf, program.lower, -reach),
        np.where(program.upper < np.inf, program.upper, reach),
    )
    return bool(
        np.sum(ray * program.offset) + np.maximum(pull * lower, pull * upper).sum()
        < -1e-10 * np.abs(ray).max(initial=0.0)
    )

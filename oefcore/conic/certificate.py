"""What a back end's point proves, worked out here so that no solver's word is taken for it.

Any duals in their cones give a valid bound, once the dual residual is charged against the variables' bounds (Neumaier
and Shcherbina, 2004). Infeasibility is proven in the same way, by Farkas's lemma.
"""

import math

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.kernels import residuals
from oefcore.conic.program import ConeProgram, Solution, Status

_OPEN_REACH = 1e3  # how far an open bound is taken to lie, in a proof of infeasibility
_RAY_MARGIN = 1e-10  # of a ray's largest weight


def cost_scale(cost: Floats, quadratic: Floats) -> float:
    """A typical cost, by which solvers divide the objective."""
    sizes = np.abs(cost) + quadratic
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 1.0
    return max(math.exp(np.log(sizes).sum() / len(sizes)), 1e-3 * sizes.max())


def inaccuracy(solution: Solution, scale: float) -> float:
    """The worse of a solution's violation and a tenth of its relative gap."""
    if not solution.usable:
        return np.inf
    return max(solution.violation, abs(solution.objective - solution.bound) / max(abs(solution.objective), scale) / 10)


def box_minimisers(slope: Floats, quadratic: Floats, lower: Floats, upper: Floats) -> Floats:
    """Where slope·x + ½ quadratic·x² is least within the bounds, for each variable."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(np.maximum(np.where(slope == 0, 0.0, -slope / quadratic), lower), upper)


def box_minima(slope: Floats, quadratic: Floats, lower: Floats, upper: Floats, x: Floats) -> Floats:
    """Each variable's least slope·x + ½ quadratic·x².

    A dual residual times an infinite bound proves nothing. On such a side the variable is taken to stay within its own
    size, plus one, of the solver's point.
    """
    reach = 1 + np.abs(x)
    lower = np.where(lower > -np.inf, lower, x - reach)
    upper = np.where(upper < np.inf, upper, x + reach)
    best = box_minimisers(slope, quadratic, lower, upper)
    return (slope + 0.5 * quadratic * best) * best


def certify(program: ConeProgram, status: Status, x: Floats, duals: Floats, iterations: int = 0) -> Solution:
    """A solution whose bound is the Lagrangian at `duals`, so that dual residuals count against it."""
    if not (np.isfinite(x).all() and np.isfinite(duals).all()):
        return Solution(Status.FAILED)
    x = np.minimum(np.maximum(x, program.lower), program.upper)
    violation, weighed = residuals(
        program.indptr, program.indices, program.data, program.offset, program.kinds, x, duals
    )
    reduced = program.cost - weighed
    minima = box_minima(reduced, program.quadratic, program.lower, program.upper, x)
    bound = float(program.constant - (duals * program.offset).sum() + minima.sum())
    return Solution(status, x, duals, program.objective(x), bound, reduced, violation, iterations)


def proves_infeasible(program: ConeProgram, ray: Floats) -> bool:
    """Whether the rows weighed by `ray` are negative throughout the bounds.

    Open ones are taken as ±1000, or as beyond the largest constant in the rows, which some variable may have to match.
    """
    if not np.isfinite(ray).all():
        return False
    zeros = np.zeros(len(program.cost))
    _, weighed = residuals(program.indptr, program.indices, program.data, program.offset, program.kinds, zeros, ray)
    reach = _OPEN_REACH * (1 + np.abs(np.clip(zeros, program.lower, program.upper)))
    reach = np.maximum(reach, 2 * np.abs(program.offset).max(initial=0.0))
    lower = np.where(program.lower > -np.inf, program.lower, -reach)
    upper = np.where(program.upper < np.inf, program.upper, reach)
    greatest = np.sum(ray * program.offset) + np.maximum(weighed * lower, weighed * upper).sum()
    return bool(greatest < -_RAY_MARGIN * np.abs(ray).max(initial=0.0))

"""A local optimum of a program with smooth terms, by a primal-dual interior-point method with a filter line search.

It follows Wächter and Biegler (2006), without their restoration phase: a start that leads nowhere is simply a failure,
and the caller has other starts or a sequence of cones. Its answers are candidates. Bounds always come from cones.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, sum_at
from oefcore.clock import Spread, in_turn
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.solvers.interior_point.line_search import Filter, Merit
from oefcore.solvers.interior_point.newton import NewtonSystem
from oefcore.solvers.interior_point.smooth_form import SmoothForm

logger = logging.getLogger(__name__)

_MOST_ITERATIONS = 200
_MOST_STALLS = 12  # steps in a row that barely move
_STALLED = 1e-3  # the length of such a step
_CREEPING_STEPS = 40
_CREPT = 0.2  # their lengths' sum
_JAMMED_REGULARISATION = 1e3
_MOST_HALVINGS = 8
_MOST_RETRIES = 4  # of a step that leads far off
_RETRY_REGULARISATION = 1.0
_SETTLING_STEPS = 8
_SETTLED = 3e-6  # the share of the cost by which it changes over those steps
_WANDERING = 1e-6  # the least residual of a point that wanders
_FIRST_DAMPING = 1e-4
_DAMPING_GROWTH = 4
_MOST_DAMPING = 1.0
_FEASIBLE = 1e-9
_NEARLY_FEASIBLE = 1e-8
_STATIONARY = 1e-6
_FIRST_BARRIER = 0.1
_BARRIER_FALL = 30
_LAST_BARRIER = 1e-9
_ACCEPTABLE_BARRIER = 1e-6  # below it, a feasible point is an answer even if the iterations break down
_CENTRED = 30  # times the barrier: the error at which its problem counts as solved
_INWARDS = 1e-2  # how far the start is pushed from a bound
_NEAR = 1e-4  # that, and the first barrier, where the start must not be forgotten
_WIDENING = 1e-9  # of each bound, so that a program without an interior gets one
_LARGEST_FIRST_DUAL = 10.0
_DUAL_SPREAD = 1e10  # by which a bound's dual may differ from the barrier over its distance
_STEP_SHARE = 0.99  # of the way to a bound


class _Point(NamedTuple):
    x: Floats  # the variables, and then the slacks of the inequalities
    residuals: Floats  # of the rows
    distances: Floats  # to each finite bound
    cost: float

    def merit(self, barrier: float) -> Merit:
        return Merit(float(np.abs(self.residuals).sum()), self.cost - barrier * float(np.log(self.distances).sum()))


class _Derivatives(NamedTuple):
    jacobian: Floats
    hessian: Floats
    gradient: Floats  # of the cost
    reduced_gradient: Floats  # of the Lagrangian, without the bounds' terms


class _Errors(NamedTuple):
    """How far a point is from the optimality conditions. `dual` is relative to `dual_size`."""

    primal: float
    dual: float
    products: Floats  # of each bound's distance and dual
    dual_size: float

    @property
    def is_optimal(self) -> bool:
        is_complementary = self.products.max(initial=0.0) < 10 * _LAST_BARRIER * self.dual_size
        return self.primal < _FEASIBLE and self.dual < _STATIONARY and is_complementary

    def is_centred(self, barrier: float) -> bool:
        off_centre = np.abs(self.products - barrier).max(initial=0.0) / self.dual_size
        return max(self.primal, self.dual, off_centre) < _CENTRED * barrier


class _Step(NamedTuple):
    dx: Floats
    dy: Floats
    length: float
    point: _Point  # where it leads


def solve(program: ConeProgram, checkpoint: Callable[[], None] = lambda: None, spread: Spread = in_turn) -> Solution:
    """A local optimum with its duals and no bound, or FAILED. `checkpoint` may raise to end the solve."""
    form = SmoothForm(program)
    if not form.consistent:
        return Solution(Status.FAILED)
    with np.errstate(all="ignore"):
        return _Iterations(form, program.stays_near, spread).run(checkpoint)


class _Bounds:
    """The finite bounds of the variables and slacks, each as sign·(x - limit) ≥ 0."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        low = np.flatnonzero(lower > -np.inf)
        high = np.flatnonzero(upper < np.inf)
        self._count = len(lower)
        self._columns = np.append(low, high)
        self.signs = np.repeat([1.0, -1.0], [len(low), len(high)])
        self._limits = np.append(lower[low], upper[high]) - self.signs * _WIDENING

    def distances(self, x: Floats) -> Floats:
        return self.signs * (x[self._columns] - self._limits)

    def changes(self, dx: Floats) -> Floats:
        """Of the distances."""
        return self.signs * dx[self._columns]

    def by_variable(self, by_bound: Floats) -> Floats:
        return sum_at(self._columns, by_bound, self._count)


class _Iterations:
    """The state of one solve: a point, the duals y of its rows and z of its bounds, and the barrier."""

    def __init__(self, form: SmoothForm, stays_near: bool, spread: Spread) -> None:
        self.form = form
        self.count = len(form.lower)
        self.unequal = np.flatnonzero(form.unequal)
        slacks = np.zeros(len(self.unequal))
        self.bounds = _Bounds(np.append(form.lower, slacks), np.append(form.upper, slacks + np.inf))
        self.barrier = _NEAR if stays_near else _FIRST_BARRIER
        self.point = self._start(_NEAR if stays_near else _INWARDS)
        self.y = np.zeros(len(form.unequal))
        self.z = np.minimum(self.barrier / self.point.distances, _LARGEST_FIRST_DUAL)
        self.system = NewtonSystem(form, spread)
        self.filter = Filter(self.point.merit(0.0).infeasibility, _FEASIBLE * len(self.y))
        self._costs: list[float] = []  # since the barrier became small
        self._damping = 0.0

    def _start(self, inwards: float) -> _Point:
        form = self.form
        margin = inwards * np.minimum(form.upper - form.lower, 1.0)
        x = np.clip(form.start, form.lower + margin, form.upper - margin)
        return self._point_at(np.append(x, np.maximum(form.rows(x)[self.unequal], inwards)))

    def _point_at(self, x: Floats) -> _Point:
        residuals = self.form.rows(x[: self.count])
        residuals[self.unequal] -= x[self.count :]
        return _Point(x, residuals, self.bounds.distances(x), self.form.cost(x[: self.count]))

    def run(self, checkpoint: Callable[[], None]) -> Solution:
        lengths = [0.0]  # of the steps so far
        for iteration in range(_MOST_ITERATIONS):
            checkpoint()
            derivatives = self._derivatives()
            errors = self._errors(derivatives)
            self._log(iteration, errors, lengths[-1])
            if errors.is_optimal:
                return self._solution(Status.SOLVED, iteration)
            has_settled = self._damping > 0 and errors.primal < _NEARLY_FEASIBLE
            if has_settled or not np.isfinite(errors.dual + errors.primal) or self._is_jammed(lengths[1:]):
                break
            self._lower_barrier(errors)
            step = self._trusted_step(derivatives, self._settling_regularisation())
            if not step:
                break
            self._take(step)
            lengths.append(step.length)
        is_feasible = np.abs(self.point.residuals).max(initial=0.0) < _NEARLY_FEASIBLE
        if is_feasible and self.barrier < _ACCEPTABLE_BARRIER:
            return self._solution(Status.INACCURATE, iteration)
        return Solution(Status.FAILED, iterations=iteration)

    def _is_jammed(self, lengths: list[float]) -> bool:
        """Whether the steps have all but stopped, or have long crept on while the duals blow up."""
        if len(lengths) > _MOST_STALLS and max(lengths[-_MOST_STALLS - 1 :]) < _STALLED:
            return True
        is_creeping = len(lengths) >= _CREEPING_STEPS and sum(lengths[-_CREEPING_STEPS:]) < _CREPT
        return is_creeping and self.system.regularisation > _JAMMED_REGULARISATION

    def _solution(self, status: Status, iterations: int) -> Solution:
        return self.form.solution(status, self.point.x[: self.count], self.y, iterations)

    def _log(self, iteration: int, errors: _Errors, length: float) -> None:
        logger.debug(
            "iteration %d: objective %.8g, primal residual %.1e, dual residual %.1e, barrier %.1e, "
            "regularisation %.1e, step %.1e",
            iteration,
            self.point.cost * self.form.scale,
            errors.primal,
            errors.dual,
            self.barrier,
            self.system.regularisation,
            length,
        )

    def _derivatives(self) -> _Derivatives:
        x = self.point.x[: self.count]
        jacobian, hessian = self.form.derivatives(x, self.y)
        gradient = np.append(self.form.gradient(x), np.zeros(len(self.unequal)))
        rows_weighed = np.append(self.form.transposed(jacobian, self.y), -self.y[self.unequal])
        return _Derivatives(jacobian, hessian, gradient, gradient - rows_weighed)

    def _errors(self, derivatives: _Derivatives) -> _Errors:
        mean_dual = (np.abs(self.y).sum() + self.z.sum()) / (len(self.y) + len(self.z) + 1)
        dual_size = max(1.0, mean_dual / 10)
        dual_residual = derivatives.reduced_gradient - self.bounds.by_variable(self.bounds.signs * self.z)
        return _Errors(
            primal=np.abs(self.point.residuals).max(initial=0.0),
            dual=np.abs(dual_residual).max(initial=0.0) / dual_size,
            products=self.point.distances * self.z,
            dual_size=dual_size,
        )

    def _lower_barrier(self, errors: _Errors) -> None:
        """Once its problem is nearly solved. A superlinear fall leaves a long horizon creeping along its bounds."""
        if self.barrier > _LAST_BARRIER and errors.is_centred(self.barrier):
            self.barrier = max(self.barrier / _BARRIER_FALL, _LAST_BARRIER)
            self.filter.clear()

    def _settling_regularisation(self) -> float:
        """Line pack leaves long, curved valleys of nearly equal cost, along which the point would wander for hundreds
        of steps and never meet the rows. So once the cost has stopped falling, the steps are shortened ever more.
        """
        if self.barrier > _ACCEPTABLE_BARRIER:
            return 0.0
        self._costs.append(self.point.cost)
        recent = self._costs[-_SETTLING_STEPS:]
        is_level = len(recent) == _SETTLING_STEPS and np.ptp(recent) < _SETTLED * max(abs(recent[-1]), 1.0)
        is_wandering = self.system.regularisation > 0 and np.abs(self.point.residuals).max(initial=0.0) > _WANDERING
        if self._damping or (is_level and is_wandering):
            self._damping = min(max(_DAMPING_GROWTH * self._damping, _FIRST_DAMPING), _MOST_DAMPING)
        return self._damping

    def _trusted_step(self, derivatives: _Derivatives, regularisation: float) -> _Step | None:
        """Where the model has no curvature, even a small part of its step can lead far off. It is then shortened."""
        for _ in range(_MOST_RETRIES):
            self.system.least_regularisation = regularisation
            step = self._find_step(derivatives)
            if not step or not self.filter.is_far_off(step.point.merit(self.barrier)):
                return step
            regularisation = max(100 * self.system.regularisation, _RETRY_REGULARISATION)
        return None

    def _find_step(self, derivatives: _Derivatives) -> _Step | None:
        """A Newton step of the barrier problem, as far along as the filter accepts. The slacks are eliminated."""
        point = self.point
        count = self.count
        barrier_diagonal = self.bounds.by_variable(self.z / point.distances)
        barrier_gradient = -self.bounds.by_variable(self.bounds.signs * self.barrier / point.distances)
        slack_diagonal = np.zeros(len(self.y))
        slack_diagonal[self.unequal] = slack_weights = 1 / barrier_diagonal[count:]
        if not self.system.factorise(
            derivatives.jacobian, derivatives.hessian, barrier_diagonal[:count], slack_diagonal
        ):
            return None
        right = -barrier_gradient - derivatives.reduced_gradient

        def longest_step(residuals: Floats) -> _Step:
            dual_right = -residuals
            dual_right[self.unequal] += right[count:] * slack_weights
            dx, dy = self.system.solve(right[:count], dual_right)
            dx = np.append(dx, (right[count:] - dy[self.unequal]) * slack_weights)
            length = self._to_boundary(point.distances, self.bounds.changes(dx))
            return _Step(dx, dy, length, self._point_at(point.x + length * dx))

        step = longest_step(point.residuals)
        slope = float(np.sum((derivatives.gradient + barrier_gradient) * step.dx))
        merit = point.merit(self.barrier)
        if self.filter.accepts(step.point.merit(self.barrier), merit, step.length * slope):
            return step
        # The rows' curvature may have spoilt a good step: try one second-order correction.
        corrected = longest_step(step.length * point.residuals + step.point.residuals)
        if self.filter.accepts(corrected.point.merit(self.barrier), merit, step.length * slope):
            return corrected
        return self._backtrack(step, merit, slope)

    def _backtrack(self, step: _Step, merit: Merit, slope: float) -> _Step:
        for _ in range(_MOST_HALVINGS):
            length = step.length / 2
            step = _Step(step.dx, step.dy, length, self._point_at(self.point.x + length * step.dx))
            if self.filter.accepts(step.point.merit(self.barrier), merit, length * slope):
                return step
        self.filter.clear()  # it blocks every step: go on without it
        return step

    def _take(self, step: _Step) -> None:
        """The bounds' duals go their own length."""
        dz = (self.barrier - self.z * self.bounds.changes(step.dx)) / self.point.distances - self.z
        central = self.barrier / step.point.distances
        self.z = np.clip(self.z + self._to_boundary(self.z, dz) * dz, central / _DUAL_SPREAD, central * _DUAL_SPREAD)
        self.y = self.y + step.length * step.dy
        self.point = step.point

    def _to_boundary(self, positive: Floats, change: Floats) -> float:
        """The longest step, up to 1, that leaves a little of each value: the fraction-to-the-boundary rule."""
        share = max(_STEP_SHARE, 1 - self.barrier)
        return share / max(float((-change / positive).max(initial=0.0)), share)

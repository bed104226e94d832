"""A local optimum of a program with smooth terms, by a primal-dual interior-point method with a filter line search.

It follows Wächter and Biegler (2006), without their restoration phase: a start that leads nowhere is simply a failure,
and the caller has other starts or a sequence of cones. Its answers are candidates. Bounds always come from cones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oefcore.arrays import Floats, sum_at
from oefcore.conic.program import ConeProgram, Solution, Status
from oefcore.solvers.interior_point.newton import NewtonSystem
from oefcore.solvers.interior_point.smooth_form import SmoothForm

_MOST_ITERATIONS = 200
_MOST_STALLS = 12  # steps in a row that barely move
_FEASIBLE = 1e-9
_STATIONARY = 1e-6
_LAST_BARRIER = 1e-9
_FIRST_BARRIER = 0.1
_INWARDS = 1e-2  # how far the start is pushed from a bound
_NEAR = 1e-4  # both of those, where the start must not be forgotten
_WIDENING = 1e-9  # of each bound, so that a program without an interior gets one


@dataclass
class _Point:
    """Slacks of inequalities follow the variables in `x`."""

    x: Floats
    rows: Floats  # each row's miss
    gaps: Floats  # to each finite bound
    cost: float

    def merit(self, barrier: float) -> tuple[float, float]:
        return float(np.abs(self.rows).sum()), self.cost - barrier * float(np.log(self.gaps).sum())


def solve(program: ConeProgram, checkpoint: Callable[[], None] = lambda: None) -> Solution:
    form = SmoothForm(program)
    if not form.consistent:
        return Solution(Status.FAILED)
    with np.errstate(all="ignore"):
        return _Iterations(form, program.stays_near).run(checkpoint)


class _Iterations:
    def __init__(self, form: SmoothForm, stays_near: bool) -> None:
        self.barrier, inwards = (_NEAR, _NEAR) if stays_near else (_FIRST_BARRIER, _INWARDS)
        self.form, self.count = form, len(form.lower)
        self.unequal = np.flatnonzero(form.unequal)
        lower, upper = (
            np.append(form.lower, np.zeros(len(self.unequal))),
            np.append(form.upper, np.full(len(self.unequal), np.inf)),
        )
        low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.bounded, self.signs = np.append(low, high), np.repeat([1.0, -1.0], [len(low), len(high)])
        self.limits = np.append(lower[low], upper[high]) - self.signs * _WIDENING
        margin = inwards * np.minimum(upper - lower, 1.0)
        x = np.clip(form.start, (lower + margin)[: self.count], (upper - margin)[: self.count])
        self.point = self.at(np.append(x, np.maximum(form.rows(x)[self.unequal], inwards)))
        self.y, self.z = np.zeros(len(form.unequal)), np.minimum(self.barrier / self.point.gaps, 10.0)
        self.system = NewtonSystem(form)
        self.filter: list[tuple[float, float]] = []
        self.worst_miss = 1e3 * max(1.0, self.point.merit(0.0)[0])

    def at(self, x: Floats) -> _Point:
        rows = self.form.rows(x[: self.count])
        rows[self.unequal] -= x[self.count :]
        return _Point(x, rows, self.signs * (x[self.bounded] - self.limits), self.form.cost(x[: self.count]))

    def at_variables(self, by_bound: Floats) -> Floats:
        return sum_at(self.bounded, by_bound, len(self.point.x))

    def run(self, checkpoint: Callable[[], None]) -> Solution:
        form, count, stalls = self.form, self.count, 0
        for iteration in range(_MOST_ITERATIONS):
            checkpoint()
            point = self.point
            jacobian, hessian = form.derivatives(point.x[:count], self.y)
            slope = np.append(form.gradient(point.x[:count]), np.zeros(len(self.unequal)))
            pull = slope - np.append(form.transposed(jacobian, self.y), -self.y[self.unequal])
            size = max(1.0, (np.abs(self.y).sum() + self.z.sum()) / (10 * (len(self.y) + len(self.z) + 1)))
            dual = np.abs(pull - self.at_variables(self.signs * self.z)).max(initial=0.0) / size
            primal, products = np.abs(point.rows).max(initial=0.0), point.gaps * self.z
            if primal < _FEASIBLE and dual < _STATIONARY and products.max(initial=0.0) < 10 * _LAST_BARRIER * size:
                return form.solution(Status.SOLVED, point.x[:count], self.y, iteration)
            if not np.isfinite(dual + primal) or stalls > _MOST_STALLS:
                break
            while self.barrier > _LAST_BARRIER and self._is_centred(primal, dual, products, size):
                self.barrier, self.filter = max(min(self.barrier / 5, self.barrier**1.5), _LAST_BARRIER), []
            length = self._step(jacobian, hessian, slope, pull)
            stalls = _MOST_STALLS + 1 if length is None else stalls + 1 if length < 1e-3 else 0
        close = np.abs(self.point.rows).max(initial=0.0) < 10 * _FEASIBLE and self.barrier < 1e-6
        return (
            form.solution(Status.INACCURATE, self.point.x[:count], self.y, iteration)
            if close
            else Solution(Status.FAILED, iterations=iteration)
        )

    def _is_centred(self, primal: float, dual: float, products: Floats, size: float) -> bool:
        return max(primal, dual, np.abs(products - self.barrier).max(initial=0.0) / size) < 30 * self.barrier

    def _step(self, jacobian: Floats, hessian: Floats, slope: Floats, pull: Floats) -> float | None:
        """Take one Newton step. Returns its length, or None if there is none."""
        point, count, barrier = self.point, self.count, self.barrier
        stiffness = self.at_variables(self.z / point.gaps)
        push = self.at_variables(self.signs * barrier / point.gaps)
        give = np.zeros(len(self.y))
        give[self.unequal] = 1 / stiffness[count:]
        if not self.system.factor(jacobian, hessian, stiffness[:count], give):
            return None
        force = push - pull

        def direction(miss: Floats) -> tuple[Floats, Floats]:
            right = -miss
            right[self.unequal] += force[count:] * give[self.unequal]
            dx, dy = self.system.solve(force[:count], right)
            return np.append(dx, (force[count:] - dy[self.unequal]) * give[self.unequal]), dy

        share = max(0.99, 1 - barrier)
        dx, dy = direction(point.rows)
        longest = _longest(point.gaps, self.signs * dx[self.bounded], share)
        descent = float((slope - push) @ dx)
        length, trial = longest, self.at(point.x + longest * dx)
        if not self._accepts(trial, length * descent):
            # The rows' curvature may have spoilt a good step: correct for it once.
            bent, bent_y = direction(longest * point.rows + trial.rows)
            reach = _longest(point.gaps, self.signs * bent[self.bounded], share)
            if self._accepts(trial := self.at(point.x + reach * bent), length * descent):
                dx, dy, length = bent, bent_y, reach
            else:
                length, trial = self._backtrack(dx, longest, descent)
        dz = (barrier - self.z * self.signs * dx[self.bounded]) / point.gaps - self.z
        self.z += _longest(self.z, dz, share) * dz
        self.z = np.clip(self.z, 1e-10 * barrier / trial.gaps, 1e10 * barrier / trial.gaps)
        self.point, self.y = trial, self.y + length * dy
        return length

    def _backtrack(self, dx: Floats, longest: float, descent: float) -> tuple[float, _Point]:
        for halvings in range(1, 9):
            length = longest / 2**halvings
            if self._accepts(trial := self.at(self.point.x + length * dx), length * descent):
                return length, trial
        self.filter = []  # it blocks every step: go on without it
        return length, trial

    def _accepts(self, trial: _Point, descent: float) -> bool:
        (miss, value), (old_miss, old_value) = trial.merit(self.barrier), self.point.merit(self.barrier)
        if not (miss < self.worst_miss and np.isfinite(value)):
            return False
        if max(miss, old_miss) < _FEASIBLE * len(self.y) and value <= old_value + 1e-9 * (1 + abs(old_value)):
            return True
        if any(miss >= other_miss and value >= other_value for other_miss, other_value in self.filter):
            return False
        if descent < 0 and old_miss < 1e-4 and (-descent) ** 2.3 > old_miss**1.1:
            return value <= old_value + 1e-8 * descent + 1e-14 * abs(old_value)
        if miss > (1 - 1e-5) * old_miss and value > old_value - 1e-8 * old_miss:
            return False
        self.filter.append((old_miss, old_value))
        return True


def _longest(positive: Floats, change: Floats, share: float) -> float:
    """The longest step, up to 1, that uses up no more than `share` of any value."""
    return share / max(float((-change / positive).max(initial=0.0)), share)

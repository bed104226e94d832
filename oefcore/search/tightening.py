"""Shrinking a box to where the objective can stay under a cutoff.

Reduced costs do it for free (Ryoo and Sahinidis, 1996). Optimisation-based bound tightening takes one solve for each
side of each range (Gleixner, Berthold, Müller and Weltge, 2017).
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import NONNEGATIVE, ConeProgram, Solution, Status
from oefcore.search import settings
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver

Bounds = tuple[Floats, Floats]
Renewal = Callable[[Floats, Floats], tuple[Bounds, ConeProgram] | None]  # all that follows from bounds, and its program


class Side(NamedTuple):
    """One end of one variable's range."""

    column: int
    sign: int  # 1 for the lower end, which is found by minimising; -1 for the upper


class Tightened(NamedTuple):
    bounds: Bounds | None  # None where nothing in the box lies under the cutoff
    solves: int


def branching_point(low: float, high: float, value: float) -> float:
    """Where to split a range that holds the relaxed `value`."""
    if high - low < np.inf:
        margin = settings.EDGE_SHARE * (high - low)
        return max(min(value, high - margin), low + margin)
    if low > -np.inf:
        return low + 2 * max(value - low, settings.OPEN_STEP)
    if high < np.inf:
        return high - 2 * max(high - value, settings.OPEN_STEP)
    return value


def by_reduced_costs(low: Floats, high: Floats, reduced: Floats, room: float) -> Bounds:
    """A variable cannot leave its bound by more than the room under the cutoff pays for."""
    reduced = reduced[: len(low)]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = room / np.abs(reduced)
        useful = reach < np.minimum(settings.USEFUL_SHRINK * (high - low), settings.FARTHEST_REACH)
        upper = np.where(useful & (reduced > 0) & (low > -np.inf), low + reach, high)
        lower = np.where(useful & (reduced < 0) & (high < np.inf), high - reach, low)
    return lower, upper


def under_cutoff(program: ConeProgram, x: Floats, cutoff: float, unit: float) -> ConeProgram:
    """The program without its objective, whose tangent at x must stay under the cutoff instead."""
    if cutoff < np.inf:
        squared = np.flatnonzero(program.quadratic)
        constant = program.constant - np.sum(program.quadratic[squared] * x[squared] ** 2) / 2
        slope = program.cost.copy()
        slope[squared] += program.quadratic[squared] * x[squared]
        columns = np.flatnonzero(slope)[None, :]
        room = np.array([(cutoff - constant) / unit])
        program = program.with_rows("cutoff", NONNEGATIVE, columns, -slope[columns] / unit, room)
    return replace(program, quadratic=np.zeros(len(program.cost)), constant=0.0)


class Tightener:
    """Optimisation-based bound tightening. A side that gains little is skipped for ever more rounds."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._misses: Counter[Side] = Counter()
        self._rests: Counter[Side] = Counter()

    def tighten(
        self, bounds: Bounds, columns: Indices, x: Floats, capped: ConeProgram, start: int, renew: Renewal | None = None
    ) -> Tightened:
        """Tighten these `columns` of a box whose relaxed point is x. `capped` holds the box's columns from `start` on.

        With `renew`, each solve builds on the envelopes that those before it have narrowed.
        """
        lower = bounds[0].copy()
        upper = bounds[1].copy()
        sides = self._due(columns, lower, upper, x)
        solves = 0
        while sides and not self.solver.clock.spent:
            batch = sides[: settings.BATCH]
            sides = sides[settings.BATCH :]
            solves += len(batch)
            solutions = self.solver.clock.map(partial(push, self.solver, capped, start), batch)
            for side, solution in zip(batch, solutions, strict=True):
                if solution.status is Status.INFEASIBLE:
                    return Tightened(None, solves)
                self._note(side, gained=solution.usable and _has_room(side, lower, upper, solution.x[start:]))
                if solution.usable:
                    move(side, lower, upper, solution.bound)
                    sides = [other for other in sides if _has_room(other, lower, upper, solution.x[start:])]
            if renew and sides and any(self._misses[side] == 0 for side in batch):
                if not (renewed := renew(lower, upper)):
                    return Tightened(None, solves)
                lower, upper = (limit.copy() for limit in renewed[0])
                capped = renewed[1]
        return Tightened((lower, upper), solves)

    def _due(self, columns: Indices, lower: Floats, upper: Floats, x: Floats) -> list[Side]:
        """The sides that stand to gain, and are not resting."""
        sides = [Side(column, sign) for column in columns.tolist() for sign in (1, -1)]
        wanted = [side for side in sides if _has_room(side, lower, upper, x)]
        due = [side for side in wanted if self._rests[side] <= 0]
        self._rests.subtract(wanted)
        return due

    def _note(self, side: Side, gained: bool) -> None:
        self._misses[side] = 0 if gained else self._misses[side] + 1
        self._rests[side] = min(2 ** self._misses[side] - 1, settings.LONGEST_REST)


def _has_room(side: Side, lower: Floats, upper: Floats, point: Floats) -> bool:
    """Whether a feasible point leaves enough of the range on this side for a solve to be worth it."""
    j = side.column
    room = point[j] - lower[j] if side.sign > 0 else upper[j] - point[j]
    return room > settings.ROOM * min(upper[j] - lower[j], 1.0)


def push(solver: Solver, capped: ConeProgram, start: int, side: Side) -> Solution:
    """Drive a variable as far to one side as it goes. `capped` holds the box's columns from `start` on."""
    cost = np.zeros(len(capped.cost))
    cost[start + side.column] = side.sign
    return solver(capped.with_cost(cost), Accuracy.PUSH)


def move(side: Side, lower: Floats, upper: Floats, least: float) -> None:
    """Move one end of a range to the bound that its push has proven."""
    j = side.column
    limit = lower if side.sign > 0 else upper
    limit[j] = np.clip(side.sign * (least - settings.TIGHTENING_MARGIN), lower[j], upper[j])

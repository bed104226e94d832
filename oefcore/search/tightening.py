"""Shrinking a box to where the objective can stay under a cutoff."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import NONNEGATIVE, ConeProgram, Solution, Status
from oefcore.search import settings
from oefcore.search.bilevel.regions import Region
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver

Push = tuple[int, int]  # a column, and 1 to find its least value or -1 its greatest
Bounds = tuple[Floats, Floats]
Renewal = Callable[[Floats, Floats], tuple[Bounds, ConeProgram] | None]  # all that follows from bounds, and its program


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
        slope, constant = (
            program.cost.copy(),
            program.constant - np.sum(program.quadratic[squared] * x[squared] ** 2) / 2,
        )
        slope[squared] += program.quadratic[squared] * x[squared]
        columns = np.flatnonzero(slope)[None, :]
        program = program.with_rows(
            "cutoff", NONNEGATIVE, columns, -slope[columns] / unit, np.array([(cutoff - constant) / unit])
        )
    return replace(program, quadratic=np.zeros(len(program.cost)), constant=0.0)


def key_columns(region: Region, x: Floats) -> Indices:
    """What blurs the payment most, and then the prices paid."""
    relaxation, width = region.relaxation, np.minimum(region.box.upper - region.box.lower, settings.WIDEST)
    prices = np.unique(relaxation.price[relaxation.net.units.node])
    columns = np.append(relaxation.blurring(x, width, settings.KEY_PIPES), prices)
    return columns[width[columns] > settings.WORTH_A_PUSH]


class Tightener:
    """Optimisation-based bound tightening. A push that gains little is skipped for ever more rounds."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._misses: Counter[Push] = Counter()
        self._rests: Counter[Push] = Counter()

    def tighten(
        self, bounds: Bounds, columns: Indices, x: Floats, capped: ConeProgram, start: int, renew: Renewal | None = None
    ) -> tuple[Bounds | None, int]:
        """`capped` holds the box's columns from `start` on. Also returns the number of solves.

        With `renew`, each push builds on the envelopes that those before it have narrowed.
        """
        lower, upper, clock = bounds[0].copy(), bounds[1].copy(), self.solver.clock

        def has_room(push: Push, point: Floats) -> bool:
            j, sign = push
            return (point[j] - lower[j] if sign > 0 else upper[j] - point[j]) > settings.ROOM * min(
                upper[j] - lower[j], 1.0
            )

        def solve(push: Push) -> Solution:
            cost = np.zeros(len(capped.cost))
            cost[start + push[0]] = push[1]
            return self.solver(capped.with_cost(cost), Accuracy.PUSH)

        wanted = [(j, sign) for j in columns.tolist() for sign in (1, -1) if has_room((j, sign), x)]
        pushes, solves = [push for push in wanted if self._rests[push] <= 0], 0
        self._rests.subtract(wanted)
        while pushes and not clock.spent:
            batch, pushes = pushes[: settings.BATCH], pushes[settings.BATCH :]
            solves += len(batch)
            for push, solution in zip(batch, clock.map(solve, batch), strict=True):
                if solution.status is Status.INFEASIBLE:
                    return None, solves
                gained = solution.usable and has_room(push, solution.x[start:])
                self._misses[push] = 0 if gained else self._misses[push] + 1
                self._rests[push] = min(2 ** self._misses[push] - 1, settings.LONGEST_REST)
                if solution.usable:
                    j, sign = push
                    (lower if sign > 0 else upper)[j] = np.clip(
                        sign * (solution.bound - settings.PUSH_MARGIN), lower[j], upper[j]
                    )
                    pushes = [other for other in pushes if has_room(other, solution.x[start:])]
            if renew and pushes and any(self._misses[push] == 0 for push in batch):
                if not (renewed := renew(lower, upper)):
                    return None, solves
                (lower, upper), capped = (limit.copy() for limit in renewed[0]), renewed[1]
        return (lower, upper), solves

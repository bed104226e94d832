"""Shrinking a region's box to where the objective can stay under a cutoff."""

from collections import Counter
from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import NONNEGATIVE, ConeProgram, Solution, Status
from oefcore.methods.effort import Effort, Spread
from oefcore.methods.regions import Region
from oefcore.solvers.base import Accuracy, ConeSolver

Push = tuple[int, int]  # a column, and 1 to find its least value or -1 its greatest
_ROOM = 0.15  # the share of a range that is worth a solve
_BATCH = 2  # fixed, so that the outcome does not depend on the number of threads


def by_reduced_costs(region: Region, reduced: Floats, room: float) -> Region | None:
    """A variable cannot leave its bound by more than the room under the cutoff pays for."""
    low, high = region.box.lower, region.box.upper
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = room / np.abs(reduced)
        useful = reach < np.minimum(0.8 * (high - low), 1e3)
        upper = np.where(useful & (reduced > 0) & (low > -np.inf), low + reach, high)
        lower = np.where(useful & (reduced < 0) & (high < np.inf), high - reach, low)
    return region.within(lower, upper)


def under_cutoff(program: ConeProgram, x: Floats, cutoff: float, unit: float) -> ConeProgram:
    """The program without its objective, whose tangent at x must stay under the cutoff instead."""
    slope, constant = program.cost + program.quadratic * x, program.constant - np.sum(program.quadratic * x * x) / 2
    columns = np.flatnonzero(slope)[None, :]
    capped = program.with_rows(
        "cutoff", NONNEGATIVE, columns, -slope[columns] / unit, np.array([(cutoff - constant) / unit])
    )
    return replace(capped, quadratic=np.zeros(len(x)), constant=0.0)


class Tightener:
    """Pushes a market's key variables both ways. A push that gains little is skipped for ever more rounds."""

    def __init__(self, solver: ConeSolver, spread: Spread, effort: Effort) -> None:
        self.solver, self.spread, self.effort = solver, spread, effort
        self._misses: Counter[Push] = Counter()
        self._rests: Counter[Push] = Counter()

    def tighten(self, region: Region, x: Floats, capped: ConeProgram, start: int) -> tuple[Region | None, int]:
        """`capped` holds the region's columns from `start` on. Also returns the number of solves."""
        lower, upper = region.box.lower.copy(), region.box.upper.copy()

        def has_room(push: Push, point: Floats) -> bool:
            j, sign = push
            return (point[j] - lower[j] if sign > 0 else upper[j] - point[j]) > _ROOM * min(upper[j] - lower[j], 1.0)

        def solve(push: Push) -> Solution:
            cost = np.zeros(len(capped.cost))
            cost[start + push[0]] = push[1]
            return self.solver(replace(capped, cost=cost), Accuracy.BOUND)

        wanted = [(j, sign) for j in region.key_columns(x).tolist() for sign in (1, -1) if has_room((j, sign), x)]
        pushes, solves = [push for push in wanted if self._rests[push] <= 0], 0
        self._rests.subtract(wanted)
        while pushes and not self.effort.spent:
            batch, pushes = pushes[:_BATCH], pushes[_BATCH:]
            solves += len(batch)
            for push, solution in zip(batch, self.spread(solve, batch), strict=True):
                if solution.status is Status.INFEASIBLE:
                    return None, solves
                gained = solution.usable and has_room(push, solution.x[start:])
                self._misses[push] = 0 if gained else self._misses[push] + 1
                self._rests[push] = min(2 ** self._misses[push] - 1, 8)
                if solution.usable:
                    j, sign = push
                    (lower if sign > 0 else upper)[j] = np.clip(sign * (solution.bound - 1e-6), lower[j], upper[j])
                    pushes = [other for other in pushes if has_room(other, solution.x[start:])]
        return region.within(lower, upper), solves

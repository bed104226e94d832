"""A bound for markets that are tied in time, from the ranges in which their prices can lie.

Suppose that some dispatch costs no more than a target. Then no price can stray far, since the market's dual objective
would fall by more than the target leaves. Narrow prices make the envelopes of the bills tight, which raises the bound
and narrows the prices again. If the bound reaches the target, the target is proven; short of that, the bound is.

Each end of a range takes one solve (Gleixner, Berthold, Müller and Weltge, 2017), but of the market's dual rows alone.
All other rows enter at their prices, which gives nearly the same ranges in a sixth of the time.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.parts import priced_part
from oefcore.conic.program import ConeProgram, Status
from oefcore.formulations.kkt.relaxation import Relaxation
from oefcore.search import settings
from oefcore.search.bilevel.regions import Region
from oefcore.search.master import Master, couple
from oefcore.search.tightening import Side, move, push, under_cutoff
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver


class PriceRanges:
    """`regions` are the markets' whole ones."""

    def __init__(self, master: Master, regions: Sequence[Region], solver: Solver) -> None:
        self.solves = 0
        self.is_too_slow = False  # whether a pass could not end in the time that is left
        self._master = master
        self._regions = regions
        self._solver = solver

    def bounds_towards(self, target: float) -> Iterator[float]:
        """A bound for each pass over the prices, until one meets the target or they stall."""
        regions = list(self._regions)
        power = self._master.program
        relaxations = [region.relaxation for region in regions]
        before = -np.inf
        while True:
            programs = [region.program for region in regions]
            program, starts = couple(self._master.grid, power, relaxations, programs)
            solution = self._solver(program, Accuracy.BOUND)
            self.solves += 1
            yield min(solution.bound, target)
            has_stalled = before > -np.inf and solution.bound - before < settings.GOOD_PASS * (target - before)
            if has_stalled or solution.bound >= target or not solution.usable or self._solver.clock.spent:
                return

            before = solution.bound
            first_rows = np.cumsum([len(power.offset), *(len(own.offset) for own in programs)])
            for market, relaxation in enumerate(relaxations):
                if not len(relaxation.dual_rows):
                    continue
                duals, columns = priced_part(program, first_rows[market] + relaxation.dual_rows, solution)
                capped = under_cutoff(duals, solution.x[columns], target, relaxation.net.money)
                sides = _sides_that_matter(relaxation, solution.x[starts[market] :])
                if not (narrowed := self._narrowed(regions[market], sides, capped, columns - starts[market])):
                    yield target
                    return
                if self.is_too_slow:
                    return
                regions[market] = narrowed

    def _narrowed(self, region: Region, sides: list[Side], capped: ConeProgram, columns: Indices) -> Region | None:
        """`columns` are the region's that `capped` holds. None where no prices meet the target."""
        clock = self._solver.clock
        lower = region.box.lower.copy()
        upper = region.box.upper.copy()
        durations: list[float] = []  # by batch; the first may include loading the kernels
        for done in range(0, len(sides), settings.PRICE_BATCH):
            batches_left = (len(sides) - done) / settings.PRICE_BATCH
            if clock.spent or (len(durations) > 1 and min(durations) * batches_left > clock.seconds_left):
                self.is_too_slow = True
                break
            started = clock.seconds
            batch = sides[done : done + settings.PRICE_BATCH]
            placed = [side._replace(column=int(np.searchsorted(columns, side.column))) for side in batch]
            self.solves += len(batch)
            for side, solution in zip(batch, clock.map(partial(push, self._solver, capped, 0), placed), strict=True):
                if solution.status is Status.INFEASIBLE:
                    return None
                if solution.usable:
                    move(side, lower, upper, solution.bound)
            durations.append(clock.seconds - started)
        return region.within(lower, upper)


def _sides_that_matter(relaxation: Relaxation, x: Floats) -> list[Side]:
    """The bill of a unit at its least burn is capped by its price's upper end, and at its greatest by the lower."""
    units = relaxation.net.units
    prices = relaxation.price[units.node]
    burn = x[relaxation.gas.burn]
    margin = settings.NEAR_END * np.minimum(units.upper - units.lower, settings.WIDEST)
    lower_ends = np.unique(prices[burn > units.lower + margin])
    upper_ends = np.unique(prices[burn < units.upper - margin])
    return [Side(column, sign) for ends, sign in ((lower_ends, 1), (upper_ends, -1)) for column in ends.tolist()]

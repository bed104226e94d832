"""Gas outages as lazy rows: a copy of the damaged network, which shares only the burns, once a burn fails it.

Where a copy's flows are not a convex set, its hulls are written, and they may let a burn through that has no real
flow. That burn is then cut off by the tangent at the nearest that has one. Such a cut may also cut off secure burns, so
no bound rests on it until `GasCopy.most` has proven where it lies.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder, Term, summed
from oefcore.elements import TRADE_TABLES
from oefcore.formulations.coupling import burn_rows, burns
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.models import NetworkModel
from oefcore.search.security.gas_copy import CARRIED, GasCopy, Miss

SHORTFALL = "gas shortfall"
_COPIES_A_ROUND = 3  # of one network in one period; the worst few mostly settle the others too
_MARGIN = 1e-6  # in scaled flows, by which a cut stays inside its tangent, so that the cuts come to an end
_MARGIN_GROWTH = 1.1  # with each cut of a copy


class BurnCut(NamedTuple):
    """slopes·burn ≤ most, for the units of one copy."""

    copy: int
    slopes: Floats
    most: float


class Failure(NamedTuple):
    copy: int
    miss: Miss
    passes_hulls: bool


@dataclass(frozen=True, eq=False)
class GasOutageRows:
    """The first solve has none. Copies are known by their place in `copies`."""

    grid: Grid
    copies: tuple[GasCopy, ...]
    written: tuple[int, ...] = ()
    cuts: tuple[BurnCut, ...] = ()
    is_relaxed: bool = False  # a burn that passes the hulls and the given cuts is let through
    is_elastic: bool = False  # a written copy may fall short of the burns, at a cost of one for each scaled flow
    ties_states: bool = False  # a unit that is partly on gets only that part of the most it can burn in a copy
    # Shared by all that follow from one start:
    unproven: set[int] = field(default_factory=set)  # the copies that have had a tangent cut
    _carried: dict[int, Floats] = field(default_factory=dict)  # the last burn that each is known to carry

    def find(self, v: PowerColumns, x: Floats) -> list[Failure]:
        injections = x[v.injection]
        written = set(self.written)

        def failure_of(number: int) -> Failure | None:
            copy = self.copies[number]
            burn = burns(self.grid, copy.net, injections)
            if number in self._carried and np.abs(burn - self._carried[number]).sum() < CARRIED / 10:
                return None
            copy.solver.clock.checkpoint()
            if number not in written and (miss := copy.convex_miss(burn)).amount > CARRIED:
                return Failure(number, miss, False)
            if not (copy.is_convex or self.is_relaxed) and (miss := copy.miss(burn)).amount > CARRIED:
                return Failure(number, miss, True)
            if number not in written or not copy.is_convex:
                self._carried[number] = burn
            return None

        found = self.copies[0].solver.clock.map(failure_of, range(len(self.copies)))
        return [failure for failure in found if failure]

    def filter(self, found: list[Failure]) -> tuple[Self, bool]:
        written, cuts = list(self.written), list(self.cuts)
        by_network: Counter[int] = Counter()
        for number, miss, passes_hulls in sorted(found, key=lambda failure: -failure.miss.amount):
            network = int(self.copies[number].net.nodes.place[0])
            by_network[network] += 1
            if by_network[network] > _COPIES_A_ROUND:
                continue
            if number not in written:
                written.append(number)
            if passes_hulls:
                margin = _MARGIN * _MARGIN_GROWTH ** sum(cut.copy == number for cut in cuts)
                cuts.append(BurnCut(number, miss.slopes, float(miss.slopes @ miss.nearest) - margin))
                self.unproven.add(number)
        return replace(self, written=tuple(written), cuts=tuple(cuts)), bool(found)

    def add(self, builder: Builder, network: NetworkModel, v: PowerColumns) -> None:
        outputs = v.injection[self.grid.unit_outputs]
        for number in self.written:
            copy = self.copies[number]
            first_column = builder.column_count
            gas = copy.add(builder)
            burn_rows(builder, copy.net, gas, outputs, self.grid.base, *self._shortfalls(builder, len(gas.burn)))
            if self.ties_states:
                self._tie_states(builder, copy, gas.burn, v)
            for cut in self.cuts:
                if cut.copy == number:
                    builder.nonnegative("burn cut", 1, [summed(gas.burn, -cut.slopes)], cut.most)
            own = np.arange(first_column, builder.column_count)
            v.assign_periods(own, np.full(len(own), copy.period))
            v.copy_rows[number] = gas.rows["burn"][0]

    def _tie_states(self, builder: Builder, copy: GasCopy, burn: Indices, v: PowerColumns) -> None:
        """burn ≤ most·on. Without it, a relaxation runs a part of a unit whose least burn the copy cannot carry."""
        units = copy.net.units
        state = np.full(len(burn), -1)
        is_unit = units.table == TRADE_TABLES.index("gas_units")
        state[is_unit] = _open_states(self.grid)[units.row[is_unit]]
        if (state >= 0).any():
            tied = np.flatnonzero((state >= 0) & (copy.most_burns < units.upper))
            terms: list[Term] = [(v.injection[state[tied]], copy.most_burns[tied]), (burn[tied], -1.0)]
            builder.nonnegative("burn while on", len(tied), terms)
            v.held_back_states = np.append(v.held_back_states, v.injection[state[tied]])

    def _shortfalls(self, builder: Builder, count: int) -> list[Term]:
        if not self.is_elastic:
            return []
        short, over = (builder.variables(SHORTFALL, count, 0.0) for _ in range(2))
        builder.cost(np.append(short, over), 1.0)
        return [(short, -1.0), (over, 1.0)]

    def widened(self) -> Self:
        return self


def _open_states(grid: Grid) -> Indices:
    """By row of gas_units: the place of its state among the injections, or -1 where that is no variable."""
    system = grid.buses.system
    by_generator = np.full(len(system.generators), -1)
    if group := grid.injections.groups.get(("generators", "on")):
        by_generator[group.rows] = group.columns
    units = system.on("gas_units")
    states = np.full(len(system.gas_units), -1)
    states[units.index] = by_generator[units.via("generator").index]
    return states

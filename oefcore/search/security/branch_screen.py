"""The flows after every branch outage, worked out a block at a time so that all factors are never held at once."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices, joined
from oefcore.formulations.grid.data import Grid
from oefcore.graphs import grouped
from oefcore.search.security.factors import DcNetwork, cancelling_shifts
from oefcore.search.security.kernels import screen_block
from oefcore.search.security.outages import Outages
from oefcore.search.security.splitting import bridges, splits

_BLOCK = 64  # outages at a time; their factors stay in the processor's cache on all but the largest grids
_NO_FACTOR = 1e-10  # a smaller one is rounding


class Screening(NamedTuple):
    """In per unit. An outage or a branch of -1 is none."""

    flows: Floats  # by branch of the grid: its largest flows after an outage, largest first
    outages: Indices  # those that cause them
    excess: Floats  # by period and outage: the most that a branch passes its emergency rating, or 0
    limiting: Indices  # that branch


class _Block(NamedTuple):
    outages: Indices
    members: Indices  # a column of branches for each outage
    response: Floats  # of every branch, to the members row after row
    cancelling: Floats  # by outage: from its members' flows to their shifts


class _Topology:
    """The periods whose grids have the same branches and reactances. Branches are counted within one period."""

    def __init__(self, grid: Grid, periods: list[int], branches: list[Indices], outages: Outages) -> None:
        self.periods = np.array(periods)
        self.branches = np.array(branches)  # by period: their numbers in the grid
        own = branches[0]
        buses = np.flatnonzero(grid.buses.period == periods[0])
        self._start = grid.start[own] - buses[0]
        self._end = grid.end[own] - buses[0]
        self._reactance = (grid.x * grid.tap)[own]
        self._is_reference = grid.is_reference[buses]

        count = grid.branches.system.count("branches")
        branch_of_element = np.full(count, -1)
        branch_of_element[grid.branches.index[own] % count] = np.arange(len(own))
        outage, element = outages.members_in("branches")
        branch = branch_of_element[element]
        entries = np.ones((branch >= 0).sum(), bool), (outage[branch >= 0], branch[branch >= 0])
        self._members = sparse.csr_array(entries, shape=(len(outages), len(own)))
        self.sizes = np.diff(self._members.indptr)  # by outage: how many of these branches it takes

    @cached_property
    def network(self) -> DcNetwork:
        return DcNetwork(self._start, self._end, self._reactance, self._is_reference)

    def splitting(self) -> Flags:
        """By outage."""
        found = self._members @ bridges(self._start, self._end, self._is_reference)
        for outage in np.flatnonzero((self.sizes > 1) & ~found):
            lost = self._members_of(np.array([outage]))[:, 0]
            found[outage] = splits(self._start, self._end, len(self._is_reference), lost)
        return found

    def blocks(self, outages: Indices) -> Iterator[_Block]:
        """The outages of a block have equally many members."""
        for alike in grouped(self.sizes[outages]):
            for first in range(0, len(alike), _BLOCK):
                own = outages[alike[first : first + _BLOCK]]
                members = self._members_of(own)
                response = self.network.responses(members.ravel())
                yield _Block(own, members, response, cancelling_shifts(response, members))

    def _members_of(self, outages: Indices) -> Indices:
        steps = np.arange(self.sizes[outages[0]])
        return self._members.indices[self._members.indptr[outages] + steps[:, None]]


class BranchScreen:
    """The branch outages of one grid. `studied` says by period and outage which count; those that split it do not."""

    def __init__(self, grid: Grid, outages: Outages) -> None:
        self.grid = grid
        self._topologies = _topologies(grid, outages) if (outages.table == "branches").any() else []
        shape = len(grid.buses.system.hours), len(outages)
        self.splitting = np.zeros(shape, bool)
        self.studied = np.zeros(shape, bool)
        for topology in self._topologies:
            self.splitting[topology.periods] = topology.splitting()
            self.studied[topology.periods] = topology.sizes > 0
        self.studied &= ~self.splitting

    def screen(self, flows: Floats, ranks: int = 1, from_share: float = 0.0) -> Screening:
        """The `ranks` largest flows of each rated branch, among those above `from_share` of its emergency rating."""
        limits = self.grid.emergency_rating
        least = np.where(np.isfinite(limits), from_share * np.nan_to_num(limits), np.inf)
        found = Screening(
            np.repeat(least[:, None], ranks, axis=1),
            np.full((len(limits), ranks), -1),
            np.zeros(self.studied.shape),
            np.full(self.studied.shape, -1),
        )
        for topology in self._topologies:
            # Periods differ in their outages only where one also takes gas elements, and is skipped for those.
            by_pattern: dict[bytes, list[int]] = {}
            for place, period in enumerate(topology.periods):
                by_pattern.setdefault(self.studied[period].tobytes(), []).append(place)
            for places in by_pattern.values():
                self._screen_periods(topology, np.array(places), flows, found)
        found.flows[found.outages < 0] = 0.0
        return found

    def _screen_periods(self, topology: _Topology, places: Indices, flows: Floats, found: Screening) -> None:
        periods = topology.periods[places]
        branches = topology.branches[places]
        before = flows[branches]
        limits = self.grid.emergency_rating[branches]
        watched = np.flatnonzero(np.isfinite(limits).any(axis=0))
        if not len(watched):
            return
        for block in topology.blocks(np.flatnonzero(self.studied[periods[0]])):
            shifts = np.einsum("oij,tjo->tio", block.cancelling, before[:, block.members])
            excess = np.zeros((len(periods), len(block.outages)))
            limiting = np.full(excess.shape, -1)
            screen_block(
                block.response,
                np.ascontiguousarray(shifts.reshape(len(periods), -1)),
                block.outages,
                (before, limits, branches),
                watched,
                found.flows,
                found.outages,
                excess,
                limiting,
                np.empty(len(block.outages)),
            )
            found.excess[periods[:, None], block.outages] = excess
            found.limiting[periods[:, None], block.outages] = limiting

    def factors(self, branches: Indices, outages: Indices) -> sparse.csr_array:
        """For each pair of a branch and an outage, a row: the share of each lost branch's flow that it takes on."""
        rows, columns, values = [], [], []
        for topology in self._topologies:
            pairs = np.flatnonzero(np.isin(self.grid.branches.period[branches], topology.periods))
            period = np.searchsorted(topology.periods, self.grid.branches.period[branches[pairs]])
            first_branch = topology.branches[period, 0]
            for block in topology.blocks(np.unique(outages[pairs])):
                own = np.flatnonzero(np.isin(outages[pairs], block.outages))
                place = np.searchsorted(block.outages, outages[pairs[own]])
                by_member = block.response.reshape(-1, *block.members.shape)
                moved = by_member[branches[pairs[own]] - first_branch[own], :, place]
                rows.append(np.repeat(pairs[own], len(block.members)))
                columns.append((first_branch[own, None] + block.members.T[place]).ravel())
                values.append(np.einsum("pi,pij->pj", moved, block.cancelling[place]).ravel())
        value = joined(values)
        kept = np.abs(value) > _NO_FACTOR
        entries = value[kept], (joined(rows, int)[kept], joined(columns, int)[kept])
        return sparse.csr_array(entries, shape=(len(branches), self.grid.branch_count))


def _topologies(grid: Grid, outages: Outages) -> list[_Topology]:
    system = grid.branches.system
    count = len(system.hours)
    layouts = [system.active[table].reshape(count, -1) for table in ("buses", "branches")]
    reactance = grid.x * grid.tap
    period = grid.branches.period
    alike: dict[bytes, list[Indices]] = {}
    for branches in grouped(period):
        key = b"".join(active[period[branches[0]]].tobytes() for active in layouts) + reactance[branches].tobytes()
        alike.setdefault(key, []).append(branches)
    return [_Topology(grid, [int(period[own[0]]) for own in group], group, outages) for group in alike.values()]

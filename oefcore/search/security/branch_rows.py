"""Branch outages as lazy rows: each round adds the worst few of each branch (Xavier et al., 2019)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.formulations.grid.after_outages import Watched, emergency_ratings, mean_flows
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.models import NetworkModel
from oefcore.search.security.branch_screen import BranchScreen, Screening

_RANKS = 3  # outages that a branch may gain in one round
_NEAR = 0.9  # the share of an emergency rating from which a flow is watched, to save later rounds
_BROKEN = 1e-7  # pu, by which a flow may pass the limit, or the worst of its branch's watched flows


@dataclass(frozen=True, eq=False)
class BranchOutageRows:
    """The first solve has none."""

    screen: BranchScreen
    keys: Indices  # of the watched flows
    factors: sparse.csr_array  # a row for each
    keeps_columns: bool = False  # every rated branch has its overload from the start, so that no row adds a variable

    @classmethod
    def at_first(cls, screen: BranchScreen) -> Self:
        return cls(screen, np.empty(0, np.int64), sparse.csr_array((0, screen.grid.branch_count)))

    def find(self, v: PowerColumns, x: Floats) -> Screening:
        return self.screen.screen(mean_flows(self.screen.grid, v, x), _RANKS, _NEAR)

    def filter(self, found: Screening) -> tuple[Self, bool]:
        grid = self.screen.grid
        branch, rank = np.nonzero(found.outages >= 0)
        flow = found.flows[branch, rank]
        keys = Watched(found.outages[branch, rank], branch, (flow < 0).astype(int)).keys(grid)
        is_new = ~np.isin(keys, self.keys)
        # A branch pays for its worst overload alone, so a flow below one that is watched breaks nothing.
        allowed = grid.emergency_rating.copy()
        np.maximum.at(allowed, branch[~is_new], np.abs(flow[~is_new]))
        broken = (np.abs(flow) > allowed[branch] + _BROKEN)[is_new].any()
        if not broken:
            return self, False
        return self.with_rows(keys[is_new]), True

    def with_rows(self, keys: Indices) -> Self:
        """Without those that the outage does not affect, where the rating before it already holds the flow."""
        grid = self.screen.grid
        watched = Watched.of(grid, keys)
        factors = self.screen.factors(watched.branch, watched.outage)
        needed = (np.diff(factors.indptr) > 0) | (grid.emergency_rating < grid.rating)[watched.branch]
        factors = sparse.vstack([self.factors, factors[needed]], format="csr")
        return replace(self, keys=np.append(self.keys, keys[needed]), factors=factors)

    @property
    def pair_count(self) -> int:
        """Of a rated branch and an outage in its period."""
        return int(self.screen.studied.sum(axis=1)[self.screen.grid.branches.period[self._rated]].sum())

    def with_all_rows(self) -> Self:
        grid = self.screen.grid
        place, outage = np.nonzero(self.screen.studied[grid.branches.period[self._rated]])
        ways = [Watched(outage, self._rated[place], np.full(len(place), way)).keys(grid) for way in (0, 1)]
        return self.with_rows(np.setdiff1d(np.concatenate(ways), self.keys))

    @property
    def _rated(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.screen.grid.emergency_rating))

    def add(self, builder: Builder, network: NetworkModel, v: PowerColumns) -> None:
        grid = self.screen.grid
        may_overload = self._rated if self.keeps_columns else np.unique(Watched.of(grid, self.keys).branch)
        emergency_ratings(builder, grid, v, self.keys, self.factors, may_overload)

    def widened(self) -> Self:
        return self

"""All the kinds of lazy row of one grid, with the rows of each that are monitored so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from oefcore.arrays import Floats
from oefcore.conic.builder import Builder
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.injections import add_injections
from oefcore.formulations.grid.models import NetworkModel
from oefcore.subproblems.lazy_rows.branch_limits import BranchLimits
from oefcore.subproblems.lazy_rows.protocol import LazyRows
from oefcore.subproblems.lazy_rows.ramps import Ramps


@dataclass(frozen=True, eq=False)
class Monitored:
    """`further` kinds are written among the network's rows, so that the master's cuts and the bus prices hold them."""

    ramps: Ramps
    branches: BranchLimits
    further: tuple[LazyRows, ...] = ()

    @classmethod
    def at_first(cls, grid: Grid, further: Sequence[LazyRows] = ()) -> Monitored:
        return cls(Ramps(grid), BranchLimits(grid), tuple(further))

    def add_grid(self, builder: Builder, grid: Grid, network: NetworkModel) -> PowerColumns:
        """The grid with its laws and the monitored rows."""
        v = add_injections(builder, grid.injections)
        self.ramps.add(builder, network, v)
        first_row = builder.row_count
        network.add_laws(builder, grid, v)
        for kind in (self.branches, *self.further):
            kind.add(builder, network, v)
        v.network_rows = slice(first_row, builder.row_count)
        return v

    def reviewed(self, v: PowerColumns, x: Floats) -> tuple[Monitored, bool]:
        """The rows to monitor after seeing the point x, and whether it broke any that was left out."""
        ramps, ramp_broken = self.ramps.filter(self.ramps.find(v, x))
        branches, branch_broken = self.branches.filter(self.branches.find(v, x))
        further = [kind.filter(kind.find(v, x)) for kind in self.further]
        broken = ramp_broken or branch_broken or any(own_broken for _, own_broken in further)
        return Monitored(ramps, branches, tuple(kind for kind, _ in further)), broken

    def widened(self) -> Monitored:
        return Monitored(self.ramps.widened(), self.branches.widened(), tuple(kind.widened() for kind in self.further))

    @property
    def is_widest(self) -> bool:
        kinds: tuple[LazyRows, ...] = (self.ramps, self.branches, *self.further)
        return all(kind.widened() is kind for kind in kinds)

"""Branch ratings and angle limits, as lazy rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.conic.builder import Builder
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.models import NetworkModel
from oefcore.formulations.grid.point import branch_angles, branch_loading, branch_products
from oefcore.subproblems.lazy_rows.protocol import SMALL_GRID, screened

_LOOSE_CONE = 0.99  # |W|² over u_from·u_to, below which a branch needs its cuts on W


@dataclass(frozen=True, eq=False)
class BranchLimits:
    """The first solve has them all. A small grid keeps them all."""

    grid: Grid
    kept: Flags | None = None  # by branch; None for all

    def find(self, v: PowerColumns, x: Floats) -> Floats | None:
        return None if self.grid.branch_count < SMALL_GRID else branch_use(self.grid, v, x)

    def filter(self, found: Floats | None) -> tuple[Self, bool]:
        if found is None:
            return self, False
        kept, broken = screened(found, self.kept)
        return replace(self, kept=kept), broken

    def add(self, builder: Builder, network: NetworkModel, v: PowerColumns) -> None:
        branches = np.arange(self.grid.branch_count) if self.kept is None else np.flatnonzero(self.kept)
        network.add_limits(builder, self.grid, v, branches)

    def widened(self) -> Self:
        return self if self.kept is None else replace(self, kept=None)


def branch_use(grid: Grid, v: PowerColumns, x: Floats) -> Floats:
    """By branch: 1 at its nearest limit, more beyond."""
    angle = branch_angles(grid, v, x)
    span = np.clip(grid.angle_max - grid.angle_min, 1e-9, 1.0)
    angle_use = 1 - 2 * np.minimum(grid.angle_max - angle, angle - grid.angle_min) / span
    if not v.has_voltages:  # ratings are then bounds, and always there
        return angle_use
    use = np.maximum(branch_loading(grid, v, x), angle_use)
    loose = np.abs(branch_products(grid, v, x)) ** 2 < _LOOSE_CONE * x[v.u[grid.start]] * x[v.u[grid.end]]
    return np.where(loose, np.maximum(use, 1.0), use)

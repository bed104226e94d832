"""Ramps and the elements' other own rows, as lazy rows. Equations, such as a battery's level, are never left out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.conic.builder import Builder
from oefcore.elements.offer import Constraints
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.injections import element_rows
from oefcore.formulations.grid.models import NetworkModel
from oefcore.subproblems.lazy_rows.protocol import SMALL_GRID, screened


@dataclass(frozen=True, eq=False)
class Ramps:
    """The first solve has them all. A small grid keeps them all."""

    grid: Grid
    kept: tuple[Flags, ...] | None = None  # by block of `grid.injections.constraints`; None for all

    def find(self, v: PowerColumns, x: Floats) -> list[Floats] | None:
        if self.grid.branch_count < SMALL_GRID:
            return None
        return [row_use(block, x[v.injection]) for block in self.grid.injections.constraints]

    def filter(self, found: list[Floats] | None) -> tuple[Self, bool]:
        if found is None:
            return self, False
        blocks = [screened(use, None if self.kept is None else self.kept[k]) for k, use in enumerate(found)]
        return replace(self, kept=tuple(block.kept for block in blocks)), any(block.broken for block in blocks)

    def add(self, builder: Builder, network: NetworkModel, v: PowerColumns) -> None:
        element_rows(builder, self.grid.injections, v, self.kept)

    def widened(self) -> Self:
        return self if self.kept is None else replace(self, kept=None)


def row_use(block: Constraints, injections: Floats) -> Floats:
    """By row: 1 on its limit, more beyond. An equation is always on it."""
    if block.equal:
        return np.ones(len(block.rows))
    return 1 - (block.matrix @ injections + block.offset) / np.maximum(np.abs(block.offset), 1e-9)

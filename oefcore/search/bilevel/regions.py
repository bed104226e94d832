"""A part of one market's space, and its relaxation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.caching import cached_property
from oefcore.conic.builder import Builder
from oefcore.conic.program import NONNEGATIVE, ZERO, ConeProgram, stack
from oefcore.formulations.gas.flow_hull import FlowBox, FlowHull
from oefcore.formulations.kkt.relaxation import Box, Relaxation


class Cut(NamedTuple):
    """payment - values·burn ≥ least, in money."""

    values: Floats
    least: float


@dataclass(frozen=True, eq=False)
class Region:
    """One market's part of a node: a box on its primal and dual variables, and the cuts that hold there.

    With a `hull`, only the burns that have an exact flow count. A second copy of the network then shares the burn, and
    `flows` is its box. A method that narrows a region returns None if nothing is left of it.
    """

    relaxation: Relaxation
    box: Box
    cuts: tuple[Cut, ...] = ()
    hull: FlowHull | None = None
    flows: FlowBox | None = None

    @cached_property
    def program(self) -> ConeProgram:
        program = self._with_cuts(self.relaxation.program(self.box))
        if not (self.hull and self.flows):
            return program
        builder = Builder()
        copied = self.hull.add(builder, self.flows, 0.0).gas.burn + len(program.cost)
        columns = np.column_stack([self.relaxation.gas.burn, copied])
        values = np.tile([1.0, -1.0], (len(copied), 1))
        return stack([program, builder.finish()]).with_rows("same burn", ZERO, columns, values, np.zeros(len(copied)))

    def copy_point(self, x: Floats) -> Floats:
        """The second copy's part of a point of `program`."""
        return x[len(self.box.lower) :]

    @cached_property
    def outline(self) -> ConeProgram:
        """The box and the cuts alone: far weaker, and nearly free."""
        template = self.relaxation.template
        rows = {name: getattr(template, name)[:0] for name in ("indices", "data", "offset", "kinds", "blocks")}
        return self._with_cuts(
            replace(template, lower=self.box.lower, upper=self.box.upper, indptr=template.indptr[:1], **rows)
        )

    def _with_cuts(self, program: ConeProgram) -> ConeProgram:
        if not self.cuts:
            return program
        relaxation = self.relaxation
        money = relaxation.net.money
        columns = np.tile(np.concatenate([relaxation.payment, relaxation.gas.burn]), (len(self.cuts), 1))
        values = np.array([[1.0, *(-cut.values / money)] for cut in self.cuts])
        offset = np.array([-cut.least / money for cut in self.cuts])
        return program.with_rows("payment cuts", NONNEGATIVE, columns, values, offset)

    def within(self, lower: Floats, upper: Floats) -> Region | None:
        """The part that also lies within these bounds."""
        if (lower <= self.box.lower).all() and (upper >= self.box.upper).all():
            return self
        box = self.relaxation.box(np.maximum(lower, self.box.lower), np.minimum(upper, self.box.upper))
        return box and replace(self, box=box).with_flows(self.flows)

    def with_flows(self, flows: FlowBox | None) -> Region | None:
        """With this box for the second copy, narrowed to the region's own burns."""
        if not self.hull:
            return self
        if flows:
            own = self.relaxation.gas.burn
            copied = self.hull.columns.gas.burn
            lower, upper = flows.lower.copy(), flows.upper.copy()
            lower[copied] = np.clip(self.box.lower[own], lower[copied], upper[copied])
            upper[copied] = np.clip(self.box.upper[own], lower[copied], upper[copied])
            flows = self.hull.box(lower, upper, flows.direction)
        return flows and replace(self, flows=flows)

    def narrowed(self, column: int, low: float, high: float) -> Region | None:
        """With one variable kept within a range."""
        lower, upper = self.box.lower.copy(), self.box.upper.copy()
        lower[column], upper[column] = low, high
        return self.within(lower, upper)

    def with_cut(self, cut: Cut) -> Region:
        """In place of an earlier one from the same search."""
        return replace(self, cuts=(*(own for own in self.cuts if own.values is not cut.values), cut))

    def open_pairs(self, of_wells: bool = False) -> Indices:
        """The complementarity pairs that the box has not yet decided: all, or those of the wells' limits."""
        pairs = self.relaxation.pairs
        box = self.box
        undecided = (box.upper[pairs.dual] > 0) & (box.lower < box.upper)[pairs.primal]
        if of_wells:
            undecided &= np.isin(pairs.primal, self.relaxation.gas.supply)
        return np.flatnonzero(undecided)


def whole_region(relaxation: Relaxation, hull: FlowHull | None, barred: Indices | None = None) -> Region | None:
    """The `barred` links carry nothing, but still tie the prices at their ends."""
    upper = relaxation.template.upper.copy()
    if barred is not None:
        upper[relaxation.gas.link_flow[barred]] = 0.0
    box = relaxation.box(relaxation.template.lower, upper)
    return box and Region(relaxation, box, hull=hull).with_flows(hull.whole_box() if hull else None)

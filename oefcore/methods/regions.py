"""A part of one market's space: its relaxation, and how to split it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.program import NONNEGATIVE, ConeProgram
from oefcore.models.envelopes import Box, Relaxation

_PAIR_PRIORITY = 10.0  # one split settles a pair for good, while a range takes many
_KEY_PIPES = 3


class Cut(NamedTuple):
    """payment - values·burn ≥ least, in money."""

    values: Floats
    least: float


class Flaw(NamedTuple):
    """Where a relaxed point departs most from an optimal clearing, and by how much money."""

    size: float
    pair: int  # or -1 for a product
    column: int
    mostly_products: bool = False


@dataclass(frozen=True, eq=False)
class Region:
    relaxation: Relaxation
    box: Box
    cuts: tuple[Cut, ...] = ()

    @cached_property
    def program(self) -> ConeProgram:
        return self._with_cuts(self.relaxation.program(self.box))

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
        v, money = self.relaxation.columns, self.relaxation.net.money
        columns = np.tile(np.concatenate([v.payment, v.gas.burn]), (len(self.cuts), 1))
        values = np.array([[1.0, *(-cut.values / money)] for cut in self.cuts])
        return program.with_rows(
            "payment cuts", NONNEGATIVE, columns, values, np.array([-cut.least / money for cut in self.cuts])
        )

    def within(self, lower: Floats, upper: Floats) -> Region | None:
        if (lower <= self.box.lower).all() and (upper >= self.box.upper).all():
            return self
        box = self.relaxation.box(np.maximum(lower, self.box.lower), np.minimum(upper, self.box.upper))
        return box and Region(self.relaxation, box, self.cuts)

    def with_cut(self, cut: Cut) -> Region:
        return Region(self.relaxation, self.box, (*self.cuts, cut))

    def flaw(self, x: Floats) -> Flaw:
        v, net, pairs = self.relaxation.columns, self.relaxation.net, self.relaxation.pairs
        slack = pairs.sign * (x[pairs.primal] - pairs.anchor)
        flow, mu, z = x[v.gas.flow], x[v.mu], x[v.mu_flow]
        friction = 2 * flow * np.abs(z - mu * flow) + np.abs(x[v.mu_flow_squared] - z * flow)
        friction += mu * np.abs(x[v.flow_squared] - flow**2)
        rising = net.sources.slope[net.sources.slope > 0] * np.abs(x[v.supply_squared] - x[v.sloped] ** 2)
        columns = np.concatenate([pairs.primal, v.gas.flow, v.sloped])
        sizes = np.concatenate([slack * x[pairs.dual], net.pipes.resistance * friction, rising])
        sizes[(self.box.upper - self.box.lower)[columns] < 1e-7] = 0.0
        worst = int((sizes * np.where(np.arange(len(sizes)) < len(slack), _PAIR_PRIORITY, 1.0)).argmax())
        pair = worst if worst < len(slack) else -1
        return Flaw(float(sizes[worst]) * net.money, pair, int(columns[worst]), int(sizes.argmax()) >= len(slack))

    def open_pairs(self, of_wells: bool = False) -> Indices:
        """The complementarity pairs that the box has not yet decided: all, or those of the wells' limits."""
        pairs, box = self.relaxation.pairs, self.box
        undecided = (box.upper[pairs.dual] > 0) & (box.lower < box.upper)[pairs.primal]
        if of_wells:
            undecided &= np.isin(pairs.primal, self.relaxation.columns.gas.supply)
        return np.flatnonzero(undecided)

    def blind_flaw(self) -> Flaw:
        """A place to split when no relaxed point is known."""
        pairs = self.relaxation.pairs
        choice = next(iter([*self.open_pairs(of_wells=True), *self.open_pairs()]), None)
        return Flaw(0.0, -1, 0) if choice is None else Flaw(np.inf, int(choice), int(pairs.primal[choice]))

    def split(self, flaw: Flaw, x: Floats | None) -> tuple[Region | None, Region | None]:
        """Parts that hold all the region's optimal clearings between them, but not the flawed point.

        For a pair, the first has its dual at zero and the second its slack.
        """
        (low, high), j = self.box[:2], flaw.column
        if flaw.pair < 0:
            assert x is not None
            margin = (high[j] - low[j]) / 4 if high[j] - low[j] < np.inf else max(x[j] - low[j], 0.1) * 2
            return self.split_at(j, max(min(x[j], high[j] - margin), low[j] + margin))
        pairs = self.relaxation.pairs
        anchor = pairs.anchor[flaw.pair]
        return self._narrowed(pairs.dual[flaw.pair], -np.inf, 0.0), self._narrowed(j, anchor, anchor)

    def split_at(self, column: int, value: float) -> tuple[Region | None, Region | None]:
        return self._narrowed(column, -np.inf, value), self._narrowed(column, value, np.inf)

    def _narrowed(self, column: int, low: float, high: float) -> Region | None:
        lower, upper = self.box.lower.copy(), self.box.upper.copy()
        lower[column], upper[column] = low, high
        return self.within(lower, upper)

    def key_columns(self, x: Floats) -> Indices:
        """The burns, their prices, the rising supplies, and the flows and duals of the pipes that blur prices most."""
        v, net = self.relaxation.columns, self.relaxation.net
        width = np.minimum(self.box.upper - self.box.lower, 10.0)
        blur = net.pipes.resistance * x[v.mu] * width[v.gas.flow]
        pipes = np.argsort(-blur, kind="stable")[: min(_KEY_PIPES, np.count_nonzero(blur > 1e-6))]
        columns = np.concatenate(
            [v.gas.burn, v.gas.flow[pipes], v.mu[pipes], np.unique(v.price[net.units.node]), v.sloped]
        )
        return columns[width[columns] > 1e-4]

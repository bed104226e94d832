"""The convex relaxation of a market's optimality conditions over a box."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.conic.builder import Builder
from oefcore.conic.program import NONNEGATIVE, ConeProgram
from oefcore.models.box_kernels import envelope_rows, shrink_box
from oefcore.models.gas import pressure_arcs
from oefcore.models.gas_network import GasNetwork
from oefcore.models.optimality import add_optimality, pairs_of, products_of


class Box(NamedTuple):
    lower: Floats
    upper: Floats
    needed: Flags  # the pipes, then the ratio rows, whose pressure limits can bind in the box


class Relaxation:
    def __init__(self, net: GasNetwork) -> None:
        builder = Builder()
        self.net = net
        self.columns, self._rows = add_optimality(builder, net)
        v = self.columns
        builder.cost(v.payment, net.money)
        self.template = template = builder.finish()
        self.products, self.pairs = products_of(net, v), pairs_of(v)
        self._row_of_entry = np.repeat(np.arange(len(template.offset)), np.diff(template.indptr))
        # A ratio row has no resistance, so any column may stand for its squared flow.
        resistance = np.append(net.pipes.resistance, np.zeros(len(v.ratio_slack)))
        arcs = *pressure_arcs(net), resistance, np.append(v.flow_squared, v.ratio_slack), np.append(v.mu, v.ratio_dual)
        self._structure: tuple[Any, ...] = (
            (template.indptr, template.indices, template.data, template.offset, template.kinds),
            tuple(self.products),
            tuple(self.pairs),
            arcs,
            (net.nodes.u_min, net.nodes.u_max, v.pressure_duals.at_lower, v.pressure_duals.at_upper),
        )

    def box(self, lower: Floats, upper: Floats) -> Box | None:
        """The bounds with all that follows from them, or None if no optimal clearing lies within."""
        lower, upper = lower.copy(), upper.copy()
        if (lower > upper).any():
            return None
        matrix, products, pairs, arcs, nodes = self._structure
        anything_left, needed = shrink_box(matrix, products, pairs, arcs, nodes, lower, upper)
        return Box(lower, upper, needed) if anything_left else None

    def whole_box(self) -> Box | None:
        return self.box(self.template.lower, self.template.upper)

    def untouched_box(self) -> Box:
        return Box(self.template.lower, self.template.upper, np.ones(len(self._structure[3][0]), bool))

    def program(self, box: Box) -> ConeProgram:
        """Minimise the relaxed payment, in money."""
        v, template, rows = self.columns, self.template, self._rows
        pipe_needed, ratio_needed = box.needed[: len(v.mu)], box.needed[len(v.mu) :]
        kept = np.ones(len(template.offset))
        kept[rows.drops] = kept[rows.cones] = kept[rows.cones + 1] = kept[rows.cones + 2] = pipe_needed
        kept[rows.ratios] = ratio_needed
        priced = box.upper[v.mu] > 0
        wanted = np.concatenate([np.ones(len(v.bill) + len(v.sloped), bool), priced, priced])
        pipes = (v.gas.flow, v.mu, v.mu_flow, v.mu_flow_squared)
        envelopes = envelope_rows(self._structure[1], wanted, self._structure[2], pipes, box.lower, box.upper)
        data, offset = template.data * kept[self._row_of_entry], template.offset * kept
        program = replace(template, lower=box.lower, upper=box.upper, data=data, offset=offset)
        return program.with_rows("envelopes", NONNEGATIVE, *envelopes)

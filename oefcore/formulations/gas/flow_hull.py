"""The convex hull of each arc's flows within a box: over both directions, and if `exact` under the
Weymouth equality.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.conic.builder import Builder, Term, Values
from oefcore.formulations.box_kernels import shrink_flows
from oefcore.formulations.gas.equations import (
    GasColumns,
    GasFlow,
    gas_variables,
    line_pack,
    node_balance,
    pressure_cones,
    pressure_drop,
    storage,
    supply_cost,
)
from oefcore.formulations.gas.network import GasNetwork

_MOVING = 1e-6  # a flow of this size has a direction
_TOUCH = np.sqrt(2) - 1  # the line from (-a, -a²) touches f² at this share of a


class FlowBox(NamedTuple):
    lower: Floats
    upper: Floats
    direction: Array  # by arc: 1, -1, or 0 while it is open. Pipes under the exact law have none.


@dataclass
class HullColumns:
    gas: GasColumns
    back: Indices  # the links' flows backwards
    drop: Indices
    pressure: Indices  # beside its square, where there is line pack
    own: Indices  # all of them, in the order of a box


class FlowHull:
    """`net` has every arc in the case's own direction."""

    def __init__(self, net: GasNetwork, exact: bool) -> None:
        self.net, self.exact, self.pipe_count = net, exact, len(net.pipes.row)
        builder = Builder()
        self.columns = self._linear_rows(builder)
        self.template = builder.finish()

    def _linear_rows(self, builder: Builder) -> HullColumns:
        net, first = self.net, builder.column_count
        pipes, links, nodes = net.pipes, net.links, net.nodes
        v = gas_variables(builder, net, np.zeros(net.node_count, bool))
        builder.bound(v.flow, np.where(pipes.two_way | self.exact, -pipes.flow_max, 0.0), pipes.flow_max)
        back = builder.variables("link flow back", len(links.row), 0.0, np.where(links.reversible, links.flow_max, 0.0))
        drop = builder.variables("drop", self.pipe_count)
        low, high = (np.where(nodes.packed, np.sqrt(u), 0.0) for u in (nodes.u_min, nodes.u_max))
        pressure = builder.variables("root pressure", net.node_count, low, high)
        returned: list[Term] = [(links.start, back, links.back_gain), (links.end, back, -1.0)]
        node_balance(builder, net, v, [*returned, *line_pack(builder, net, pressure)])
        storage(builder, net, v)
        builder.zero("drop", self.pipe_count, [*pressure_drop(net, v), (drop, -1.0)])
        return HullColumns(v, back, drop, pressure, np.arange(first, builder.column_count))

    def whole_box(self) -> FlowBox | None:
        direction = np.where(self.net.choices, 0, 1).astype(np.int8)
        direction[: self.pipe_count] *= not self.exact
        return self.box(self.template.lower, self.template.upper, direction)

    def box(self, lower: Floats, upper: Floats, direction: Array) -> FlowBox | None:
        """The bounds and directions with all that follows from them, or None if no flow lies within."""
        v, template, count = self.columns, self.template, self.pipe_count
        lower, upper, direction = lower.copy(), upper.copy(), direction.copy()
        matrix = template.indptr, template.indices, template.data, template.offset, template.kinds
        packed = self.net.nodes.packed
        while True:
            for columns, sign in ((v.gas.link_flow, -1), (v.back, 1)):
                upper[columns[direction[count:] == sign]] = 0.0
            for sign, limit, clip in ((1, lower, np.maximum), (-1, upper, np.minimum)):
                at = v.gas.flow[direction[:count] == sign]
                limit[at] = clip(limit[at], 0.0)
            pipes = v.gas.flow, v.drop, self.net.pipes.resistance, direction[:count], self.exact
            leader, led, factor = self._ratio_rows(direction)
            squares = v.gas.u[packed], v.pressure[packed], v.pressure[packed]
            if (lower > upper).any() or not shrink_flows(
                matrix, pipes, (v.gas.u[leader], v.gas.u[led], factor), squares, lower, upper
            ):
                return None
            implied = np.where(direction == 0, self._implied(lower, upper), 0)
            if not implied.any():
                return FlowBox(lower, upper, direction)
            direction += implied.astype(np.int8)

    def _implied(self, lower: Floats, upper: Floats) -> Array:
        v, open_pipes = self.columns, not self.exact
        ahead = np.append(
            open_pipes & ((lower[v.gas.flow] > _MOVING) | (lower[v.drop] > _MOVING)), lower[v.gas.link_flow] > _MOVING
        )
        behind = np.append(
            open_pipes & ((upper[v.gas.flow] < -_MOVING) | (upper[v.drop] < -_MOVING)), lower[v.back] > _MOVING
        )
        return np.where(ahead, 1, -1 * behind)

    def _ratio_limits(self, direction: Array) -> tuple[Floats, Floats]:
        """The least and greatest U_end / U_start of each link."""
        links, way = self.net.links, direction[self.pipe_count :]
        with np.errstate(divide="ignore"):
            low, high = 1 / links.back_high, 1 / links.back_low
        return (
            np.choose(way + 1, [low, np.minimum(low, links.low), links.low]),
            np.choose(way + 1, [high, np.maximum(high, links.high), links.high]),
        )

    def _ratio_rows(self, direction: Array) -> tuple[Indices, Indices, Floats]:
        (low, high), links = self._ratio_limits(direction), self.net.links
        capped, floored = np.isfinite(high), low > 0
        leader, led = (
            np.append(links.start[capped], links.end[floored]),
            np.append(links.end[capped], links.start[floored]),
        )
        return leader, led, np.append(high[capped], 1 / low[floored])

    def add(self, builder: Builder, box: FlowBox, weight: Values) -> HullColumns:
        v, links = self._linear_rows(builder), self.net.links
        builder.bound(v.own, box.lower, box.upper)
        supply_cost(builder, self.net, v.gas, weight)
        low, high = self._ratio_limits(box.direction)
        inlet, outlet, rigid = v.gas.u[links.start], v.gas.u[links.end], low == high
        builder.zero("fixed ratio", int(rigid.sum()), [(inlet[rigid], high[rigid]), (outlet[rigid], -1.0)])
        for of, ratio, sign in ((~rigid & np.isfinite(high), high, 1.0), (~rigid & (low > 0), low, -1.0)):
            builder.nonnegative("ratio", int(of.sum()), [(inlet[of], sign * ratio[of]), (outlet[of], -sign)])
        for sign in (1, -1):
            self._envelope(builder, v, box, sign)
        if self.net.nodes.packed.any():
            self._root_pressures(builder, v, box)
        return v

    def _envelope(self, builder: Builder, v: HullColumns, box: FlowBox, sign: int) -> None:
        """With g = sign·f on [a, b]: sign·drop/R lies above a line up to a point t, and above g² beyond it."""
        own, resistance = self.columns, self.net.pipes.resistance
        a, b = np.sort([sign * box.lower[own.gas.flow], sign * box.upper[own.gas.flow]], axis=0)
        way = sign * box.direction[: self.pipe_count]
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.exact:
                corner, height, touch = a, a * np.abs(a), np.maximum(a, -_TOUCH * a)
            else:  # an idle pipe that may point the other way takes any drop
                least = np.minimum(np.minimum(sign * box.lower[own.drop], sign * box.upper[own.drop]), 0.0) / resistance
                corner, height = np.where(way > 0, a, 0.0), np.where(way > 0, a * a, least)
                touch = np.where(way > 0, a, np.sqrt(-least))
            valid = np.isfinite(height) & (self.exact | (way > 0) | ((way == 0) & (b > _MOVING)))
            curved = valid & (touch < b)
            chord = np.where(b > corner, (b * np.abs(b) - height) / (b - corner), 0.0)
            slope = np.where(curved, 2 * touch, chord)
            intercept = np.where(curved, -(touch**2), height - chord * corner)

        def above_line(of: Indices) -> tuple[list[tuple[Indices, Values]], Floats]:
            return [(v.drop[of], sign), (v.gas.flow[of], -sign * (resistance * slope)[of])], -(resistance * intercept)[
                of
            ]

        of = np.flatnonzero(valid & ~curved)
        builder.nonnegative("pipe chord", len(of), *above_line(of))
        of = np.flatnonzero(curved)
        beyond = builder.variables("flow beyond", len(of), 0.0)
        builder.nonnegative("flow beyond", len(of), [(beyond, 1.0), (v.gas.flow[of], -sign)], touch[of])
        size = np.clip(resistance[of] * (b - touch)[of] ** 2, 1e-4, 0.1)
        (terms, offset), root = above_line(of), [(beyond, 2 * np.sqrt(size * resistance[of]))]
        builder.cones("pipe hull", len(of), (terms, offset + size), (root, 0.0), (terms, offset - size))

    def _root_pressures(self, builder: Builder, v: HullColumns, box: FlowBox) -> None:
        """Line pack is linear in pressures, and the hulls in their squares."""
        own, pipes, packed = self.columns, self.net.pipes, self.net.nodes.packed
        builder.squares_below("squared pressure", v.pressure[packed], v.gas.u[packed])
        low, high = box.lower[own.pressure], box.upper[own.pressure]
        of = np.flatnonzero(packed & np.isfinite(high))
        builder.nonnegative(
            "pressure chord", len(of), [(v.pressure[of], (low + high)[of]), (v.gas.u[of], -1.0)], -(low * high)[of]
        )
        way = (
            np.sign(box.lower[own.gas.flow]) * (box.lower * box.upper > 0)[own.gas.flow]
            if self.exact
            else box.direction[: self.pipe_count]
        )
        of = np.flatnonzero(packed[pipes.start] & (way != 0))
        ends = np.where(way > 0, [pipes.start, pipes.end], [pipes.end, pipes.start])[:, of]
        pressure_cones(builder, v.pressure[ends[0]], v.pressure[ends[1]], v.gas.flow[of], pipes.resistance[of])
        links, way = self.net.links, box.direction[self.pipe_count :]
        for ratio, sign in zip(self._ratio_limits(box.direction), (-1.0, 1.0), strict=True):
            of = np.flatnonzero(packed[links.start] & (ratio > 0) & np.isfinite(ratio))
            builder.nonnegative(
                "root ratio",
                len(of),
                [(v.pressure[links.start[of]], sign * np.sqrt(ratio[of])), (v.pressure[links.end[of]], -sign)],
            )

    def errors(self, box: FlowBox, x: Floats) -> tuple[Floats, Floats]:
        """How far a point of the box is from a real flow: by arc, and by node for its root pressure."""
        v, links, count = self.columns, self.net.links, self.pipe_count
        flow, drop, forwards, back = x[v.gas.flow], x[v.drop], x[v.gas.link_flow], x[v.back]
        miss = drop - self.net.pipes.resistance * flow * np.abs(flow)
        by_pipe = np.abs(miss) if self.exact else np.minimum(np.maximum(-np.sign(flow) * miss, 0.0), np.abs(flow))
        inlet, outlet = x[v.gas.u[links.start]], x[v.gas.u[links.end]]
        by_link = np.minimum(
            back + _outside(inlet, outlet, links.low, links.high),
            forwards + _outside(outlet, inlet, links.back_low, links.back_high),
        )
        by_arc = np.append(by_pipe, by_link) * (box.direction == 0)
        by_arc[:count] *= (box.upper - box.lower)[v.gas.flow] > _MOVING if self.exact else 1
        return by_arc, (x[v.gas.u] - x[v.pressure] ** 2) * self.net.nodes.packed

    def rounded(self, box: FlowBox, x: Floats) -> tuple[Flags, GasFlow]:
        """The arcs to point backwards, and the point as a flow whose pipes keep the case's signs."""
        v, links = self.columns, self.net.links
        flow, inlet, outlet = GasFlow.read(v.gas, x), x[v.gas.u[links.start]], x[v.gas.u[links.end]]
        carried = np.append(flow.flow, flow.link_flow - x[v.back])
        misfit = _outside(outlet, inlet, links.back_low, links.back_high) - _outside(
            inlet, outlet, links.low, links.high
        )
        leaning = np.where(np.abs(carried) > _MOVING, carried, np.append(x[v.drop], misfit))
        backwards = self.net.choices & (np.where(box.direction == 0, leaning, box.direction) < 0)
        backwards[: self.pipe_count] &= not self.exact
        link_flow = carried[self.pipe_count :] * np.where(backwards[self.pipe_count :], -1.0, 1.0)
        return backwards, flow._replace(
            link_flow=link_flow, u=np.where(self.net.nodes.packed, x[v.pressure] ** 2, flow.u)
        )


def _outside(inlet: Floats, outlet: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(np.maximum(low * inlet - outlet, outlet - np.minimum(high, 1e9) * inlet), 0.0)

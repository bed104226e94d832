"""The convex hull of each arc's flows within a box, over both directions.

Under the Weymouth equality a pipe's hull is the convex envelope of f·|f|: a tangent, and then the parabola.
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
    ratio_rows_between,
    storage,
    supply_cost,
)
from oefcore.formulations.gas.network import GasNetwork

_MOVING = 1e-6  # a flow of this size has a direction
_TOUCH = np.sqrt(2) - 1  # the line from (-a, -a²) touches f² at this share of a
_CONE_SIZES = 1e-4, 0.1  # the range of the constant that balances the two sides of a cone
_HUGE_RATIO = 1e9  # stands for no limit, and gives 0 with an inlet pressure of 0


class FlowBox(NamedTuple):
    """One node of a search over flows: bounds on a hull's variables, and the directions decided so far."""

    lower: Floats
    upper: Floats
    direction: Array  # by arc: 1, -1, or 0 while it is open. Pipes under the exact law have none.


@dataclass
class HullColumns:
    """Where a hull's variables stand in a program."""

    gas: GasColumns
    back: Indices  # the links' flows backwards
    drop: Indices
    pressure: Indices  # beside its square, where there is line pack
    own: Indices  # all of them, in the order of a box


class _Envelope(NamedTuple):
    """By pipe, with g = sign·f: sign·drop/R lies above a line up to g = touch, and above g² beyond it."""

    valid: Flags  # there is such a line
    curved: Flags  # the range of g reaches beyond `touch`
    slope: Floats
    intercept: Floats
    touch: Floats
    highest: Floats  # of g


class FlowHull:
    """A network's relaxation for any box. `net` has every arc in the case's own direction.

    With `exact`, pipes obey the Weymouth equality. Otherwise each obeys its cone, in a direction that may be open.
    """

    def __init__(self, net: GasNetwork, exact: bool) -> None:
        self.net = net
        self.exact = exact
        self.pipe_count = len(net.pipes.row)
        builder = Builder()
        self.columns = self._linear_rows(builder)
        self.template = builder.finish()

    def _linear_rows(self, builder: Builder) -> HullColumns:
        """The variables, and the rows that are the same in every box."""
        net = self.net
        first = builder.column_count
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
        if self.exact:
            direction[: self.pipe_count] = 0
        return self.box(self.template.lower, self.template.upper, direction)

    def box(self, lower: Floats, upper: Floats, direction: Array) -> FlowBox | None:
        """The bounds and directions with all that follows from them, or None if no flow lies within."""
        box = FlowBox(lower.copy(), upper.copy(), direction.copy())
        while True:
            self._bar_other_directions(box)
            if (box.lower > box.upper).any() or not self._propagate(box):
                return None
            implied = np.where(box.direction == 0, self._implied_directions(box), 0)
            if not implied.any():
                return box
            box.direction[:] += implied.astype(np.int8)

    def _bar_other_directions(self, box: FlowBox) -> None:
        """In place: no gas flows against a direction that is decided."""
        v = self.columns
        of_pipes = box.direction[: self.pipe_count]
        of_links = box.direction[self.pipe_count :]
        box.upper[v.gas.link_flow[of_links == -1]] = 0.0
        box.upper[v.back[of_links == 1]] = 0.0
        ahead = v.gas.flow[of_pipes == 1]
        behind = v.gas.flow[of_pipes == -1]
        box.lower[ahead] = np.maximum(box.lower[ahead], 0.0)
        box.upper[behind] = np.minimum(box.upper[behind], 0.0)

    def _propagate(self, box: FlowBox) -> bool:
        """Narrow the bounds in place, through the rows and the arcs' laws. Returns whether anything is left."""
        v = self.columns
        template = self.template
        packed = self.net.nodes.packed
        matrix = template.indptr, template.indices, template.data, template.offset, template.kinds
        pipes = v.gas.flow, v.drop, self.net.pipes.resistance, box.direction[: self.pipe_count], self.exact
        leader, led, factor = ratio_rows_between(self.net.links, *self._ratio_limits(box.direction))
        ratios = v.gas.u[leader], v.gas.u[led], factor
        squares = v.gas.u[packed], v.pressure[packed], v.pressure[packed]
        return shrink_flows(matrix, pipes, ratios, squares, box.lower, box.upper)

    def _implied_directions(self, box: FlowBox) -> Array:
        """By arc: 1 or -1 where the bounds leave one direction alone, and else 0."""
        v = self.columns
        pipes_ahead = (box.lower[v.gas.flow] > _MOVING) | (box.lower[v.drop] > _MOVING)
        pipes_behind = (box.upper[v.gas.flow] < -_MOVING) | (box.upper[v.drop] < -_MOVING)
        ahead = np.append(pipes_ahead, box.lower[v.gas.link_flow] > _MOVING)
        behind = np.append(pipes_behind, box.lower[v.back] > _MOVING)
        implied = np.where(ahead, 1, np.where(behind, -1, 0))
        if self.exact:
            implied[: self.pipe_count] = 0
        return implied

    def _ratio_limits(self, direction: Array) -> tuple[Floats, Floats]:
        """The least and greatest U_end / U_start of each link."""
        links = self.net.links
        with np.errstate(divide="ignore"):
            turned_low = 1 / links.back_high
            turned_high = 1 / links.back_low
        choice = direction[self.pipe_count :] + 1  # backwards, open or forwards
        low = np.choose(choice, [turned_low, np.minimum(turned_low, links.low), links.low])
        high = np.choose(choice, [turned_high, np.maximum(turned_high, links.high), links.high])
        return low, high

    def add(self, builder: Builder, box: FlowBox, weight: Values) -> HullColumns:
        """Write the relaxation of a box, with the cost of its supplies times `weight`."""
        v = self._linear_rows(builder)
        builder.bound(v.own, box.lower, box.upper)
        supply_cost(builder, self.net, v.gas, weight)
        self._add_ratios(builder, v, box)
        for sign in (1, -1):
            self._add_envelope(builder, v, self._envelope(box, sign), sign)
        if self.net.nodes.packed.any():
            self._add_root_pressures(builder, v, box)
            self._add_packed_pipes(builder, v, box)
            self._add_root_ratios(builder, v, box)
        return v

    def _add_ratios(self, builder: Builder, v: HullColumns, box: FlowBox) -> None:
        low, high = self._ratio_limits(box.direction)
        inlet = v.gas.u[self.net.links.start]
        outlet = v.gas.u[self.net.links.end]
        rigid = low == high
        builder.zero("fixed ratio", int(rigid.sum()), [(inlet[rigid], high[rigid]), (outlet[rigid], -1.0)])
        for of, ratio, sign in ((~rigid & np.isfinite(high), high, 1.0), (~rigid & (low > 0), low, -1.0)):
            builder.nonnegative("ratio", int(of.sum()), [(inlet[of], sign * ratio[of]), (outlet[of], -sign)])

    def _envelope(self, box: FlowBox, sign: int) -> _Envelope:
        """The line starts at (corner, height). It touches g², or else is the chord to the end of g's range."""
        own = self.columns
        lowest, highest = np.sort([sign * box.lower[own.gas.flow], sign * box.upper[own.gas.flow]], axis=0)
        way = sign * box.direction[: self.pipe_count]
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.exact:
                corner = lowest
                height = lowest * np.abs(lowest)
                touch = np.maximum(lowest, -_TOUCH * lowest)
                valid = np.isfinite(height)
            else:  # an idle pipe that may point the other way takes any drop
                least_drop = np.minimum(sign * box.lower[own.drop], sign * box.upper[own.drop])
                idle_height = np.minimum(least_drop, 0.0) / self.net.pipes.resistance
                corner = np.where(way > 0, lowest, 0.0)
                height = np.where(way > 0, lowest * lowest, idle_height)
                touch = np.where(way > 0, lowest, np.sqrt(-idle_height))
                may_flow = (way > 0) | ((way == 0) & (highest > _MOVING))
                valid = np.isfinite(height) & may_flow
            curved = valid & (touch < highest)
            chord = np.where(highest > corner, (highest * np.abs(highest) - height) / (highest - corner), 0.0)
            slope = np.where(curved, 2 * touch, chord)
            intercept = np.where(curved, -(touch**2), height - chord * corner)
        return _Envelope(valid, curved, slope, intercept, touch, highest)

    def _add_envelope(self, builder: Builder, v: HullColumns, envelope: _Envelope, sign: int) -> None:
        """The drop lies above the line, and where curved by R·(g - touch)² more once g is beyond `touch`."""
        resistance = self.net.pipes.resistance

        def above_line(of: Indices) -> tuple[list[tuple[Indices, Values]], Floats]:
            slope = resistance[of] * envelope.slope[of]
            intercept = resistance[of] * envelope.intercept[of]
            return [(v.drop[of], sign), (v.gas.flow[of], -sign * slope)], -intercept

        straight = np.flatnonzero(envelope.valid & ~envelope.curved)
        builder.nonnegative("pipe chord", len(straight), *above_line(straight))

        of = np.flatnonzero(envelope.curved)
        touch = envelope.touch[of]
        beyond = builder.variables("flow beyond", len(of), 0.0)
        builder.nonnegative("flow beyond", len(of), [(beyond, 1.0), (v.gas.flow[of], -sign)], touch)
        size = np.clip(resistance[of] * (envelope.highest[of] - touch) ** 2, *_CONE_SIZES)
        terms, offset = above_line(of)
        root = [(beyond, 2 * np.sqrt(size * resistance[of]))]
        builder.cones("pipe hull", len(of), (terms, offset + size), (root, 0.0), (terms, offset - size))

    def _add_root_pressures(self, builder: Builder, v: HullColumns, box: FlowBox) -> None:
        """Line pack is linear in pressures, and the hulls in their squares. So U lies between p² and its chord."""
        packed = self.net.nodes.packed
        builder.squares_below("squared pressure", v.pressure[packed], v.gas.u[packed])
        low = box.lower[self.columns.pressure]
        high = box.upper[self.columns.pressure]
        of = np.flatnonzero(packed & np.isfinite(high))
        chord: list[Term] = [(v.pressure[of], low[of] + high[of]), (v.gas.u[of], -1.0)]
        builder.nonnegative("pressure chord", len(of), chord, -low[of] * high[of])

    def _add_packed_pipes(self, builder: Builder, v: HullColumns, box: FlowBox) -> None:
        """The cone in pressures, for each pipe whose direction is known."""
        pipes = self.net.pipes
        way = box.direction[: self.pipe_count]
        if self.exact:
            least = box.lower[self.columns.gas.flow]
            most = box.upper[self.columns.gas.flow]
            way = np.where(least > 0, 1, np.where(most < 0, -1, 0))
        of = np.flatnonzero(self.net.nodes.packed[pipes.start] & (way != 0))
        inlet = np.where(way > 0, pipes.start, pipes.end)[of]
        outlet = np.where(way > 0, pipes.end, pipes.start)[of]
        pressure_cones(builder, v.pressure[inlet], v.pressure[outlet], v.gas.flow[of], pipes.resistance[of])

    def _add_root_ratios(self, builder: Builder, v: HullColumns, box: FlowBox) -> None:
        """The links' ratio limits once more, in pressures."""
        links = self.net.links
        low, high = self._ratio_limits(box.direction)
        for ratio, sign in ((low, -1.0), (high, 1.0)):
            of = np.flatnonzero(self.net.nodes.packed[links.start] & (ratio > 0) & np.isfinite(ratio))
            inlet = v.pressure[links.start[of]]
            outlet = v.pressure[links.end[of]]
            builder.nonnegative("root ratio", len(of), [(inlet, sign * np.sqrt(ratio[of])), (outlet, -sign)])

    def errors(self, box: FlowBox, x: Floats) -> tuple[Floats, Floats]:
        """How far a point of the box is from a real flow: by arc, and by node for its root pressure."""
        v = self.columns
        forwards_misfit, back_misfit = self._ratio_misfits(x)
        by_link = np.minimum(x[v.back] + forwards_misfit, x[v.gas.link_flow] + back_misfit)
        by_arc = np.append(self._pipe_errors(box, x), by_link)
        by_node = x[v.gas.u] - x[v.pressure] ** 2
        return np.where(box.direction == 0, by_arc, 0.0), np.where(self.net.nodes.packed, by_node, 0.0)

    def _pipe_errors(self, box: FlowBox, x: Floats) -> Floats:
        v = self.columns
        flow = x[v.gas.flow]
        miss = x[v.drop] - self.net.pipes.resistance * flow * np.abs(flow)
        if self.exact:
            can_split = box.upper[v.gas.flow] - box.lower[v.gas.flow] > _MOVING
            return np.where(can_split, np.abs(miss), 0.0)
        lacking_drop = np.maximum(-np.sign(flow) * miss, 0.0)
        return np.minimum(lacking_drop, np.abs(flow))

    def _ratio_misfits(self, x: Floats) -> tuple[Floats, Floats]:
        """By link: how far its pressures lie outside its ratio limits, if it runs forwards and if backwards."""
        links = self.net.links
        inlet = x[self.columns.gas.u[links.start]]
        outlet = x[self.columns.gas.u[links.end]]
        return _outside(inlet, outlet, links.low, links.high), _outside(outlet, inlet, links.back_low, links.back_high)

    def rounded(self, box: FlowBox, x: Floats) -> tuple[Flags, GasFlow]:
        """The arcs to point backwards, and the point as a flow whose pipes keep the case's signs."""
        v = self.columns
        count = self.pipe_count
        flow = GasFlow.read(v.gas, x)
        carried = np.append(flow.flow, flow.link_flow - x[v.back])
        forwards_misfit, back_misfit = self._ratio_misfits(x)
        by_pressures = np.append(x[v.drop], back_misfit - forwards_misfit)  # the way that an idle arc leans
        leaning = np.where(np.abs(carried) > _MOVING, carried, by_pressures)
        backwards = self.net.choices & (np.where(box.direction == 0, leaning, box.direction) < 0)
        if self.exact:
            backwards[:count] = False
        link_flow = np.where(backwards[count:], -carried[count:], carried[count:])
        u = np.where(self.net.nodes.packed, x[v.pressure] ** 2, flow.u)
        return backwards, flow._replace(link_flow=link_flow, u=u)


def _outside(inlet: Floats, outlet: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(np.maximum(low * inlet - outlet, outlet - np.minimum(high, _HUGE_RATIO) * inlet), 0.0)

"""The convex relaxation of a market's optimality conditions over a box."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.builder import Builder, summed
from oefcore.conic.optimality import Pairs, Products, add_conditions
from oefcore.conic.program import NONNEGATIVE, ConeProgram
from oefcore.formulations.box_kernels import envelope_rows, shrink_box
from oefcore.formulations.gas.equations import GasColumns, add_gas, pressure_arcs
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.kkt.steady import add_optimality, pairs_of, products_of
from oefcore.formulations.kkt.turning import free_to_turn

_NONE, _NOTHING = np.empty(0, np.int32), np.empty(0)


class Box(NamedTuple):
    lower: Floats
    upper: Floats
    needed: Flags  # the pipes, then the ratio rows, whose pressure limits can bind in the box


class Relaxation(ABC):
    """Its objective is the relaxed payment, in money."""

    net: GasNetwork
    template: ConeProgram
    gas: GasColumns
    price: Indices  # by node
    bill: Indices  # price·burn of each trade
    payment: Indices  # their sum
    products: Products
    pairs: Pairs
    dual_rows: Indices = _NONE  # those of the dual problem, where they stand apart from the rest
    turning: Indices = _NONE  # the pairs whose dual holds a two-way pipe idle
    _pressures: tuple[Any, Any] = (_NONE, _NONE, _NOTHING, _NOTHING, _NONE, _NONE), (_NOTHING, _NOTHING, _NONE, _NONE)

    def box(self, lower: Floats, upper: Floats) -> Box | None:
        """The bounds with all that follows from them, or None if no optimal clearing lies within."""
        lower, upper, template = lower.copy(), upper.copy(), self.template
        if (lower > upper).any():
            return None
        matrix = template.indptr, template.indices, template.data, template.offset, template.kinds
        anything_left, needed = shrink_box(matrix, self.products[:], self.pairs[:], *self._pressures, lower, upper)
        return Box(lower, upper, needed) if anything_left else None

    def whole_box(self) -> Box | None:
        return self.box(self.template.lower, self.template.upper)

    def untouched_box(self) -> Box:
        return Box(self.template.lower, self.template.upper, np.ones(len(self._pressures[0][0]), bool))

    def _enveloped(self, program: ConeProgram, box: Box, wanted: Flags, pipes: Any = (_NONE,) * 4) -> ConeProgram:
        envelopes = envelope_rows(self.products[:], wanted, self.pairs[:], pipes, box.lower, box.upper)
        return replace(program, lower=box.lower, upper=box.upper).with_rows("envelopes", NONNEGATIVE, *envelopes)

    @abstractmethod
    def program(self, box: Box) -> ConeProgram: ...

    @abstractmethod
    def product_errors(self, box: Box, x: Floats) -> tuple[Indices, Floats]:
        """The columns whose ranges can be split, and the scaled money by which each one's products are off."""

    @abstractmethod
    def blurring(self, x: Floats, width: Floats, most: int) -> Indices:
        """Beside the prices paid, the columns whose ranges blur the payment most."""


class DerivedRelaxation(Relaxation):
    """From the market's primal program alone, so it holds for any market: with stores, line pack or later elements."""

    def __init__(self, net: GasNetwork) -> None:
        own, builder, units = Builder(), Builder(), net.units
        self.net, self.gas = net, add_gas(own, net, 1.0)
        conditions = add_conditions(builder, own.finish(), self.gas.burn)
        self.price, self.payment, self.pairs = conditions.duals[self.gas.balance], conditions.value, conditions.pairs
        self.dual_rows = conditions.dual_rows
        self.bill = builder.variables("bill", len(units.row))
        builder.bound(self.price[units.node], net.price_floor, net.price_cap)
        builder.zero("payment", 1, [summed(self.bill, 1.0), (self.payment, -1.0)])
        builder.cost(self.payment, net.money)
        bills = self.bill, self.price[units.node], self.gas.burn
        self.products = Products(*map(np.concatenate, zip(bills, conditions.squares, strict=True)))
        self.template = builder.finish()

    def program(self, box: Box) -> ConeProgram:
        return self._enveloped(self.template, box, np.ones(len(self.products.result), bool))

    def product_errors(self, box: Box, x: Floats) -> tuple[Indices, Floats]:
        result, left, right = self.products
        width, slopes = box.upper - box.lower, self.net.sources.slope
        weight = np.append(np.ones(len(self.bill)), slopes[slopes > 0])
        by_price = width[left] * (np.abs(x[right]) + 1e-3) >= width[right] * np.abs(x[left])
        return np.where(by_price, left, right), weight * np.abs(x[result] - x[left] * x[right])

    def blurring(self, x: Floats, width: Floats, most: int) -> Indices:
        return self.products.right


class SteadyRelaxation(Relaxation):
    """Written by hand for one steady period, where naming μ·f and μ·f² gives far tighter nodes."""

    def __init__(self, net: GasNetwork) -> None:
        builder = Builder()
        v, self._rows = add_optimality(builder, net)
        builder.cost(v.payment, net.money)
        self.net, self.columns, self.template = net, v, builder.finish()
        self.gas, self.price, self.bill, self.payment = v.gas, v.price, v.bill, v.payment
        self.products, self.pairs = products_of(net, v), pairs_of(v)
        self.turning = np.flatnonzero(np.isin(self.pairs.dual, v.flow_duals.at_lower[net.pipes.two_way]))
        self._row_of_entry = np.repeat(np.arange(len(self.template.offset)), np.diff(self.template.indptr))
        # A ratio row has no resistance, so any column may stand for its squared flow.
        resistance = np.append(net.pipes.resistance, np.zeros(len(v.ratio_slack)))
        arcs = *pressure_arcs(net), resistance, np.append(v.flow_squared, v.ratio_slack), np.append(v.mu, v.ratio_dual)
        self._pressures = arcs, (net.nodes.u_min, net.nodes.u_max, v.pressure_duals.at_lower, v.pressure_duals.at_upper)

    def box(self, lower: Floats, upper: Floats) -> Box | None:
        while (box := super().box(lower, upper)) and len(self.turning):
            # The market would turn such a pipe rather than let it split two prices.
            duals = self.columns.flow_duals.at_lower[free_to_turn(self.net, box.upper[self.gas.flow])]
            if not box.upper[duals].any():
                break
            lower, upper = box.lower, box.upper
            upper[duals] = 0.0
        return box

    def program(self, box: Box) -> ConeProgram:
        v, template, rows = self.columns, self.template, self._rows
        pipe_needed, ratio_needed = box.needed[: len(v.mu)], box.needed[len(v.mu) :]
        kept = np.ones(len(template.offset))
        kept[rows.drops] = kept[rows.cones] = kept[rows.cones + 1] = kept[rows.cones + 2] = pipe_needed
        kept[rows.ratios] = ratio_needed
        priced = box.upper[v.mu] > 0
        wanted = np.concatenate([np.ones(len(v.bill) + len(v.sloped), bool), priced, priced])
        program = replace(template, data=template.data * kept[self._row_of_entry], offset=template.offset * kept)
        program = self._enveloped(program, box, wanted, (v.gas.flow, v.mu, v.mu_flow, v.mu_flow_squared))
        # The rows imply what the box says of these, and each bound is one more row for the solver.
        implied = np.concatenate([self.products.result[wanted], v.mu_flow_squared, v.spare, v.ratio_slack])
        implied = implied[(box.lower[implied] < box.upper[implied])]
        return program.with_bounds(implied, template.lower[implied], template.upper[implied])

    def product_errors(self, box: Box, x: Floats) -> tuple[Indices, Floats]:
        v, net = self.columns, self.net
        flow, mu, z = x[v.gas.flow], x[v.mu], x[v.mu_flow]
        friction = 2 * flow * np.abs(z - mu * flow) + np.abs(x[v.mu_flow_squared] - z * flow)
        friction += mu * np.abs(x[v.flow_squared] - flow**2)
        rising = net.sources.slope[net.sources.slope > 0] * np.abs(x[v.supply_squared] - x[v.sloped] ** 2)
        return np.append(v.gas.flow, v.sloped), np.append(net.pipes.resistance * friction, rising)

    def blurring(self, x: Floats, width: Floats, most: int) -> Indices:
        v = self.columns
        blur = self.net.pipes.resistance * x[v.mu] * width[v.gas.flow]
        pipes = np.argsort(-blur, kind="stable")[: min(most, np.count_nonzero(blur > 1e-6))]
        return np.concatenate([v.gas.flow[pipes], v.mu[pipes], v.sloped])


def relaxation_of(net: GasNetwork) -> Relaxation:
    return SteadyRelaxation(net) if net.is_steady else DerivedRelaxation(net)

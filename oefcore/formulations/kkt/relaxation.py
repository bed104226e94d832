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

_NONE = np.empty(0, np.int32)
_NOTHING = np.empty(0)
_LEAST_BURN = 1e-3  # so that a price's range still counts where nothing is burnt
_LEAST_BLUR = 1e-6  # scaled money


class Box(NamedTuple):
    """Bounds on all of a relaxation's variables."""

    lower: Floats
    upper: Floats
    needed: Flags  # the pipes, then the ratio rows, whose pressure limits can bind in the box


class Relaxation(ABC):
    """One market's optimality conditions, made convex for any box. Its objective is the relaxed payment, in money."""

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
    # What `shrink_box` needs to tell which pressure limits can bind. They stay empty where it cannot tell.
    _arcs: tuple[Any, ...] = (_NONE, _NONE, _NOTHING, _NOTHING, _NONE, _NONE)
    _nodes: tuple[Any, ...] = (_NOTHING, _NOTHING, _NONE, _NONE)

    def box(self, lower: Floats, upper: Floats) -> Box | None:
        """The bounds with all that follows from them, or None if no optimal clearing lies within."""
        template = self.template
        lower, upper = lower.copy(), upper.copy()
        if (lower > upper).any():
            return None
        matrix = template.indptr, template.indices, template.data, template.offset, template.kinds
        anything_left, needed = shrink_box(
            matrix, self.products[:], self.pairs[:], self._arcs, self._nodes, lower, upper
        )
        return Box(lower, upper, needed) if anything_left else None

    def whole_box(self) -> Box | None:
        return self.box(self.template.lower, self.template.upper)

    def untouched_box(self) -> Box:
        """The variables' own bounds, without propagation."""
        return Box(self.template.lower, self.template.upper, np.ones(len(self._arcs[0]), bool))

    def _enveloped(self, program: ConeProgram, box: Box, wanted: Flags, pipes: Any = (_NONE,) * 4) -> ConeProgram:
        """The program within the box, with the envelopes of the `wanted` products and of all pairs."""
        envelopes = envelope_rows(self.products[:], wanted, self.pairs[:], pipes, box.lower, box.upper)
        return replace(program, lower=box.lower, upper=box.upper).with_rows("envelopes", NONNEGATIVE, *envelopes)

    @abstractmethod
    def program(self, box: Box) -> ConeProgram:
        """The relaxation within a box."""

    @abstractmethod
    def product_errors(self, box: Box, x: Floats) -> tuple[Indices, Floats]:
        """The columns whose ranges can be split, and the scaled money by which each one's products are off."""

    @abstractmethod
    def blurring(self, x: Floats, width: Floats, most: int) -> Indices:
        """Beside the prices paid, the columns whose ranges blur the payment most."""


class DerivedRelaxation(Relaxation):
    """From the market's primal program alone, so it holds for any market: with stores, line pack or later elements."""

    def __init__(self, net: GasNetwork) -> None:
        self.net = net
        primal = Builder()
        self.gas = add_gas(primal, net, 1.0)
        builder = Builder()
        conditions = add_conditions(builder, primal.finish(), self.gas.burn)
        self.price = conditions.duals[self.gas.balance]
        self.payment = conditions.value
        self.pairs = conditions.pairs
        self.dual_rows = conditions.dual_rows
        self.bill = builder.variables("bill", len(net.units.row))
        prices_paid = self.price[net.units.node]
        builder.bound(prices_paid, net.price_floor, net.price_cap)
        builder.zero("payment", 1, [summed(self.bill, 1.0), (self.payment, -1.0)])
        builder.cost(self.payment, net.money)
        bills = Products(self.bill, prices_paid, self.gas.burn)
        self.products = Products(*map(np.concatenate, zip(bills, conditions.squares, strict=True)))
        self.template = builder.finish()

    def program(self, box: Box) -> ConeProgram:
        return self._enveloped(self.template, box, np.ones(len(self.products.result), bool))

    def product_errors(self, box: Box, x: Floats) -> tuple[Indices, Floats]:
        result, left, right = self.products
        width = box.upper - box.lower
        slopes = self.net.sources.slope
        weight = np.append(np.ones(len(self.bill)), slopes[slopes > 0])
        by_price = width[left] * (np.abs(x[right]) + _LEAST_BURN) >= width[right] * np.abs(x[left])
        return np.where(by_price, left, right), weight * np.abs(x[result] - x[left] * x[right])

    def blurring(self, x: Floats, width: Floats, most: int) -> Indices:
        return self.products.right


class SteadyRelaxation(Relaxation):
    """Written by hand for one steady period, where naming μ·f and μ·f² gives far tighter nodes."""

    def __init__(self, net: GasNetwork) -> None:
        builder = Builder()
        v, self._rows = add_optimality(builder, net)
        builder.cost(v.payment, net.money)
        self.net = net
        self.columns = v
        self.template = builder.finish()
        self.gas = v.gas
        self.price = v.price
        self.bill = v.bill
        self.payment = v.payment
        self.products = products_of(net, v)
        self.pairs = pairs_of(v)
        self.turning = np.flatnonzero(np.isin(self.pairs.dual, v.flow_duals.at_lower[net.pipes.two_way]))
        self._row_of_entry = np.repeat(np.arange(len(self.template.offset)), np.diff(self.template.indptr))
        # A ratio row has no resistance, so any column may stand for its squared flow.
        resistance = np.append(net.pipes.resistance, np.zeros(len(v.ratio_slack)))
        flow_squared = np.append(v.flow_squared, v.ratio_slack)
        self._arcs = *pressure_arcs(net), resistance, flow_squared, np.append(v.mu, v.ratio_dual)
        self._nodes = net.nodes.u_min, net.nodes.u_max, v.pressure_duals.at_lower, v.pressure_duals.at_upper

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
        v = self.columns
        template = self.template
        priced = box.upper[v.mu] > 0  # the pipes whose products count
        wanted = np.concatenate([np.ones(len(v.bill) + len(v.sloped), bool), priced, priced])
        pipes = v.gas.flow, v.mu, v.mu_flow, v.mu_flow_squared
        program = self._enveloped(self._without_idle_rows(box), box, wanted, pipes)
        # The rows imply what the box says of these, and each bound is one more row for the solver.
        implied = np.concatenate([self.products.result[wanted], v.mu_flow_squared, v.spare, v.ratio_slack])
        implied = implied[(box.lower[implied] < box.upper[implied])]
        return program.with_bounds(implied, template.lower[implied], template.upper[implied])

    def _without_idle_rows(self, box: Box) -> ConeProgram:
        """The template, with zeros in the pressure rows that cannot bind in the box."""
        template = self.template
        rows = self._rows
        pipe_count = len(self.columns.mu)
        kept = np.ones(len(template.offset))
        for of_pipes in (rows.drops, rows.cones, rows.cones + 1, rows.cones + 2):
            kept[of_pipes] = box.needed[:pipe_count]
        kept[rows.ratios] = box.needed[pipe_count:]
        return replace(template, data=template.data * kept[self._row_of_entry], offset=template.offset * kept)

    def product_errors(self, box: Box, x: Floats) -> tuple[Indices, Floats]:
        v = self.columns
        net = self.net
        flow = x[v.gas.flow]
        mu = x[v.mu]
        z = x[v.mu_flow]
        friction = 2 * flow * np.abs(z - mu * flow) + np.abs(x[v.mu_flow_squared] - z * flow)
        friction += mu * np.abs(x[v.flow_squared] - flow**2)
        rising = net.sources.slope[net.sources.slope > 0] * np.abs(x[v.supply_squared] - x[v.sloped] ** 2)
        return np.append(v.gas.flow, v.sloped), np.append(net.pipes.resistance * friction, rising)

    def blurring(self, x: Floats, width: Floats, most: int) -> Indices:
        v = self.columns
        blur = self.net.pipes.resistance * x[v.mu] * width[v.gas.flow]
        pipes = np.argsort(-blur, kind="stable")[: min(most, np.count_nonzero(blur > _LEAST_BLUR))]
        return np.concatenate([v.gas.flow[pipes], v.mu[pipes], v.sloped])


def relaxation_of(net: GasNetwork) -> Relaxation:
    return SteadyRelaxation(net) if net.is_steady else DerivedRelaxation(net)

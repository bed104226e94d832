"""A steady gas market's optimality conditions, written by hand: primal rows, dual rows and strong duality.

They say what conic/optimality.py derives, with the pipes' duals named so that their products can be bounded.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder, Term, summed
from oefcore.conic.optimality import Pairs, Products
from oefcore.formulations.gas.equations import GasColumns, gas_variables, node_balance, pressure_drop, ratio_rows
from oefcore.formulations.gas.network import GasNetwork


class BoundDuals(NamedTuple):
    """The duals of a group of variables' lower and upper bounds."""

    primal: Indices
    lower: Floats
    upper: Floats
    at_lower: Indices
    at_upper: Indices

    def gradient(self) -> list[Term]:
        return [(self.at_lower, -1.0), (self.at_upper, 1.0)]

    def rent(self) -> list[Term]:
        """The terms of at_upper·upper - at_lower·lower."""
        lower, upper = (np.where(np.isfinite(limit), limit, 0.0) for limit in (self.lower, self.upper))
        return [summed(self.at_lower, -lower), summed(self.at_upper, upper)]


@dataclass(frozen=True, eq=False)
class MarketColumns:
    """Where a market's primal and dual variables stand. docs/model.md gives their symbols."""

    gas: GasColumns
    flow_squared: Indices
    spare: Indices  # the pressure drop that a pipe's flow does not explain
    ratio_slack: Indices
    sloped: Indices  # the supplies whose price rises
    supply_squared: Indices
    price: Indices
    mu: Indices
    mu_flow: Indices
    mu_flow_squared: Indices
    ratio_dual: Indices
    supply_duals: BoundDuals
    flow_duals: BoundDuals
    link_duals: BoundDuals
    pressure_duals: BoundDuals
    bill: Indices  # price·burn of each unit
    payment: Indices  # their sum


class PressureRows(NamedTuple):
    """The rows that a box can leave out, where their pressure limits cannot bind."""

    drops: Indices
    cones: Indices
    ratios: Indices


def add_optimality(builder: Builder, net: GasNetwork) -> tuple[MarketColumns, PressureRows]:
    v = _variables(builder, net)
    rows = primal_rows(builder, net, v)
    dual_rows(builder, net, v)
    strong_duality(builder, net, v)
    return v, rows


def _variables(builder: Builder, net: GasNetwork) -> MarketColumns:
    gas = gas_variables(builder, net)
    pipes = len(gas.flow)
    ratios = len(ratio_rows(net)[0])
    sloped = gas.supply[net.sources.slope > 0]
    price = builder.variables("price", net.node_count)
    builder.bound(price[net.units.node], net.price_floor, net.price_cap)

    def positive(name: str, count: int) -> Indices:
        return builder.variables(name, count, 0.0)

    def duals(primal: Indices, lower: Floats, upper: Floats) -> BoundDuals:
        at = [
            builder.variables("bound dual", len(primal), 0.0, np.where(np.isfinite(limit), np.inf, 0.0))
            for limit in (lower, upper)
        ]
        return BoundDuals(primal, lower, upper, *at)

    return MarketColumns(
        gas=gas,
        flow_squared=positive("flow squared", pipes),
        spare=positive("spare", pipes),
        ratio_slack=positive("ratio slack", ratios),
        sloped=sloped,
        supply_squared=positive("supply squared", len(sloped)),
        price=price,
        mu=positive("mu", pipes),
        mu_flow=positive("mu flow", pipes),
        mu_flow_squared=positive("mu flow squared", pipes),
        ratio_dual=positive("ratio dual", ratios),
        supply_duals=duals(gas.supply, net.sources.lower, net.sources.upper),
        flow_duals=duals(gas.flow, np.zeros(pipes), net.pipes.capacity),
        link_duals=duals(gas.link_flow, net.links.flow_min, net.links.flow_max),
        pressure_duals=duals(gas.u, net.nodes.u_min, net.nodes.u_max),
        bill=builder.variables("bill", len(gas.burn)),
        payment=builder.variables("payment", 1),
    )


def primal_rows(builder: Builder, net: GasNetwork, v: MarketColumns) -> PressureRows:
    node_balance(builder, net, v.gas)
    leader, led, factor = ratio_rows(net)
    drop = [*pressure_drop(net, v.gas), (v.flow_squared, -net.pipes.resistance), (v.spare, -1.0)]
    builder.squares_below("supply squared", v.sloped, v.supply_squared)
    return PressureRows(
        builder.zero("pressure drop", len(v.spare), drop),
        builder.squares_below("flow squared", v.gas.flow, v.flow_squared, 0.5),
        builder.zero("ratio", len(led), [(v.gas.u[leader], factor), (v.gas.u[led], -1.0), (v.ratio_slack, -1.0)]),
    )


def dual_rows(builder: Builder, net: GasNetwork, v: MarketColumns) -> None:
    """Stationarity by each supply, pipe flow, link flow and pressure, and the dual cone z² ≤ μ·t."""
    sources, pipes, links = net.sources, net.pipes, net.links
    price = v.price
    leader, led, factor = ratio_rows(net)
    well: list[Term] = [
        (price[sources.node], -sources.weight),
        (v.gas.supply, sources.slope),
        *v.supply_duals.gradient(),
    ]
    builder.zero("well dual", len(sources.node), well, sources.price)
    pipe: list[Term] = [(price[pipes.start], 1.0), (price[pipes.end], -1.0), (v.mu_flow, 2 * pipes.resistance)]
    builder.zero("pipe dual", len(pipes.row), [*pipe, *v.flow_duals.gradient()])
    link: list[Term] = [(price[links.start], 1.0), (price[links.end], -links.gain), *v.link_duals.gradient()]
    builder.zero("link dual", len(links.row), link)
    node: list[Term] = [
        (pipes.start, v.mu, -1.0),
        (pipes.end, v.mu, 1.0),
        (leader, v.ratio_dual, -factor),
        (led, v.ratio_dual, 1.0),
    ]
    builder.zero("pressure dual", net.node_count, [*node, *v.pressure_duals.gradient()])
    total = [(v.mu, 1.0), (v.mu_flow_squared, 1.0)]
    difference = [(v.mu, 1.0), (v.mu_flow_squared, -1.0)]
    builder.cones("pipe dual cone", len(v.mu), (total, 0.0), ([(v.mu_flow, 2.0)], 0.0), (difference, 0.0))


def strong_duality(builder: Builder, net: GasNetwork, v: MarketColumns) -> None:
    """Split in two, which is tighter: the flows' part gives the payment, the pressures' part the friction rent."""
    slope = net.sources.slope
    resistance = net.pipes.resistance
    payment = [
        summed(v.gas.supply, net.sources.price),
        summed(v.supply_squared, slope[slope > 0]),
        summed(v.price, -net.nodes.demand),
        summed(v.mu_flow_squared, 2 * resistance),
        *v.supply_duals.rent(),
        *v.flow_duals.rent(),
        *v.link_duals.rent(),
    ]
    builder.zero("strong duality", 1, [*payment, (v.payment, -1.0)])
    builder.zero("friction rent", 1, [*v.pressure_duals.rent(), summed(v.mu_flow_squared, -resistance)])
    builder.zero("payment", 1, [summed(v.bill, 1.0), (v.payment, -1.0)])


def products_of(net: GasNetwork, v: MarketColumns) -> Products:
    """The units' bills come first. With these exact, the dual cone and its envelope row make t = μ·f² exact too."""
    flow = v.gas.flow
    groups = [
        (v.bill, v.price[net.units.node], v.gas.burn),
        (v.supply_squared, v.sloped, v.sloped),
        (v.flow_squared, flow, flow),
        (v.mu_flow, v.mu, flow),
    ]
    return Products(*map(np.concatenate, zip(*groups, strict=True)))


def pairs_of(v: MarketColumns) -> Pairs:
    """Each slack and each finite bound, with its dual."""
    groups = [
        (slack, np.ones(len(slack)), np.zeros(len(slack)), dual)
        for slack, dual in ((v.spare, v.mu), (v.ratio_slack, v.ratio_dual))
    ]
    for duals in (v.supply_duals, v.flow_duals, v.link_duals, v.pressure_duals):
        for sign, limit, dual in ((1.0, duals.lower, duals.at_lower), (-1.0, duals.upper, duals.at_upper)):
            finite = np.isfinite(limit)
            groups.append((duals.primal[finite], np.full(finite.sum(), sign), limit[finite], dual[finite]))
    return Pairs(*map(np.concatenate, zip(*groups, strict=True)))

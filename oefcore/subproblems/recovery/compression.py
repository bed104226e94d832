"""Where pressure costs nothing, a flow may run through compressors that lower it. This picks one that does so least."""

import numpy as np

from oefcore.arrays import Flags
from oefcore.conic.builder import Builder, summed
from oefcore.conic.nonlinear import Squares
from oefcore.elements import LINK_TABLES
from oefcore.formulations.gas.equations import (
    GasColumns,
    GasFlow,
    add_exact_gas,
    gas_variables,
    pressure_drop,
    ratio_limits,
)
from oefcore.formulations.gas.network import GasNetwork
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver

_RUNNING = 1e-6
_LOWERED = 1e-7  # in squared pressure
_SAME_COST = 1e-9
_MOST_PIPES = 400  # over all periods; among more, the search for another flow takes seconds and seldom ends


def lowering(net: GasNetwork, flow: GasFlow) -> Flags:
    """By link: a running compressor whose outlet is below its inlet."""
    return _running(net, flow) & (flow.u[net.links.end] < flow.u[net.links.start] - _LOWERED)


def liftable(net: GasNetwork, flow: GasFlow) -> Flags:
    return lowering(net, flow) & (net.links.high >= 1)


def _running(net: GasNetwork, flow: GasFlow) -> Flags:
    return (net.links.table == LINK_TABLES.index("compressors")) & (flow.link_flow > _RUNNING)


def lift_ratios(net: GasNetwork, flow: GasFlow, solver: Solver, exact: bool) -> GasFlow:
    """First with the same flows, and then, if the flow is `exact`, with any others that cost no more."""
    steps = [_with_same_flows] * (not net.nodes.packed.any()) + [_with_same_cost] * (
        exact and len(flow.flow) <= _MOST_PIPES
    )
    for step in steps:
        if liftable(net, flow).any() and not solver.clock.stopped:
            builder = Builder()
            charge_for_lowering(builder, net, v := step(builder, net, flow), flow, 1.0)
            solution = solver(builder.finish(), Accuracy.PRICES)
            if solution.usable and solution.violation < 1e-8:
                lifted = GasFlow.read(v, solution.x)
                flow = (
                    lifted
                    if lowering(net, lifted).sum() < lowering(net, flow).sum() or step is _with_same_flows
                    else flow
                )
    return flow


def charge_for_lowering(builder: Builder, net: GasNetwork, v: GasColumns, flow: GasFlow, price: float) -> None:
    of = np.flatnonzero(_running(net, flow) & (net.links.low < 1))
    builder.cost(short := builder.variables("lowering", len(of), 0.0), price)
    rise = [(v.u[net.links.end[of]], 1.0), (v.u[net.links.start[of]], -1.0), (short, 1.0)]
    builder.nonnegative("lowering", len(of), rise)


def _with_same_flows(builder: Builder, net: GasNetwork, flow: GasFlow) -> GasColumns:
    v = gas_variables(builder, net)
    for columns, values in zip(v.groups(), flow, strict=True):
        if columns is not v.u:
            builder.bound(columns, values, values)
    builder.zero("same drop", len(v.flow), pressure_drop(net, v), flow.u[net.pipes.end] - flow.u[net.pipes.start])
    ratio_limits(builder, net, v)
    return v


def _with_same_cost(builder: Builder, net: GasNetwork, flow: GasFlow) -> GasColumns:
    v, sources = add_exact_gas(builder, net, 0.0, flow), net.sources
    builder.bound(v.burn, flow.burn, flow.burn)
    cost = float((sources.price + sources.slope * flow.supply / 2) @ flow.supply)
    row = builder.nonnegative("same cost", 1, [summed(v.supply, -sources.price)], cost + _SAME_COST * (1 + abs(cost)))
    sloped = np.flatnonzero(sources.slope)
    builder.smooth(Squares(np.repeat(row, len(sloped)), v.supply[None, sloped], -sources.slope[sloped] / 2))
    return v

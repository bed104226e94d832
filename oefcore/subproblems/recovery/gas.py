"""From a market's cone flows to flows that satisfy the Weymouth equality, at the same burn."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags
from oefcore.clock import StoppedError
from oefcore.conic.builder import Builder
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_exact_gas, add_gas, add_network, pressure_drop
from oefcore.formulations.gas.network import GasNetwork
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.subproblems.recovery.compression import charge_for_lowering

EXACT = 1e-8  # in squared pressure, over the square of the market's highest limit


_TIE_BREAK = 1e-4  # in scaled prices: it picks among equally cheap flows


class Delivery(NamedTuple):
    """A flow, and the directions in which it is stated."""

    net: GasNetwork
    flow: GasFlow

    @property
    def is_exact(self) -> bool:
        return self.flow.gap(self.net) < EXACT

    def as_drawn(self) -> GasFlow:
        """With each arc's flow signed as in the case."""
        flow = self.flow
        return flow._replace(flow=flow.flow * self.net.pipes.sign, link_flow=flow.link_flow * self.net.links.sign)


def recover_gas(net: GasNetwork, start: GasFlow, solver: Solver) -> Delivery:
    """An exact flow at the same burn, or else the cone flow that throttles least."""

    def same_burn(builder: Builder, v: GasColumns) -> None:
        builder.bound(v.burn, start.burn, start.burn)

    if net.pipes.pooled.any():  # a window hands on its pressures, which must be those whose gas was paid for
        return Delivery(net, start)
    if net.nodes.packed.any():  # in pressures the law has no tangent to charge for
        builder = Builder()
        same_burn(builder, v := add_exact_gas(builder, net, 1.0, start))
        charge_for_lowering(builder, net, v, start, _TIE_BREAK)
        with suppress(StoppedError):
            if start.gap(net) >= EXACT and (solution := solver(builder.finish())).usable:
                return Delivery(net, GasFlow.read(v, solution.x))
        return Delivery(net, start)
    if (tight := Delivery(net, _tighten_cones(net, start, solver))).is_exact:
        return tight
    turned = Delivery(net, follow_flow_law(net, tight.flow, solver, np.ones(len(start.flow), bool), same_burn))
    return turned if turned.is_exact else tight


def _tighten_cones(net: GasNetwork, start: GasFlow, solver: Solver) -> GasFlow:
    """Charge for each pipe's drop above the tangent of R f², ever more dearly."""
    builder = Builder()
    v = add_gas(builder, net, 1.0)
    builder.bound(v.burn, start.burn, start.burn)
    program, pipes = builder.finish(), net.pipes
    best = point = start
    weight = 0.01
    while best.gap(net) >= EXACT and weight < 1e4:
        cost = program.cost.copy()
        np.add.at(cost, v.u[pipes.start], weight)
        np.add.at(cost, v.u[pipes.end], -weight)
        cost[v.flow] -= 2 * weight * pipes.resistance * point.flow
        solution = solver(replace(program, cost=cost), Accuracy.PRICES)
        if solution.usable and solution.violation < 1e-7:
            point = GasFlow.read(v, solution.x)
            # Throttling a hair less is not worth a dearer flow.
            if point.gap(net) < EXACT or np.abs(point.errors(net)).sum() < 0.99 * np.abs(best.errors(net)).sum():
                best = point
        weight *= 3 if best is point else 10
    return best


def follow_flow_law(
    net: GasNetwork,
    start: GasFlow,
    solver: Solver,
    may_reverse: Flags,
    set_burn: Callable[[Builder, GasColumns], None],
) -> GasFlow:
    """Linearise f·|f| again and again, with a 1-norm penalty on missing it and ever shorter steps."""
    best = point = start
    pipes, count = net.pipes, len(net.pipes.row)
    anchor = start.flow
    penalty, damping, least, stalls = 10.0, 0.01, np.inf, 0
    for _ in range(60):
        builder = Builder()
        v = add_network(builder, net, 1.0)
        builder.bound(v.flow[may_reverse], -pipes.flow_max[may_reverse], pipes.flow_max[may_reverse])
        set_burn(builder, v)
        miss = builder.variables("miss", 2 * count, 0.0)
        builder.cost(miss, penalty)
        stiffness = damping * (pipes.resistance + 0.01)
        builder.cost(v.flow, -stiffness * point.flow, stiffness)
        slope = pipes.resistance * np.abs(anchor)
        terms = [*pressure_drop(net, v), (v.flow, -2 * slope), (miss[:count], 1.0), (miss[count:], -1.0)]
        builder.zero("weymouth", count, terms, slope * anchor)
        solution = solver(builder.finish(), Accuracy.PRICES)
        if not solution.usable or solution.violation > 1e-7:
            break
        point = GasFlow.read(v, solution.x)
        gap = point.gap(net)
        stalls = 0 if gap < 0.9 * least else stalls + 1
        if gap < least:
            best, least = point, gap
        if gap < EXACT or stalls > 12 or solver.clock.stopped:
            break
        # The tangent at a still pipe is flat, so a drop that it cannot explain would never set it flowing.
        drop = point.u[pipes.start] - point.u[pipes.end]
        driven = np.sign(drop) * np.sqrt(np.abs(drop) / pipes.resistance)
        still = (np.abs(solution.x[miss[:count]] - solution.x[miss[count:]]) > EXACT) & (
            np.abs(point.flow) < np.abs(driven) / 10
        )
        anchor = np.where(still, driven, point.flow)
        damping = min(2 * damping, 1e4)
        if solution.x[miss].sum() > max(gap / 2, EXACT):
            penalty = min(3 * penalty, 1e5)
    return best

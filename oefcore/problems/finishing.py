"""The steps that every problem ends with: prices, limit prices and the gas flow to report."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oefcore.errors import listing
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.limits import gas_stakes, power_stakes
from oefcore.problems.job import Job
from oefcore.results.outcome import GridOutcome, MarketOutcome
from oefcore.subproblems.clearing import Clearing
from oefcore.subproblems.dispatch import Dispatch
from oefcore.subproblems.prices import bus_prices, face_of, limit_prices
from oefcore.subproblems.recovery.compression import lift_ratios
from oefcore.subproblems.recovery.gas import Delivery, recover_gas

_WORTH_THREADS = 200  # buses and gas nodes, over all periods
_NEAR = 1e-6  # in scaled prices
# Prices come from a slightly smaller burn, so one that has risen to the cap along a curve reads a little below it.
_NEAR_ON_A_CURVE = 1e-3


def priced_grid(job: Job, dispatch: Dispatch, gas: GasNetwork | None = None) -> GridOutcome:
    """With the limits of `gas` too, if the dispatch is a joint one of that network."""
    program = dispatch.program
    x = dispatch.solution.x
    # The penalty on leaving fixed prices is a device, and no way to serve one more MW.
    if len(penalties := program.columns("penalty")):
        program = program.with_bounds(penalties, x[penalties], x[penalties])
    face = face_of(program, dispatch.solution)
    stakes = [*power_stakes(program, job.grid, dispatch.power, x)]
    if gas and gas.node_count:
        stakes += gas_stakes(program, job.system, gas, dispatch.joint_gas, x)
    prices = bus_prices(face, job.grid, dispatch.power, dispatch.injections)
    return GridOutcome(job.grid, dispatch, prices, limit_prices(face, stakes), face)


def priced_market(job: Job, clearing: Clearing, delivery: Delivery | None = None) -> MarketOutcome:
    """Without a `delivery`, with an exact flow if one is easily found."""
    net = clearing.market.net
    flow = clearing.flow
    delivered, prices, limits = all_of(
        job,
        lambda: tidied(job, delivery or recover_gas(net, flow, job.solver)),
        lambda: clearing.node_prices,
        lambda: clearing.limits(job.system),
    )
    return MarketOutcome(net, prices, flow, delivered, limits)


def tidied(job: Job, delivery: Delivery) -> Delivery:
    """An equally cheap flow whose compressors lower the pressure least."""
    return delivery._replace(flow=lift_ratios(delivery.net, delivery.flow, job.solver, delivery.is_exact))


def is_worth_threads(job: Job) -> bool:
    """On a smaller system they would only wait for the interpreter lock."""
    return job.grid.bus_count + job.net.node_count >= _WORTH_THREADS


def all_of(job: Job, *tasks: Callable[[], Any]) -> list[Any]:
    return job.clock.together(*tasks) if is_worth_threads(job) else [task() for task in tasks]


def price_limits_met(job: Job, clearings: Sequence[Clearing], verb: str) -> list[str]:
    """A remark for the price cap, and one for the floor, where a unit's price has reached it."""
    remarks = []
    names = job.system.names("gas_nodes")
    for name, sign in (("price_cap", 1.0), ("price_floor", -1.0)):
        nodes = []
        for clearing in clearings:
            net = clearing.market.net
            beyond = sign * (clearing.node_prices[net.units.node] - getattr(net, name))
            met = np.unique(net.units.node[beyond >= _least_excess(clearing)])
            nodes += names[net.nodes.row[met]].tolist()
        if nodes:
            remarks.append(f"{name} ({getattr(job.system, name):g}) {verb} at gas node {listing(nodes)}")
    return remarks


def _least_excess(clearing: Clearing) -> float:
    """Over a price limit, from which it is remarked on. A market alone is not held to it, and must pass it."""
    if not clearing.limited:
        return _NEAR
    return -_NEAR_ON_A_CURVE if clearing.is_curved else -_NEAR

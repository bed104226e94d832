"""pricing="joint": both systems at least total cost."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from oefcore.arrays import Floats
from oefcore.clock import StoppedError
from oefcore.formulations.gas.equations import GasFlow
from oefcore.formulations.gas.network import GasNetwork
from oefcore.problems.ac_least_cost import ac_least_cost
from oefcore.problems.diagnosis.system import cut_off_load
from oefcore.problems.failures import UNCLEARED, no_dispatch
from oefcore.problems.finishing import all_of, priced_grid, tidied
from oefcore.problems.job import Job
from oefcore.problems.least_cost import FlowSearch, least_cost
from oefcore.results.outcome import MarketOutcome, Outcome
from oefcore.search.flows.market_choice import market_choice
from oefcore.subproblems.clearing import Clearing, Market
from oefcore.subproblems.dispatch import Dispatch
from oefcore.subproblems.prices import marginal_costs
from oefcore.subproblems.recovery.compression import liftable
from oefcore.subproblems.recovery.gas import Delivery, recover_gas


def solve_joint(job: Job) -> Outcome:
    with job.clock.phase("solve"):
        found = ac_least_cost(job) if job.options.network == "ac" else least_cost(job, job.exact, job.options.gap)
    if isinstance(found, Outcome):
        return found
    if not found.dispatch:
        return no_dispatch(job, found.status, job.exact, found.bound)
    remarks = job.cut_short(found.objective, found.bound, found.stalled)
    finish = _priced_by_multipliers if job.exact else _priced_by_clearings
    outcome = finish(job, found.net, found.dispatch)
    return replace(outcome, bound=found.bound, remarks=outcome.remarks + remarks)


def exact_at_root(job: Job) -> Outcome | None:
    """The joint answer with exact flows, if it needs no search, and its prices and ratios no further work."""
    if not (job.grid.bus_count and job.net.node_count) or cut_off_load(job.system, job.grid, job.net):
        return None
    with suppress(StoppedError):
        with job.clock.phase("solve"):
            found = FlowSearch(job, True, job.options.gap, logged=False).at_root()
        if found and found.dispatch:
            outcome = _priced_by_multipliers(job, found.net, found.dispatch)
            assert outcome.power
            lowers_pressure = any(liftable(*market.delivery).any() for market in outcome.markets)
            if not (outcome.power.face.is_spent or lowers_pressure):
                return replace(outcome, bound=found.bound)
    return None


def _priced_by_clearings(job: Job, net: GasNetwork, dispatch: Dispatch) -> Outcome:
    """On a step the joint duals lie between two prices, so each market says what is paid."""
    parts = net.markets()
    finishers = [partial(_cleared, job, part, dispatch.joint_flow.within(part)) for part in parts]
    with job.clock.phase("recover"):
        power, *markets = all_of(job, partial(priced_grid, job, dispatch, net), *finishers)
    if not all(markets):
        return Outcome("failed", [UNCLEARED])
    return Outcome(power=power, markets=markets)


def _cleared(job: Job, net: GasNetwork, flow: GasFlow) -> MarketOutcome | None:
    burn = np.clip(flow.burn, net.units.lower, net.units.upper)

    def node_prices() -> Floats | None:
        clearing = market_choice(Clearing(Market(net, job.solver), burn, limited=False))
        return clearing.node_prices if clearing.pricing.usable else None

    delivery, prices = all_of(job, lambda: tidied(job, recover_gas(net, flow, job.solver)), node_prices)
    return None if prices is None else MarketOutcome(net, prices, flow, delivery, [])


def _priced_by_multipliers(job: Job, net: GasNetwork, dispatch: Dispatch) -> Outcome:
    """Under the exact law a gas price is the derivative of the joint cost."""
    balance = dispatch.joint_gas.balance
    whole = dispatch.joint_flow
    with job.clock.phase("recover"):
        power = priced_grid(job, dispatch, net)
        prices = marginal_costs(power.face, balance)
        exhausted = net.units.node[np.isinf(prices[net.units.node])]  # no more can be had, yet what is has a price
        prices[exhausted] = dispatch.solution.duals[balance[exhausted]]
        prices /= net.node_money
        deliveries = job.clock.map(lambda part: tidied(job, Delivery(part, whole.within(part))), net.markets())
    markets = [MarketOutcome(item.net, prices[item.net.nodes.place], item.flow, item, []) for item in deliveries]
    return Outcome(power=power, markets=markets)

"""pricing="joint": both systems at least total cost."""

from functools import partial

import numpy as np

from oefcore.clock import StoppedError
from oefcore.formulations.coupling import GasSide, coupled
from oefcore.formulations.gas.equations import add_exact_gas
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.problems.failures import no_ac_point, no_dispatch
from oefcore.problems.job import Job
from oefcore.problems.least_cost import FlowSearch, LeastCost, least_cost
from oefcore.results.outcome import MarketOutcome, Outcome
from oefcore.search.flows.orientation import market_choice
from oefcore.subproblems.clearing import Clearing, Market
from oefcore.subproblems.dispatch import Dispatch, joint_side
from oefcore.subproblems.lazy_rows.protocol import SMALL_GRID
from oefcore.subproblems.prices import marginal_costs
from oefcore.subproblems.recovery.ac import local_ac, recover_ac
from oefcore.subproblems.recovery.compression import liftable
from oefcore.subproblems.recovery.gas import Delivery, recover_gas

UNCLEARED = "a gas market could not be cleared at the joint dispatch: numerical trouble"


def solve_joint(job: Job) -> Outcome:
    with job.clock.phase("solve"):
        found = ac_least_cost(job) if job.options.network == "ac" else least_cost(job, job.exact, job.options.gap)
    if isinstance(found, Outcome):
        return found
    if not found.dispatch:
        return no_dispatch(job, found.status, job.exact, found.bound)
    job.note_if_cut_short(found.dispatch.solution.objective, found.bound)
    return (_with_multipliers if job.exact else _with_clearings)(job, found.net, found.dispatch, found.bound)


def exact_at_root(job: Job) -> Outcome | None:
    """The joint answer with exact flows, if it needs no search, and its prices and ratios no further work."""
    search = FlowSearch(job, True, job.options.gap, False)
    with job.clock.phase("solve"):
        if not (search.closes_at_root() and (found := search.tree.found) and found.dispatch):
            return None
    outcome = _with_multipliers(job, found.net, found.dispatch, min(search.tree.bound, search.tree.best))
    return None if job.face.is_spent or any(liftable(*market.delivery).any() for market in outcome.markets) else outcome


def _side(job: Job, net: GasNetwork, start: Dispatch | None) -> GasSide:
    if not (job.exact and net.node_count):
        return joint_side(net)
    flow = start.joint_flow if start else None
    return coupled(net, lambda builder: add_exact_gas(builder, net, net.source_money, flow))


def ac_least_cost(job: Job) -> LeastCost | Outcome:
    """The relaxed model gives the bound. Where no direction must be chosen first, the local solve runs beside it."""
    net, flat = with_stalled_pipes(job.net), None
    search = FlowSearch(job, True, job.options.gap, True) if job.exact and net.node_count else None

    def from_flat_voltages() -> Dispatch | None:
        try:
            return local_ac(job.dispatcher, None, _side(job, net, None))
        except StoppedError:
            return None

    def relaxed() -> LeastCost:
        found = search.relax() if search else least_cost(job, False, job.options.gap)
        job.log.bound = found.bound if found.dispatch else -np.inf
        return found

    if net.links.reversible.any() or (net.choices.any() and not search):
        found = relaxed()
    else:
        found, flat = job.clock.together(relaxed, from_flat_voltages)
    # On a large grid the AC equations make nearly all of the gap, and searching the gas flows would not show in it.
    if search and found.dispatch and not (flat and job.grid.branch_count >= SMALL_GRID):
        found = search.run()
    if flat and not (search and found.dispatch and search.tree.found):
        return LeastCost(net, flat, found.bound if found.bound < np.inf else -np.inf)
    if not found.dispatch:
        return found
    with job.clock.phase("recover"):
        stand_in = coupled(job.net, search.tree.relaxation(search.tree.root)) if search and search.tree.root else None
        attempt = recover_ac(job.dispatcher, found.dispatch, _side(job, found.net, found.dispatch), stand_in)
    answers = [LeastCost(own, item, found.bound) for own, item in ((net, flat), (found.net, attempt.feasible)) if item]
    if not answers:
        return no_ac_point(job, attempt, found.bound)
    return min(answers, key=lambda answer: answer.dispatch.solution.objective if answer.dispatch else np.inf)


def _with_clearings(job: Job, net: GasNetwork, dispatch: Dispatch, bound: float) -> Outcome:
    whole = dispatch.joint_flow

    def cleared(part: GasNetwork) -> MarketOutcome:
        # On a step the joint duals lie between two prices, so the market says what is paid.
        flow = whole.within(part)
        clearing = market_choice(
            Clearing(Market(part, job.solver), np.clip(flow.burn, part.units.lower, part.units.upper), limited=False)
        )
        if not clearing.pricing.usable:
            failed.append(part)
            return MarketOutcome(part, flow.u, flow, Delivery(part, flow), [])
        return MarketOutcome(part, clearing.node_prices, flow, job.tidied(recover_gas(part, flow, job.solver)), [])

    failed: list[GasNetwork] = []
    power, markets = job.finish(
        partial(job.priced_grid, dispatch, net), [partial(cleared, part) for part in net.markets()]
    )
    return Outcome("failed", [UNCLEARED], bound) if failed else Outcome("", job.remarks, bound, power, markets)


def _with_multipliers(job: Job, net: GasNetwork, dispatch: Dispatch, bound: float) -> Outcome:
    with job.clock.phase("recover"):
        power = job.priced_grid(dispatch, net)
        prices = marginal_costs(job.face, dispatch.joint_gas.balance) / net.node_money
        whole = dispatch.joint_flow
        trading = net.units.node[np.isinf(prices[net.units.node])]  # no more can be had there, yet what is has a price
        prices[trading] = (dispatch.solution.duals[dispatch.joint_gas.balance] / net.node_money)[trading]
        deliveries = job.clock.map(lambda part: job.tidied(Delivery(part, whole.within(part))), net.markets())
    markets = [MarketOutcome(item.net, prices[item.net.nodes.place], item.flow, item, []) for item in deliveries]
    return Outcome("", job.remarks, bound, power, markets)

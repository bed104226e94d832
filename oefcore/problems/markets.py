"""The gas markets alone, at a given burn."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import Status
from oefcore.errors import listing
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.formulations.limits import gas_stakes
from oefcore.problems.diagnosis.gas import explain_gas
from oefcore.problems.finishing import price_limits_met, priced_market, tidied
from oefcore.problems.job import Job
from oefcore.results.outcome import MarketOutcome, Outcome
from oefcore.search.flows.at_burn import search_at_burn
from oefcore.search.flows.flow_search import FlowTree
from oefcore.search.flows.market_choice import market_choice
from oefcore.search.flows.objectives import Found
from oefcore.subproblems.clearing import EDGE_SHARES, Clearing, Market
from oefcore.subproblems.prices import face_of, limit_prices, marginal_costs


class _Cleared(NamedTuple):
    answer: Clearing | Found | None  # under the cone law, or under the exact one
    bound: float
    status: Status  # without an answer, why
    solves: int = 0


def clear_markets(job: Job, burn: Floats | None) -> Outcome:
    """`burn` is in the case's units, by row of gas_units. None is no burn."""
    scaled = _scaled(job.net, burn)
    job.clock.start_search()
    with job.clock.phase("solve"):
        parts = job.clock.map(lambda part: _clear(job, part, scaled[part.units.place]), job.net.markets())
    job.log.nodes = sum(part.solves for part in parts)
    bound = sum(part.bound for part in parts)
    if failures := {part.status for part in parts if not part.answer}:
        return _uncleared(job, failures, scaled, bound)

    answers = [part.answer for part in parts if part.answer]
    with job.clock.phase("recover"):
        markets = job.clock.map(lambda answer: _finished(job, answer), answers)
    remarks = [job.why_unfinished] if any(part.status is Status.STOPPED for part in parts) else []
    remarks += price_limits_met(job, [item for item in answers if isinstance(item, Clearing)], "is passed")
    return Outcome("", remarks, bound, markets=markets)


def _scaled(net: GasNetwork, burn: Floats | None) -> Floats:
    """By trade. Those that sell gas stand still."""
    scaled = np.zeros(len(net.units.row))
    if burn is not None:
        buys = net.units.burn_per_mw > 0
        scaled[buys] = burn[net.units.row[buys]] / net.nodes.flow_unit[net.units.node[buys]]
    return scaled


def _clear(job: Job, net: GasNetwork, burn: Floats) -> _Cleared:
    if not (job.exact or net.choices.any()):
        clearing = Clearing(Market(with_stalled_pipes(net), job.solver), burn, limited=False)
        if clearing.valid:
            return _Cleared(clearing, clearing.flows.bound * net.money, Status.SOLVED)
        return _Cleared(None, -np.inf, Status.FAILED if clearing.flows.usable else clearing.flows.status)

    tree = _search(job, net, burn)
    answer: Clearing | Found | None = tree.found
    if tree.found and not job.exact:
        clearing = market_choice(Clearing(Market(tree.found.net, job.solver), burn, limited=False))
        answer = clearing if clearing.valid else None
    if tree.is_open:
        status = Status.STOPPED
    elif tree.bound == np.inf and not tree.found:
        status = Status.INFEASIBLE
    else:
        status = Status.INACCURATE
    return _Cleared(answer, tree.bound, status, tree.solves)


def _search(job: Job, net: GasNetwork, burn: Floats) -> FlowTree:
    """A burn on the very edge of what the network carries may be past it by a solver's rounding."""
    for share in EDGE_SHARES if burn.any() else (1.0,):
        tree = search_at_burn(net, burn * share, job.solver, job.exact, job.options.gap, np.inf)
        if tree.found or tree.is_open:
            break
    return tree


def _uncleared(job: Job, failures: set[Status], burn: Floats, bound: float) -> Outcome:
    if Status.INFEASIBLE in failures:
        with job.clock.phase("diagnose"):
            message = explain_gas(job.system, job.net, job.solver, job.exact, burn)
        message = message or "the gas network cannot carry this burn, by too little to name an element"
        return Outcome("infeasible", [message])
    cause = job.why_unfinished if Status.STOPPED in failures else listing(sorted(status.value for status in failures))
    return Outcome("failed", [f"the market could not be cleared: {cause}"], bound)


def _finished(job: Job, answer: Clearing | Found) -> MarketOutcome:
    if isinstance(answer, Clearing):
        return priced_market(job, answer)
    net = answer.net
    v = answer.columns
    face = face_of(answer.program, answer.solution)
    prices = marginal_costs(face, v.balance)
    trading = net.units.node[net.units.upper != 0]
    exhausted = trading[np.isinf(prices[trading])]  # no more can be had there, yet what is has a price
    prices[exhausted] = answer.solution.duals[v.balance[exhausted]]
    limits = limit_prices(face, gas_stakes(answer.program, job.system, net, v, answer.solution.x))
    delivery = tidied(job, answer.delivery)
    return MarketOutcome(net, prices / net.money, delivery.flow, delivery, limits)

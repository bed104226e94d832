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
from oefcore.problems.diagnosis.system import cut_off_load
from oefcore.problems.job import Job
from oefcore.results.outcome import MarketOutcome, Outcome
from oefcore.search.flows.flow_search import Found
from oefcore.search.flows.orientation import market_choice, search_at_burn
from oefcore.subproblems.clearing import EDGE_SHARES, Clearing, Market
from oefcore.subproblems.prices import face_of, limit_prices, marginal_costs


class _Cleared(NamedTuple):
    answer: Clearing | Found | None
    bound: float
    status: Status
    solves: int = 0


def clear_markets(job: Job, burn: Floats) -> Outcome:
    """`burn` is scaled, by trade."""
    if message := cut_off_load(job.system, None, job.net):
        return Outcome("infeasible", [message])
    job.clock.start_search()
    with job.clock.phase("solve"):
        parts = job.clock.map(lambda part: _clear(job, part, burn[part.units.place]), job.net.markets())
    job.log.nodes, bound = sum(part.solves for part in parts), sum(part.bound for part in parts)
    statuses = {part.status for part in parts if not part.answer}
    if Status.INFEASIBLE in statuses:
        with job.clock.phase("diagnose"):
            message = explain_gas(job.system, job.net, job.solver, job.exact, burn)
        return Outcome(
            "infeasible", [message or "the gas network cannot carry this burn, by too little to name an element"]
        )
    if statuses:
        cause = job.clock.reason if job.clock.spent else listing(sorted(status.value for status in statuses))
        return Outcome("failed", [f"the market could not be cleared: {cause}"], bound)
    answers = [part.answer for part in parts if part.answer]
    with job.clock.phase("recover"):
        markets = job.clock.map(
            lambda item: job.cleared(item) if isinstance(item, Clearing) else _exact(job, item), answers
        )
    if any(part.status is Status.STOPPED for part in parts):
        job.remarks.append(job.clock.reason)
    passed = job.price_limits_met([item for item in answers if isinstance(item, Clearing)], "is passed")
    return Outcome("", job.remarks + passed, bound, markets=markets)


def _clear(job: Job, net: GasNetwork, burn: Floats) -> _Cleared:
    if not (job.exact or net.choices.any()):
        clearing = Clearing(Market(with_stalled_pipes(net), job.solver), burn, limited=False)
        if clearing.valid:
            return _Cleared(clearing, clearing.flows.bound * net.money, Status.SOLVED)
        return _Cleared(None, -np.inf, Status.FAILED if clearing.flows.usable else clearing.flows.status)
    for share in EDGE_SHARES if burn.any() else (1.0,):
        if (
            tree := search_at_burn(net, burn * share, job.solver, job.exact, job.options.gap, np.inf)
        ).found or tree.is_open:
            break
    status = (
        Status.INFEASIBLE
        if tree.bound == np.inf and not tree.found
        else Status.STOPPED
        if tree.is_open
        else Status.INACCURATE
    )
    answer: Clearing | Found | None = tree.found
    if tree.found and not job.exact:
        answer = market_choice(Clearing(Market(tree.found.net, job.solver), burn, limited=False))
        answer = answer if answer.valid else None
    return _Cleared(answer, min(tree.bound, tree.best), status, tree.solves)


def _exact(job: Job, found: Found) -> MarketOutcome:
    net, v, face = found.net, found.columns, face_of(found.program, found.solution)
    prices, trading = marginal_costs(face, v.balance), net.units.node[net.units.upper != 0]
    prices[trading] = np.where(np.isinf(prices[trading]), found.solution.duals[v.balance[trading]], prices[trading])
    limits = limit_prices(face, gas_stakes(found.program, job.system, net, v, found.solution.x))
    delivery = job.tidied(found.delivery)
    return MarketOutcome(net, prices / net.money, delivery.flow, delivery, limits)

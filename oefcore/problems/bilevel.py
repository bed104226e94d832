"""pricing="market": a first answer, the search, and then an AC point."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from oefcore.clock import StoppedError
from oefcore.errands import Errands
from oefcore.problems.ac_least_cost import ac_least_cost
from oefcore.problems.diagnosis.prices import explain_price_limits
from oefcore.problems.failures import no_ac_point
from oefcore.problems.finishing import all_of, is_worth_threads, price_limits_met, priced_grid, priced_market
from oefcore.problems.first_answer import Start, exact_flows, first_answer
from oefcore.problems.job import Job
from oefcore.problems.least_cost import LeastCost
from oefcore.results.outcome import Outcome
from oefcore.search import settings
from oefcore.search.bilevel.ac_points import AcSearch
from oefcore.search.bilevel.answer import Answer, priced
from oefcore.search.bilevel.directions import directions_of, without_idle_splits
from oefcore.search.bilevel.master_search import Goal
from oefcore.search.bilevel.method import BilevelSearch, Proof, bound_at_price_floor
from oefcore.search.flows.at_burn import deliver
from oefcore.search.log import SearchLog

_DIRECTED = (
    "the bound holds for the directions listed for two-way arcs, "
    "and leaves out points at which another such arc stands idle against a difference in prices"
)
_UNPROVEN = "the directions are the cheapest found for the market at this burn; there are too many to prove it"
_FELL_BACK = "no AC-feasible dispatch was found at any price step tried, so as a last resort this is the joint dispatch"


@dataclass(frozen=True, eq=False)
class Searched:
    """An answer, and what is proven of it."""

    answer: Answer
    proof: Proof
    remarks: list[str]
    search: BilevelSearch  # that the proof came from


def solve_bilevel(job: Job) -> Outcome:
    with job.clock.phase("solve"):
        start = first_answer(job)
        if isinstance(start, Outcome):
            return start
        job.start_search()
        ahead = _finishing_ahead(job, start)
        searched = _search(job, start)
    if isinstance(searched, Searched) and job.options.network == "ac":
        with job.clock.phase("recover"), job.clock.finishing():
            searched = _with_ac_point(job, searched)
    return _finished(job, start, searched, ahead) if isinstance(searched, Searched) else searched


def _search(job: Job, start: Start) -> Searched | Outcome:
    """In the markets' own model. If its best burn has no exact flow that is wanted, again among the burns that have."""
    goal = Goal(job.options.gap, start.scale)
    search = BilevelSearch(start.conic, goal, job.options, job.log, _first_bound(job))
    proof = search.run(start.first.markets)
    conic = start.conic.incumbent
    checked = start.checked.incumbent
    if conic.answer and checked.objective > conic.objective + settings.SAME_COST * abs(conic.objective):
        floor = max(proof.for_all, search.floor)
        search = BilevelSearch(start.checked, goal._replace(exact=True), job.options, job.log, floor, relaxed=search)
        proof = search.run(conic.answer.markets)
    if not checked.answer:
        return _without_answer(job, start, proof)
    return Searched(checked.answer, proof, job.cut_short(checked.objective, proof.bound, proof.stalled), search)


def _first_bound(job: Job) -> float:
    """So that any stop has one. A small search without directions solves its root before it can be stopped."""
    if job.net.choices.any() or job.options.total_time_limit is not None or len(job.system.hours) > 1:
        with suppress(StoppedError):
            return bound_at_price_floor(job.master, job.net, job.solver)
    return -np.inf


def _without_answer(job: Job, start: Start, proof: Proof) -> Outcome:
    if proof.for_all == np.inf:
        return Outcome("infeasible", [explain_price_limits(job.system, start.first.clearings, job.exact)])
    wanted = "that has an exact gas flow and whose" if job.exact else "whose"
    remarks = [f"the search ended without a dispatch {wanted} gas prices lie within price_floor and price_cap"]
    if job.clock.spent:
        remarks.append(job.clock.reason)
    return Outcome("failed", remarks, proof.for_all)


def _with_ac_point(job: Job, relaxed: Searched) -> Searched | Outcome:
    """An answer that meets the AC equations. The relaxed model's bound stands."""
    search = AcSearch(relaxed.search.fixing, relaxed.answer, job.options.gap)
    search.run(relaxed.proof.seen)
    remarks = list(relaxed.remarks)
    attempt = search.attempt
    if not search.incumbent.answer and relaxed.answer.clearings and (last_resort := _joint_ac_answer(job, relaxed)):
        attempt = attempt._replace(feasible=last_resort.dispatch)
        if search.incumbent.offer(last_resort):
            with suppress(StoppedError):
                search.descend(last_resort.clearings)
        if search.incumbent.answer is last_resort:
            remarks.append(_FELL_BACK)
    if not (best := search.incumbent.answer):
        return no_ac_point(job, attempt, relaxed.proof.for_all)

    proof = relaxed.proof
    if proof.scope != "all" and directions_of(best.markets) != directions_of(relaxed.answer.markets):
        proof = proof._replace(bound=_bound_around(best, relaxed.search))
    if (job.clock.stopped or job.clock.interrupted) and not remarks:
        remarks += job.cut_short(best.objective, proof.bound)
    return replace(relaxed, answer=best, proof=proof, remarks=remarks)


def _bound_around(answer: Answer, search: BilevelSearch) -> float:
    """For an AC answer whose directions are not those that were searched."""
    with suppress(StoppedError):
        markets = [without_idle_splits(clearing) for clearing in answer.clearings]
        return max(search.search(markets, settings.SHORT_SEARCH), search.floor)
    return search.floor


def _joint_ac_answer(job: Job, relaxed: Searched) -> Answer | None:
    joint = ac_least_cost(Job(job.system, job.options, job.solver, SearchLog(job.clock)))
    if not (isinstance(joint, LeastCost) and joint.dispatch):
        return None
    markets = relaxed.answer.markets
    return priced(job.dispatcher, markets, joint.dispatch, exact_flows(joint, markets) if job.exact else [])


def _with_cheaper_flows(job: Job, answer: Answer) -> Answer:
    """An exact flow that was solved for beside the market's only had to exist, and may cost more than is needed."""
    if len(answer.dispatch.gas) <= len(answer.clearings):
        return answer
    pairs = list(zip(answer.clearings, answer.deliveries, strict=False))
    with suppress(StoppedError):
        return replace(answer, deliveries=job.clock.map(lambda pair: deliver(*pair) or pair[1], pairs))
    return answer


def _finishers(job: Job, start: Start, answer: Answer) -> list[Callable[[], Any]]:
    """The grid's, and then each market's."""
    clearings = answer.clearings + start.bystanders
    deliveries = [*answer.deliveries, *start.bystanders_deliveries]
    markets = [partial(priced_market, job, *pair) for pair in zip_longest(clearings, deliveries)]
    return [partial(priced_grid, job, answer.dispatch), *markets]


def _finishing_ahead(job: Job, start: Start) -> Errands | None:
    """The first answer is often the last, so a spare thread prices it once a grid solve frees the interpreter lock.

    Not where it is sure to be replaced, nor where pricing tries directions, which the search would then remember.
    """
    first = start.first
    if job.exact or job.options.network == "ac" or job.net.choices.any() or not is_worth_threads(job):
        return None
    if start.checked.incumbent.answer is not first or any(clearing.is_curved for clearing in first.clearings):
        return None
    errands = Errands(job.clock, _finishers(job, start, first))
    start.checked.on_grid_solve = partial(errands.run_ahead, lambda: start.checked.incumbent.answer is first)
    return errands


def _finished(job: Job, start: Start, searched: Searched, ahead: Errands | None) -> Outcome:
    with job.clock.phase("recover"):
        answer = _with_cheaper_flows(job, searched.answer)
        if ahead and answer is start.first:
            power, *markets = ahead.outcomes()
        else:
            power, *markets = all_of(job, *_finishers(job, start, answer))

    clearings = answer.clearings + start.bystanders
    proof = searched.proof
    remarks = list(searched.remarks)
    if proof.scope != "all":
        remarks.append(_DIRECTED)
    if any(clearing.market.memory.is_unproven(clearing) for clearing in clearings):
        remarks.append(_UNPROVEN)
    remarks += price_limits_met(job, answer.clearings, "binds")
    return Outcome("", remarks, proof.bound, power, markets, proof.scope, answer.pricing_allowance)

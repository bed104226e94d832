"""pricing="market": the joint dispatch as a first answer, the search, and then exact flows and an AC point."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

import numpy as np

from oefcore.clock import StoppedError
from oefcore.formulations.gas.network import GasNetwork
from oefcore.problems.ac_least_cost import ac_least_cost
from oefcore.problems.diagnosis.prices import explain_price_limits
from oefcore.problems.failures import UNCLEARED, no_ac_point, no_dispatch
from oefcore.problems.finishing import price_limits_met, priced_grid, priced_market, side_by_side
from oefcore.problems.job import Job
from oefcore.problems.least_cost import LeastCost, least_cost
from oefcore.results.outcome import Outcome
from oefcore.search.bilevel.ac_points import AcSearch
from oefcore.search.bilevel.answer import Answer, priced
from oefcore.search.bilevel.directions import directions_of
from oefcore.search.bilevel.incumbent import Incumbent
from oefcore.search.bilevel.master_search import Goal
from oefcore.search.bilevel.method import BilevelSearch, Proof
from oefcore.search.bilevel.price_fixing import PriceFixing
from oefcore.search.flows.orientation import deliver, market_choice
from oefcore.search.log import SearchLog
from oefcore.subproblems.clearing import Clearing, Market
from oefcore.subproblems.recovery.gas import Delivery

_DIRECTED = "the bound holds for the directions listed for two-way arcs, and not for all others"
_UNPROVEN = "the directions are the cheapest found for the market at this burn; there are too many to prove it"
_FELL_BACK = "no AC-feasible dispatch was found at any price step tried, so as a last resort this is the joint dispatch"
_ANY_ANSWER = 1e3  # a gap that any answer meets


@dataclass(frozen=True, eq=False)
class Stage:
    """What one step hands to the next."""

    answer: Answer
    proof: Proof
    remarks: list[str]
    search: BilevelSearch  # that the proof came from
    bystanders: list[Clearing]  # the markets in which the operator does not trade
    bystanders_deliveries: Sequence[Delivery] = ()


def solve_bilevel(job: Job) -> Outcome:
    with job.clock.phase("solve"):
        stage = _conic_stage(job)
    if isinstance(stage, Stage) and job.exact:
        stage = _exact_stage(job, stage)
    if isinstance(stage, Stage) and job.options.network == "ac":
        with job.clock.phase("recover"):
            stage = _ac_stage(job, stage)
    return _finished(job, stage) if isinstance(stage, Stage) else stage


def _conic_stage(job: Job) -> Stage | Outcome:
    """The best answer in the markets' own model. The first is the joint dispatch, priced by the markets."""
    joint = least_cost(job, False, _ANY_ANSWER, logged=False)
    if not joint.dispatch:
        return no_dispatch(job, joint.status, False)
    markets, bystanders = _open_markets(job, joint.net)
    if not all(clearing.valid for clearing in bystanders):
        return Outcome("failed", [UNCLEARED])
    fixing = PriceFixing(job.dispatcher, job.master, Incumbent())
    first = fixing.consider(markets, joint.dispatch)
    job.clock.start_search()
    search = BilevelSearch(fixing, Goal(job.options.gap, abs(joint.objective)), job.options, job.log)
    return _searched(job, search, markets, bystanders, first)


def _open_markets(job: Job, net: GasNetwork) -> tuple[list[Market], list[Clearing]]:
    """Those in which the operator trades, and the clearings of the others, which add nothing to its cost."""
    markets = [Market(part, job.solver) for part in net.markets()]
    trading = [market for market in markets if len(market.net.units.row)]
    return trading, [market_choice(market.clear(np.empty(0))) for market in markets if market not in trading]


def _searched(
    job: Job, search: BilevelSearch, markets: Sequence[Market], bystanders: list[Clearing], first: Answer
) -> Stage | Outcome:
    proof = search.run(markets)
    incumbent = search.fixing.incumbent
    remarks = job.cut_short(incumbent.objective, proof.bound)
    if incumbent.answer:
        return Stage(incumbent.answer, proof, remarks, search, bystanders)
    if proof.for_all == np.inf:
        return Outcome("infeasible", [explain_price_limits(job.system, first.clearings, job.exact)])
    wanted = "that has an exact gas flow and whose" if job.exact else "whose"
    reason = f"the search ended without a dispatch {wanted} gas prices lie within price_floor and price_cap"
    return Outcome("failed", [reason, *([job.clock.reason] if job.clock.spent else [])], proof.for_all)


def _exact_stage(job: Job, conic: Stage) -> Stage | Outcome:
    """The answer itself if its burn has exact flows. Else the search starts again, among the burns that have."""
    count = len(conic.answer.clearings)
    clearings = conic.answer.clearings + conic.bystanders
    with job.clock.phase("recover"):
        deliveries = [item for item in job.clock.map(deliver, clearings) if item]
    if len(deliveries) == len(clearings):
        answer = replace(conic.answer, deliveries=deliveries[:count])
        return replace(conic, answer=answer, bystanders_deliveries=deliveries[count:])

    with job.clock.phase("solve"):
        joint = least_cost(job, True, _ANY_ANSWER, logged=False)
        if not joint.dispatch:
            return no_dispatch(job, joint.status, True, conic.proof.for_all)
        deliveries = _by_market(joint, clearings)
        fixing = PriceFixing(job.dispatcher, job.master, Incumbent())
        fixing.consider(conic.answer.markets, joint.dispatch, deliveries[:count])
        goal = conic.search.goal._replace(exact=True)
        search = BilevelSearch(fixing, goal, job.options, job.log, conic.proof.for_all)
        stage = _searched(job, search, conic.answer.markets, conic.bystanders, conic.answer)
    if isinstance(stage, Outcome):
        return stage
    with job.clock.phase("recover"):
        answer = _with_cheaper_flows(job, stage.answer)
    return replace(stage, answer=answer, bystanders_deliveries=deliveries[count:])


def _ac_stage(job: Job, relaxed: Stage) -> Stage | Outcome:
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
        return no_ac_point(job, attempt, relaxed.proof.bound)

    proof = relaxed.proof
    if proof.scope != "all" and directions_of(best.markets) != directions_of(relaxed.answer.markets):
        proof = proof._replace(bound=relaxed.search.visit(best.markets, short=True).bound)
    if job.clock.stopped and not remarks:
        remarks += job.cut_short(best.objective, proof.bound)
    return replace(relaxed, answer=_with_cheaper_flows(job, best), proof=proof, remarks=remarks)


def _joint_ac_answer(job: Job, relaxed: Stage) -> Answer | None:
    joint = ac_least_cost(Job(job.system, job.options, job.solver, SearchLog(job.clock)))
    if not (isinstance(joint, LeastCost) and joint.dispatch):
        return None
    deliveries = _by_market(joint, relaxed.answer.clearings) if job.exact else []
    return priced(job.dispatcher, relaxed.answer.markets, joint.dispatch, deliveries)


def _by_market(joint: LeastCost, clearings: Sequence[Clearing]) -> list[Delivery]:
    """The exact flow of a joint dispatch, in each of these clearings' markets."""
    assert joint.dispatch
    whole = joint.dispatch.joint_flow
    by_first_node = {int(part.nodes.place[0]): part for part in joint.net.markets()}
    parts = [by_first_node[int(clearing.market.net.nodes.place[0])] for clearing in clearings]
    return [Delivery(part, whole.within(part)) for part in parts]


def _with_cheaper_flows(job: Job, answer: Answer) -> Answer:
    """An exact flow that only had to exist may cost the market more than is needed."""
    pairs = list(zip(answer.clearings, answer.deliveries, strict=False))
    cheaper = job.clock.map(lambda pair: deliver(*pair) or pair[1], pairs)
    return replace(answer, deliveries=cheaper)


def _finished(job: Job, stage: Stage) -> Outcome:
    answer = stage.answer
    clearings = answer.clearings + stage.bystanders
    deliveries = [*answer.deliveries, *stage.bystanders_deliveries]
    finishers = [partial(priced_market, job, *pair) for pair in zip_longest(clearings, deliveries)]
    power, markets = side_by_side(job, partial(priced_grid, job, answer.dispatch), finishers)

    remarks = list(stage.remarks)
    if stage.proof.scope != "all":
        remarks.append(_DIRECTED)
    if any(clearing.market.memory.unfinished for clearing in clearings):
        remarks.append(_UNPROVEN)
    remarks += price_limits_met(job, answer.clearings, "binds")
    return Outcome("", remarks, stage.proof.bound, power, markets, stage.proof.scope, answer.pricing_allowance)

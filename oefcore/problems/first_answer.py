"""Under market pricing, where a first answer comes from, and how later ones get their exact flows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.problems.failures import UNCLEARED, no_dispatch
from oefcore.problems.job import Job
from oefcore.problems.least_cost import LeastCost, least_cost
from oefcore.results.outcome import Outcome
from oefcore.search import settings
from oefcore.search.bilevel.answer import Answer
from oefcore.search.bilevel.incumbent import Incumbent
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.flows.at_burn import deliver
from oefcore.search.flows.market_choice import market_choice
from oefcore.subproblems.clearing import Clearing, Market
from oefcore.subproblems.recovery.gas import Delivery


@dataclass(frozen=True, eq=False)
class Start:
    """The joint dispatch priced by the markets, and the incumbents that it was offered to."""

    first: Answer  # its objective is infinite if its prices lie beyond the floor or cap
    scale: float  # of objectives: the joint cost
    conic: PriceFixing  # whose incumbent has the best answer in the markets' own model
    checked: PriceFixing  # whose incumbent has the best that may be returned; the same unless flows must be exact
    bystanders: list[Clearing]  # the markets in which the operator does not trade
    bystanders_deliveries: Sequence[Delivery] = ()


def first_answer(job: Job) -> Start | Outcome:
    """Where arcs may turn, the exact joint point has its directions with it. Elsewhere the conic one is quicker."""
    exact_first = job.exact and bool(job.net.choices.any())
    joint = least_cost(job, exact_first, settings.ANY_ANSWER, logged=False)
    if not joint.dispatch:
        return no_dispatch(job, joint.status, exact_first)
    markets, bystanders = _open_markets(job, _directed_as(joint) if exact_first else joint.net)
    if not all(clearing.valid for clearing in bystanders):
        return _without_market(job)

    checked = PriceFixing(job.dispatcher, job.master, Incumbent())
    conic = checked
    if job.exact:
        conic = PriceFixing(job.dispatcher, job.master, Incumbent(lambda answer: _offer_exact(job, checked, answer)))
    first = conic.consider(markets, joint.dispatch, exact_flows(joint, markets) if exact_first else ())
    start = Start(first, abs(joint.objective), conic, checked, bystanders)
    if exact_first and first.objective == np.inf and (failure := _conic_failure(job)):
        return failure
    return _with_exact_flows(job, start, joint if exact_first else None) if job.exact else start


def exact_flows(joint: LeastCost, markets: Sequence[Market]) -> list[Delivery]:
    """Those of an exact joint dispatch, in each of these markets."""
    assert joint.dispatch
    whole = joint.dispatch.joint_flow
    by_first_node = {int(part.nodes.place[0]): part for part in joint.net.markets()}
    parts = [by_first_node[int(market.net.nodes.place[0])] for market in markets]
    return [Delivery(part, whole.within(part)) for part in parts]


def _directed_as(joint: LeastCost) -> GasNetwork:
    """The network with its two-way pipes pointing as an exact dispatch's flows do."""
    assert joint.dispatch
    backwards = joint.net.backwards
    pipes = joint.net.pipes
    backwards[: len(pipes.row)] = pipes.two_way & (joint.dispatch.joint_flow.flow < -settings.IDLE)
    return with_stalled_pipes(joint.net.pointing(backwards))


def _open_markets(job: Job, net: GasNetwork) -> tuple[list[Market], list[Clearing]]:
    """Those in which the operator trades, and the clearings of the others, which add nothing to its cost."""
    markets = [Market(part, job.solver) for part in net.markets()]
    trading = [market for market in markets if len(market.net.units.row)]
    return trading, [market_choice(market.clear(np.empty(0))) for market in markets if market not in trading]


def _conic_failure(job: Job) -> Outcome | None:
    """An exact flow may reverse one-way pipes, and so exist where the markets' own model has none."""
    joint = least_cost(job, False, settings.ANY_ANSWER, logged=False)
    return None if joint.dispatch else no_dispatch(job, joint.status, False)


def _without_market(job: Job) -> Outcome:
    return _conic_failure(job) or Outcome("failed", [UNCLEARED])


def _with_exact_flows(job: Job, start: Start, joint: LeastCost | None) -> Start | Outcome:
    """With a checked answer if there can be one, and the bystanders' exact flows. `joint` is exact, if known."""
    if not joint:
        deliveries = [item for item in job.clock.map(deliver, start.bystanders) if item]
        if start.checked.incumbent.answer and len(deliveries) == len(start.bystanders):
            return replace(start, bystanders_deliveries=deliveries)
        joint = least_cost(job, True, settings.ANY_ANSWER, logged=False)
        if not joint.dispatch:
            return no_dispatch(job, joint.status, True)
        start.checked.consider(start.first.markets, joint.dispatch, exact_flows(joint, start.first.markets))
    return replace(start, bystanders_deliveries=exact_flows(joint, [item.market for item in start.bystanders]))


def _offer_exact(job: Job, checked: PriceFixing, answer: Answer) -> None:
    """Offer an answer with exact flows at its burn. Where there are none, offer the nearest that has them."""
    rounding = settings.SAME_COST * abs(answer.objective)
    deliveries = answer.deliveries or [item for item in job.clock.map(deliver, answer.clearings) if item]
    if len(deliveries) == len(answer.clearings):
        checked.incumbent.offer(replace(answer, deliveries=deliveries), rounding)
    elif best := checked.incumbent.answer:
        tolerance = job.options.gap * abs(answer.objective)
        checked.on_grid(Candidate(answer.objective, answer.clearings, best.deliveries), tolerance)

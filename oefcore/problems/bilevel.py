"""pricing="market": the joint dispatch as a first answer, the search, and then exact flows and an AC point."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from oefcore.clock import StoppedError
from oefcore.formulations.coupling import no_gas
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.formulations.gas.network import GasNetwork
from oefcore.problems.diagnosis.prices import explain_price_limits
from oefcore.problems.failures import no_ac_point, no_dispatch
from oefcore.problems.job import Job
from oefcore.problems.joint import UNCLEARED, ac_least_cost
from oefcore.problems.least_cost import LeastCost, least_cost
from oefcore.results.outcome import Outcome
from oefcore.search import settings
from oefcore.search.bilevel.ac_points import AcSearch
from oefcore.search.bilevel.directions import directions_of, search_directions
from oefcore.search.bilevel.incumbent import Answer, Incumbent
from oefcore.search.bilevel.master_search import Search
from oefcore.search.bilevel.misocp import PaperSearch
from oefcore.search.bilevel.over_time import SearchOverTime
from oefcore.search.bilevel.price_fixing import PriceFixing
from oefcore.search.flows.orientation import deliver, market_choice
from oefcore.search.log import SearchLog
from oefcore.subproblems.clearing import Clearing, Market
from oefcore.subproblems.recovery.gas import Delivery

_DIRECTED = "the bound holds for the directions listed for two-way arcs, and not for all others"
_UNPROVEN = "the directions are the cheapest found for the market at this burn; there are too many to prove it"
_FELL_BACK = "no AC-feasible dispatch was found at any price step tried, so as a last resort this is the joint dispatch"
_ANY_ANSWER = 1e3  # a gap that any answer meets


class BiLevel:
    def __init__(self, job: Job) -> None:
        self.job, self.clock, self.options = job, job.clock, job.options
        self.bound, self.scope = -np.inf, "all"
        self.seen: list[tuple[float, list[Clearing]]] = []

    def run(self) -> Outcome:
        job = self.job
        with self.clock.phase("solve"):
            joint = least_cost(job, False, _ANY_ANSWER, logged=False)
        if not joint.dispatch:
            return no_dispatch(job, joint.status, False)
        with self.clock.phase("solve"):
            self._open_markets(joint.net)
            first, self.scale = self.incumbent.consider(joint.dispatch), abs(joint.dispatch.solution.objective)
            if not first or not all(clearing.valid for clearing in self.alone):
                return Outcome("failed", [UNCLEARED])
            self.clock.start_search()
            self._search(())
        if not (answer := self.incumbent.answer):
            return self._unpriced(first)
        deliveries: Sequence[Delivery | None] = [None] * (len(answer.clearings) + len(self.alone))
        if job.exact:
            if isinstance(delivered := self._deliverable(answer, self.alone), Outcome):
                return delivered
            answer, deliveries = delivered
        if self.options.network == "ac":
            with self.clock.phase("recover"):
                if isinstance(found := self._ac_answer(answer), Outcome):
                    return found
            answer, deliveries = found, [*found.deliveries, *deliveries[len(found.deliveries) :]]
        clearings = answer.clearings + self.alone
        power, cleared = job.finish(
            partial(job.priced_grid, answer.dispatch),
            [partial(job.cleared, *item) for item in zip(clearings, deliveries, strict=True)],
        )
        remarks = job.remarks + self._of_directions(clearings) + job.price_limits_met(answer.clearings, "binds")
        return Outcome("", remarks, self.bound, power, cleared, self.scope)

    def _of_directions(self, clearings: Sequence[Clearing]) -> list[str]:
        unproven = any(clearing.market.memory.unfinished for clearing in clearings)
        return [_DIRECTED] * (self.scope != "all") + [_UNPROVEN] * unproven

    def _open_markets(self, net: GasNetwork) -> None:
        job = self.job
        markets = [Market(part, job.solver) for part in net.markets()]
        trading = [market for market in markets if len(market.net.units.row)]
        # A market without trades adds its fixed well cost to the joint problem, and nothing to this one.
        self.alone = [market_choice(market.clear(np.empty(0))) for market in markets if market not in trading]
        self.incumbent = Incumbent(job.dispatcher, trading, job.master)
        self.fixing = PriceFixing(self.incumbent)

    def _search(self, hulls: Sequence[FlowHull]) -> None:
        job, incumbent, log, floor = self.job, self.incumbent, self.job.log, self.bound
        directed = any(market.net.choices.any() for market in incumbent.markets)

        def search_here(short: bool = False) -> float:
            search: Search | PaperSearch
            if self.options.method == "misocp" and not hulls:
                search = PaperSearch(self.fixing, self.options.gap, self.scale, self.options.resolution)
            else:
                search = (SearchOverTime if len(job.system.hours) > 1 else Search)(
                    self.fixing, self.options.gap, self.scale, hulls, settings.SHORT_SEARCH if short else np.inf
                )
            before = log.nodes

            def record() -> None:
                log.nodes = before + search.solves
                log.record(
                    incumbent.objective,
                    -np.inf if directed else max(search.bound, floor),
                    self.scale,
                    incumbent.allowance,
                )

            with suppress(StoppedError):
                search.run(record)
            record()
            self.seen += search.seen
            return search.bound

        if not incumbent.markets:
            self.bound = job.dispatcher.solve(no_gas).solution.bound
        elif directed:
            self.bound, self.scope = search_directions(incumbent, search_here, self.options.gap)
        else:
            search_here()
            self.bound = log.bound
        with suppress(StoppedError):
            self.fixing.settle_prices()
        log.record(incumbent.objective, self.bound, self.scale, incumbent.allowance)
        self.bound = log.bound
        job.note_if_cut_short(incumbent.objective, self.bound)

    def _unpriced(self, first: Answer) -> Outcome:
        if self.bound == np.inf and self.scope == "all":
            return Outcome("infeasible", [explain_price_limits(self.job.system, first.clearings, self.job.exact)])
        wanted = "that has an exact gas flow and " * self.job.exact
        reason = f"the search ended without a dispatch {wanted}whose gas prices lie within price_floor and price_cap"
        return Outcome("failed", [reason, *self.job.remarks], self.bound if self.scope == "all" else -np.inf)

    def _deliverable(self, conic: Answer, alone: list[Clearing]) -> tuple[Answer, list[Delivery]] | Outcome:
        """The answer itself if its burn has exact flows. Else the search starts again, among the burns that have."""
        job, incumbent, count = self.job, self.incumbent, len(conic.clearings)
        with self.clock.phase("recover"):
            found = self.clock.map(deliver, conic.clearings + alone)
        if len(deliveries := [item for item in found if item]) == len(found):
            return replace(conic, deliveries=deliveries[:count]), deliveries
        with self.clock.phase("solve"):
            joint = least_cost(job, True, _ANY_ANSWER, logged=False)
        if not joint.dispatch:
            return no_dispatch(job, joint.status, True, self.bound if self.scope == "all" else -np.inf)
        with self.clock.phase("solve"):
            deliveries = _by_market(joint, conic.clearings + alone)
            incumbent.answer, incumbent.markets = None, conic.markets
            incumbent.consider(joint.dispatch, deliveries[:count])
            self.seen, nets = [], [market.net for market in incumbent.markets]
            self._search([FlowHull(net.pointing(net.backwards & False), exact=True) for net in nets])
        if not (answer := incumbent.answer):
            return self._unpriced(conic)
        with self.clock.phase("recover"):
            cheaper = self.clock.map(
                lambda item: deliver(*item), list(zip(answer.clearings, answer.deliveries, strict=True))
            )
        own = [new or old for new, old in zip(cheaper, answer.deliveries, strict=True)]
        return replace(answer, deliveries=own), own + deliveries[count:]

    def _bound_in(self, markets: Sequence[Market]) -> float:
        """For an AC answer whose directions are not those that were searched."""
        self.incumbent.markets = markets
        search = Search(self.fixing, self.options.gap, self.scale, (), settings.SHORT_SEARCH)
        with suppress(StoppedError):
            search.run(lambda: None)
        return search.bound

    def _ac_answer(self, relaxed: Answer) -> Answer | Outcome:
        job, search = self.job, AcSearch(self.fixing, relaxed, self.options.gap)
        search.run(self.seen)
        if not search.best and relaxed.clearings:
            aside = Job(job.system, self.options, job.solver, SearchLog(self.clock))
            if isinstance(joint := ac_least_cost(aside), LeastCost) and joint.dispatch:
                search.attempt = search.attempt._replace(feasible=joint.dispatch)
                deliveries = _by_market(joint, relaxed.clearings) if job.exact else []
                if last_resort := search.offer(self.incumbent.priced(joint.dispatch, deliveries)):
                    with suppress(StoppedError):
                        search.descend(last_resort.clearings)
                    job.remarks += [_FELL_BACK] * (search.best is last_resort)
        if not (best := search.best):
            return no_ac_point(job, search.attempt, self.bound)
        if self.scope != "all" and directions_of(best.markets) != directions_of(relaxed.markets):
            self.bound = self._bound_in(best.markets)
        if self.clock.stopped:
            job.note_if_cut_short(best.objective, self.bound)
        if not job.log.credible(best.objective, self.bound, self.scale, best.pricing_allowance):
            self.bound = -np.inf
        cheaper = self.clock.map(lambda item: deliver(*item), list(zip(best.clearings, best.deliveries, strict=False)))
        return replace(best, deliveries=[new or old for new, old in zip(cheaper, best.deliveries, strict=True)])


def _by_market(joint: LeastCost, clearings: Sequence[Clearing]) -> list[Delivery]:
    assert joint.dispatch
    whole, parts = (
        joint.dispatch.joint_flow,
        {int(part.nodes.place[0]): part for part in joint.net.markets()},
    )
    return [Delivery(part := parts[int(item.market.net.nodes.place[0])], whole.within(part)) for item in clearings]

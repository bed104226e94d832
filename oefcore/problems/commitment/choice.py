"""The choice of a schedule: the master proposes, and the solve at that schedule gives the answer.

A schedule that has been tried is cut off and the master asked again, so the bound is the lesser of the master's and
those of the trials (logic-based Benders decomposition, after Hooker and Ottosson).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats
from oefcore.clock import StoppedError
from oefcore.conic.program import Solution, Status
from oefcore.elements.commitment.schedule import with_relaxed_commitment
from oefcore.formulations.coupling import GasSide
from oefcore.problems.commitment.masters import fixed_system, master_of
from oefcore.problems.commitment.trials import SolveFixed, Trials
from oefcore.problems.job import Job
from oefcore.problems.least_cost import directed_network
from oefcore.results.assemble import Figures
from oefcore.search.commitment import settings
from oefcore.search.commitment.market_prices import MarketPrices
from oefcore.search.commitment.schedules import ScheduleSearch
from oefcore.search.log import SearchLog
from oefcore.subproblems.clearing import STEP_BACK


class ScheduleChoice:
    """Under joint pricing, or without gas."""

    def __init__(self, job: Job, gas_side: GasSide, solve_fixed: SolveFixed) -> None:
        self.job = job
        self.clock = job.clock
        self.trials = Trials(job, solve_fixed)
        self.master = master_of(job, gas_side, job.options.gap)
        self.bound = -np.inf  # over all schedules
        self.status = Status.SOLVED  # of the master's last solve
        self._tried_bound = np.inf  # over the schedules that are cut off
        self._search: ScheduleSearch | None = None

    def run(self) -> None:
        self.clock.start_search()
        try:
            self._choose()
        except StoppedError:
            if self._search and self._search.best and not self.trials.best:
                self._try(self._search.best, 0.0)
        self.job.log.nodes += self.master.nodes
        self._record()

    def figures(self) -> Figures:
        """Of the best answer."""
        assert self.trials.best
        figures = self.trials.best.figures
        remarks = [*figures.remarks, *self._why_it_is_open()]
        return replace(figures, bound=self.job.log.bound, bound_scope="all", remarks=remarks)

    @property
    def is_small(self) -> bool:
        """Whether trying its schedules one by one may come to an end."""
        return len(self.master.decisions) <= settings.FEW_DECISIONS

    @property
    def _target(self) -> float:
        """What the bound can hope to reach. Under `ac` that is the relaxed model's cost, and not the answer's."""
        best = self.trials.best
        if best and self.job.options.network == "ac" and np.isfinite(best.figures.bound):
            return best.figures.bound
        return self.trials.objective

    @property
    def _is_open(self) -> bool:
        if not self.trials.best:
            return self.bound < np.inf
        return self.bound < self._target - self.job.options.gap * abs(self._target)

    def _choose(self) -> None:
        while self._is_open and self._may_go_on() and (point := self._propose(settings.SEARCH_SHARE)):
            self._try(point, settings.TRIAL_SHARE)

    def _may_go_on(self) -> bool:
        if self.clock.spent:
            return not self.trials.best and self.trials.count < settings.LATE_TRIALS
        return self.is_small or not self.trials.best or self.trials.since_gain < settings.FRUITLESS_TRIALS

    def _propose(self, share: float) -> Solution | None:
        """The master's best point, found in this share of the time left, if it promises more than the answer."""
        self._search = search = ScheduleSearch(self.master, self._target, self._raise_bound)
        with self.clock.phase("commit"), self.clock.allowing(self._seconds(share)):
            search.run()
        self.status = search.status
        if search.best and self._is_open and search.best.objective < self._target:
            return search.best
        return None

    def _seconds(self, share: float) -> float:
        """Of a total limit, part is kept for the dispatch."""
        return min(share * self.clock.seconds_left, settings.TOTAL_SHARE * self.clock.total_seconds_left)

    def _try(self, point: Solution, share: float) -> None:
        """Solve the point's schedule for real, and cut it off. The point's objective is a bound for that schedule."""
        trial = self.trials.solve(fixed_system(self.job.system, self.master, point.x), share)
        self._tried_bound = min(self._tried_bound, max(trial.bound, point.bound))
        self.master.exclude(self.master.schedule_of(point.x))
        self._record()

    def _raise_bound(self, untried: float) -> None:
        self.bound = max(self.bound, min(untried, self._tried_bound))
        self._record()

    def _record(self) -> None:
        best = self.trials.best
        if self.bound == np.inf and not best:
            return
        payment = np.abs(best.figures.costs["gas_payment"]) @ best.system.timeline.weighted_hours if best else 0.0
        allowance = settings.PRICING_ALLOWANCE * STEP_BACK * float(payment)
        self.job.log.record(self.trials.objective, self.bound, self.job.money_scale, allowance)

    def _why_it_is_open(self) -> list[str]:
        if not self._is_open:
            return []
        if self.clock.spent or self.status is Status.STOPPED:
            return [self.clock.reason]
        return [f"the search over schedules ended after {self.trials.count}, as further ones gained nothing"]


class MarketScheduleChoice(ScheduleChoice):
    """The master's objective is then only a bound on the payments, so schedules that heed prices are tried too."""

    def figures(self) -> Figures:
        """The bound over all schedules where it meets the gap, and otherwise that of the answer's own."""
        assert self.trials.best
        own, objective, overall = self.trials.best.figures, self.trials.objective, self.job.log.bound
        if objective - overall <= self.job.options.gap * abs(objective) or overall >= own.bound:
            return super().figures()
        scope = "the bound holds for this commitment"
        if np.isfinite(overall):
            scope += f"; over all commitments the gap is {(objective - overall) / (abs(objective) or 1.0):.1e}"
        self.job.log.record(objective, own.bound, abs(objective), np.inf)
        return replace(own, bound_scope="commitment", remarks=[*own.remarks, scope])

    def _choose(self) -> None:
        master = self.master
        if not self.is_small:
            master.gap = max(master.gap, settings.MARKET_MASTER_GAP)
        prices = MarketPrices(master, self.job.net)
        bounding = prices.bounding_objective()
        if master.is_too_large_for_simplex and not prices.is_bounded_by_wells:
            self._try_least_total_cost(bounding)
            if self.trials.best:
                return
        master.set_objective(*bounding)
        first = self._propose(settings.MARKET_SEARCH_SHARE)
        if not first and self._is_open and not self.clock.spent:
            first = self._propose(settings.SEARCH_SHARE)
        if not first:
            return
        self._try(
            first, settings.TRIAL_SHARE if self.is_small or master.is_too_large_for_simplex else settings.FIRST_LOOK
        )
        if self._is_open and not (self.is_small or master.is_too_large_for_simplex or self.clock.spent):
            with self.clock.phase("commit"), self.clock.allowing(self._seconds(settings.MARKET_SEARCH_SHARE)):
                points = prices.promising_points(first, directed_network(self._relaxed_job()))
            master.set_objective(*bounding)
            for point in points:
                if not self.clock.spent:
                    self._try(replace(point, bound=self.bound), settings.FIRST_LOOK)
        if self.is_small or not self.trials.best or self._is_nearly_closed():
            with suppress(StoppedError):
                super()._choose()
        best = self.trials.best
        if best and not self.clock.spent and self._is_open and best.figures.bound < self._closing_bound():
            self.trials.search_further()

    def _try_least_total_cost(self, bounding: tuple[Floats, float]) -> None:
        """The bounding objective buys gas at the price floor, which is no guide to a schedule."""
        search = ScheduleSearch(self.master)
        with self.clock.phase("commit"):
            search.first_answer()
            self.master.set_objective(*bounding)
            self._raise_bound(self.master.relax_with_cones().bound)
        if search.best:
            self._try(replace(search.best, bound=self.bound), 1.0)

    def _closing_bound(self) -> float:
        return self._target - self.job.options.gap * abs(self._target)

    def _is_nearly_closed(self) -> bool:
        """Whether solving the master more finely may give the gap asked for."""
        is_near = (
            self._target - self.bound <= self.master.tolerance(self._target) + self._target - self._closing_bound()
        )
        self.master.gap = self.job.options.gap
        return is_near

    def _relaxed_job(self) -> Job:
        job = self.job
        return Job(with_relaxed_commitment(job.system), job.options, job.solver, SearchLog(job.clock, quiet=True))

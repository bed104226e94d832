"""Schedules solved for real: the best answer among them, and the bound that holds for them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from oefcore.clock import Clock
from oefcore.options import Options
from oefcore.problems.job import Job
from oefcore.results.assemble import Figures
from oefcore.search.commitment import settings
from oefcore.search.log import SearchLog
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

SolveFixed = Callable[[System, Options, Solver, SearchLog], Figures]


@dataclass(frozen=True, eq=False)
class Trial:
    system: System  # with its schedule
    figures: Figures
    objective: float  # infinite without an answer

    @classmethod
    def of(cls, system: System, figures: Figures) -> "Trial":
        if figures.verdict:
            return cls(system, figures, np.inf)
        return cls(system, figures, float(figures.costs["objective"] @ system.timeline.weighted_hours))

    @property
    def bound(self) -> float:
        """For this schedule, whatever the directions of the gas."""
        if self.figures.verdict == "infeasible":
            return np.inf
        return self.figures.bound if self.figures.bound_scope == "all" else -np.inf


class Trials:
    def __init__(self, job: Job, solve_fixed: SolveFixed) -> None:
        self.job = job
        self.best: Trial | None = None
        self.first_failure: Trial | None = None
        self.count = 0
        self.since_gain = 0  # trials since one improved the answer
        self._solve_fixed = solve_fixed

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else np.inf

    def solve(self, system: System, share: float) -> Trial:
        """Its search gets this share of the time that is left."""
        trial = self._solve(system, share)
        self.count += 1
        gain = self.objective - trial.objective if trial.objective < np.inf else 0.0
        is_worthwhile = gain > settings.WORTHWHILE * self.job.options.gap * abs(trial.objective)
        self.since_gain = 0 if is_worthwhile else self.since_gain + 1
        if gain > 0:
            self.best = trial
        if trial.figures.verdict:
            self.first_failure = self.first_failure or trial
        return trial

    def adopt(self, system: System, figures: Figures) -> None:
        """An answer that was found elsewhere, if these figures hold one."""
        if not figures.verdict:
            self.best = Trial.of(system, figures)

    def search_further(self) -> None:
        """Give the best schedule all the time that is left."""
        if not (first := self.best):
            return
        second = self._solve(first.system, 1.0)
        better = min(second, first, key=lambda trial: trial.objective)
        if first.figures.bound_scope == second.figures.bound_scope == "all":
            bound = max(first.figures.bound, second.figures.bound)
            better = replace(better, figures=replace(better.figures, bound=bound))
        self.best = better

    def _solve(self, system: System, share: float) -> Trial:
        job, clock = self.job, self.job.clock
        solver = job.solver
        if clock.stopped and not self.best:  # a schedule is no answer until it is dispatched, so that is let finish
            solver = replace(solver, clock=Clock(0.0))
        log = SearchLog(solver.clock, quiet=True)
        with clock.allowing(share * max(clock.seconds_left, 0.0) if share else 0.0):
            figures = self._solve_fixed(system, job.options, solver, log)
        job.log.absorb(log)
        return Trial.of(system, figures)

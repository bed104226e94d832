"""Which way a solve goes: how its horizon is divided, and which problem each piece is."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.case import Case
from oefcore.case.spans import ties_periods
from oefcore.clock import StoppedError
from oefcore.options import Options
from oefcore.problems import memory
from oefcore.problems.bilevel import solve_bilevel
from oefcore.problems.commitment.diagnosis import explain_schedule
from oefcore.problems.commitment.route import solve_with_integers
from oefcore.problems.diagnosis.system import cut_off_load
from oefcore.problems.horizon.rolling import roll
from oefcore.problems.horizon.separate import solve_apart, suits_one_program
from oefcore.problems.job import Job
from oefcore.problems.joint import exact_at_root, solve_joint
from oefcore.problems.markets import clear_markets
from oefcore.problems.presolve.solve import solve_reduced
from oefcore.problems.secure import solve_securely
from oefcore.problems.verdict import checked_figures
from oefcore.results.assemble import Figures
from oefcore.results.outcome import Outcome
from oefcore.search.log import SearchLog
from oefcore.search.security.outages import is_secured
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

Problem = Callable[[Job], Outcome]


def solve_horizon(
    case: Case, system: System, options: Options, solver: Solver, log: SearchLog, burn: Floats | None, out: Path | None
) -> Figures:
    """All periods: in rolling windows where the user asks for them. With a `burn`, the markets alone."""
    if burn is None and len(system.buses) and not system.active["buses"].any():
        burn = np.zeros(len(system.gas_units))
    if burn is not None:
        return solve_span(system, options, solver, log, burn)
    if broken := explain_schedule(system):
        return Figures("infeasible", [broken], -float("inf"))
    if not options.window or options.window >= len(system.hours):
        return solve_with_integers(system, options, solver, log, solve_span)

    def solve_window(window: System, own: SearchLog) -> Figures:
        with solver.clock.allowing(options.time_limit):
            return solve_with_integers(window, options, solver, own, solve_span)

    return roll(case, system, options, solver, log, out, solve_window)


def solve_span(system: System, options: Options, solver: Solver, log: SearchLog, burn: Floats | None = None) -> Figures:
    """Some periods with no integers left to choose: as one problem if anything ties them, and else each on its own.

    `burn` is by row of gas_units.
    """
    count = len(system.hours)
    if count == 1 or ties_periods(system):
        return solve_whole(system, options, solver, log, burn)
    if burn is None and suits_one_program(system, options) and not is_secured(system, options.secure):
        job = Job(system, options, solver, log)
        if outcome := exact_at_root(job):
            return checked_figures(job, outcome)

    def solve_period(period: int, span: System, own: SearchLog) -> Figures:
        return solve_whole(span, options, solver, own, None if burn is None else burn.reshape(count, -1)[period])

    return solve_apart(system, log, solve_period)


def solve_whole(system: System, options: Options, solver: Solver, log: SearchLog, burn: Floats | None) -> Figures:
    """One problem, however many periods it has."""
    if shortage := memory.foreseen_shortage(system, options):
        return Figures("failed", [shortage], -float("inf"))
    if len(system.buses) and not system.active["buses"].any():  # a blackout, with no AC equations to meet
        options = replace(options, network="dc")
    solve = partial(_solve_as_given, options=options, solver=solver, log=log, burn=burn)
    return solve_reduced(system, options, log, burn, solve)


def _solve_as_given(system: System, options: Options, solver: Solver, log: SearchLog, burn: Floats | None) -> Figures:
    job = Job(system, options, solver, log)
    if message := cut_off_load(system, job.grid if burn is None else None, job.net):
        return checked_figures(job, Outcome("infeasible", [message]))
    return checked_figures(job, solve_securely(job, partial(_until_stopped, problem_of(job, burn))))


def _until_stopped(problem: Problem, job: Job) -> Outcome:
    try:
        return problem(job)
    except StoppedError:
        return Outcome("failed", [f"{job.clock.reason} before there was a checked answer"], job.log.bound)


def problem_of(job: Job, burn: Floats | None) -> Problem:
    if burn is not None or not len(job.system.buses):
        return partial(clear_markets, burn=burn)
    if job.options.pricing == "joint" or not job.net.node_count:
        return solve_joint
    return solve_bilevel

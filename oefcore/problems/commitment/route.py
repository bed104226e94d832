"""Whether a system needs integers, and the way to its answer if it does."""

from dataclasses import replace

import numpy as np

from oefcore.clock import StoppedError
from oefcore.conic.program import Status
from oefcore.elements.commitment.state import has_open_commitment, has_schedule, is_relaxed
from oefcore.options import Options
from oefcore.problems import memory
from oefcore.problems.commitment.choice import MarketScheduleChoice, ScheduleChoice
from oefcore.problems.commitment.diagnosis import explain_both_ways, explain_no_one_way, explain_no_schedule, kept_off
from oefcore.problems.commitment.masters import bounding_side
from oefcore.problems.commitment.trials import SolveFixed
from oefcore.problems.job import Job
from oefcore.results.assemble import Figures
from oefcore.search.commitment.box import Box
from oefcore.search.log import SearchLog
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

RELAXED = "the commitment is relaxed: units may be partly on, so this is no schedule, and costs no more than any"
GIVEN = "the commitment is the one given, and the bound holds for it alone"


def solve_with_integers(
    system: System, options: Options, solver: Solver, log: SearchLog, solve_fixed: SolveFixed
) -> Figures:
    """`solve_fixed` solves a system that has no integers left to choose."""
    if has_open_commitment(system) and not is_relaxed(system):
        if shortage := memory.foreseen_shortage(system, options):
            return Figures("failed", [shortage], -np.inf)
        return _choose(Job(system, options, solver, log), solve_fixed)
    began = solver.clock.seconds
    figures = solve_fixed(system, options, solver, log)
    has_time = solver.clock.seconds - began < options.time_limit and not solver.clock.spent
    if has_time and _may_need_ways(system, options, figures):
        figures = _settle_ways(Job(system, options, solver, log), solve_fixed, figures)
    if has_open_commitment(system):
        return replace(figures, remarks=[*figures.remarks, RELAXED])
    if has_schedule(system) and system.generators.committable.any():
        if figures.verdict == "infeasible":
            return replace(figures, remarks=[*figures.remarks, kept_off(system)])
        if not figures.verdict:
            return replace(figures, remarks=[*figures.remarks, GIVEN], bound_scope="commitment")
    return figures


def _choice_of(job: Job, solve_fixed: SolveFixed) -> ScheduleChoice | None:
    pays_market = job.options.pricing == "market" and bool(job.net.node_count)
    if not (gas_side := bounding_side(job, pays_market)):
        return None
    return (MarketScheduleChoice if pays_market else ScheduleChoice)(job, gas_side, solve_fixed)


def _choose(job: Job, solve_fixed: SolveFixed) -> Figures:
    if not (choice := _choice_of(job, solve_fixed)):
        return explain_no_schedule(job, solve_fixed)
    choice.run()
    if choice.trials.best:
        return choice.figures()
    failure = choice.trials.first_failure
    if choice.bound == np.inf:
        return _no_schedule_serves(failure.figures) if failure else explain_no_schedule(job, solve_fixed)
    if choice.status is Status.UNBOUNDED:
        reason = "the cost has no lower bound: a generator or well without limits can earn without end"
    elif job.clock.spent or choice.status is Status.STOPPED:
        reason = f"{job.clock.reason} before there was a schedule with a checked answer"
    else:
        reason = f"the search over schedules found neither an answer nor a proof ({choice.status.value})"
    return Figures("failed", [reason, *(failure.figures.remarks if failure else ())], choice.bound)


def _no_schedule_serves(first: Figures) -> Figures:
    return Figures("infeasible", ["no schedule has an answer; this is why the first fails", *first.remarks], -np.inf)


def _may_need_ways(system: System, options: Options, figures: Figures) -> bool:
    """Whether a battery or DC line that runs both ways at once may be why the gap is open."""
    if figures.verdict == "infeasible" or not (len(system.on("batteries")) or len(system.on("dc_lines"))):
        return False
    if figures.verdict:
        return not memory.foreseen_shortage(system, options)
    objective = float(figures.costs["objective"] @ system.timeline.weighted_hours)
    return options.network != "ac" and objective - figures.bound > options.gap * abs(objective)


def _settle_ways(job: Job, solve_fixed: SolveFixed, continuous: Figures) -> Figures:
    """If the relaxation does run both ways somewhere, integers choose one, and the better answer stands."""
    if not len(job.grid.injections.exclusive) or not (choice := _choice_of(job, solve_fixed)):
        return continuous
    try:
        root = choice.master.relax(Box(), seconds=job.options.time_limit)
    except StoppedError:
        return continuous
    if continuous.verdict and root.bound == np.inf:
        return Figures("infeasible", [explain_no_one_way(job)], -np.inf)
    if not (root.usable and choice.master.settle_ways(root.x)):
        return continuous
    choice.trials.adopt(job.system, continuous)
    choice.bound = continuous.bound if continuous.bound_scope == "all" else -np.inf
    choice.run()
    if choice.trials.best:
        return ScheduleChoice.figures(choice) if choice.trials.count or choice.bound > continuous.bound else continuous
    if choice.bound < np.inf:
        return continuous
    return Figures("infeasible", [explain_both_ways(job, choice.master, root.x)], -np.inf)

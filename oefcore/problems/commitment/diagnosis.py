"""Why no schedule has an answer: the one that comes nearest is diagnosed, with the rules that hold its units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.clock import StoppedError
from oefcore.elements.commitment.fleet import Fleet, is_less
from oefcore.elements.commitment.schedule import breaches, course_of, with_columns, with_relaxed_commitment
from oefcore.elements.commitment.state import has_schedule
from oefcore.errors import listing
from oefcore.formulations.grid.data import Grid
from oefcore.problems.commitment.masters import bounding_side, fixed_system, master_of
from oefcore.problems.commitment.trials import SolveFixed
from oefcore.problems.diagnosis.outages import explain_outages
from oefcore.problems.diagnosis.power import with_elastic_buses
from oefcore.problems.diagnosis.wording import SOME
from oefcore.problems.job import Job
from oefcore.results.assemble import Figures
from oefcore.search.commitment.master import ScheduleMaster
from oefcore.search.commitment.schedules import ScheduleSearch
from oefcore.search.log import SearchLog
from oefcore.subproblems.dispatch import AT_ONCE
from oefcore.tables.system import System

_NEAREST_GAP = 1e-3  # of the least shortfall
_RESERVE_WEIGHT = 0.5  # against demand that goes unserved, so that reserve is given up first
_UNEXPLAINED = "no schedule keeps the units' least times, limits and ramps"


def explain_schedule(system: System) -> str:
    """The rules that a system's fixed schedule breaks whatever the dispatch; empty if there are none."""
    if not has_schedule(system):
        return ""
    names = system.names("generators")
    found = [
        f"generator {listing(names[amounts > 0])} breaks its {rule}"
        for rule, amounts, _ in breaches(system, system.generators.on)
        if amounts.any()
    ]
    return f"in the commitment given, {'; '.join(found)}" if found else ""


def explain_no_schedule(job: Job, solve_fixed: SolveFixed) -> Figures:
    """For a system that is proven infeasible."""
    try:
        with job.clock.phase("diagnose"):
            remarks = (
                _conflicts(job.system) or _outages(job) or _nearest(job, solve_fixed) or _relaxed(job, solve_fixed)
            )
    except StoppedError:
        remarks = [f"the case is infeasible, and {job.clock.reason} before the cause was found"]
    return Figures("infeasible", remarks or [_UNEXPLAINED], -np.inf)


def _conflicts(system: System) -> list[str]:
    """Units that must run while they are held off."""
    fleet = Fleet(system)
    must_run = fleet.must_run & fleet.in_service
    if not (stuck := must_run & fleet.held_off_initially).any():
        return []
    names = listing(system.names("generators")[fleet.rows[stuck]])
    return [f"generator {names} cannot keep both must_run and its min_down, counted from hours_initial"]


def _outages(job: Job) -> list[str]:
    """Those that no dispatch survives even with units partly on, which needs no search over schedules."""
    if not job.security.lazy_rows():
        return []
    aside = Job(with_relaxed_commitment(job.system), job.options, job.solver, job.log)
    message = explain_outages(aside.security, aside.net, aside.dispatcher.network, job.solver, job.exact)
    return [message] if message else []


def _nearest(job: Job, solve_fixed: SolveFixed) -> list[str]:
    """The diagnosis of the schedule that leaves the least demand and reserve unserved."""
    if not (gas_side := bounding_side(job, False, priced=False)):
        return []
    lenient = with_columns(job.system, "reserves", shortage_price=np.zeros(len(job.system.reserves)))
    aside = Job(lenient, job.options, job.solver, job.log)
    master = master_of(aside, gas_side, _NEAREST_GAP, _elastic_grid(aside.grid, job.system))
    search = ScheduleSearch(master)
    with job.clock.allowing(job.options.time_limit):
        search.run()
    if not search.best:
        return []
    system = fixed_system(job.system, master, search.best.x)
    if not (causes := _causes(job, solve_fixed, system)):
        return []
    offer = master.grid.injections
    lacking = search.best.x[master.whole.power.injection] * offer.cost > SOME
    troubled = np.isin(np.arange(len(system.hours)), offer.period[lacking])
    held = "; ".join(_held_units(system, troubled))
    return [
        "no schedule serves the case; this is what the nearest lacks",
        *causes,
        *([f"there {held}"] if held else []),
    ]


def _elastic_grid(lenient: Grid, system: System) -> Grid:
    """Only what lacks has a cost. In the `lenient` grid every pool may be short."""
    grid = with_elastic_buses(lenient)
    cost = grid.injections.cost.copy()
    if shortage := grid.injections.groups.get(("reserves", "shortage")):
        cost[shortage.columns] = np.where(np.isnan(system.reserves.shortage_price), _RESERVE_WEIGHT, 0.0)
    return replace(grid, injections=replace(grid.injections, cost=cost))


def _relaxed(job: Job, solve_fixed: SolveFixed) -> list[str]:
    return _causes(job, solve_fixed, with_relaxed_commitment(job.system))


def _causes(job: Job, solve_fixed: SolveFixed, system: System) -> list[str]:
    options = replace(job.options, pricing="joint")
    figures = solve_fixed(system, options, job.solver, SearchLog(job.clock, quiet=True))
    return figures.remarks if figures.verdict == "infeasible" else []


def _held_units(system: System, troubled: Flags) -> Iterator[str]:
    """The units whose state in the troubled periods is not the schedule's to choose, and the rule that holds each."""
    fleet = Fleet(system)
    course = course_of(fleet, system.generators.on)
    age = np.where(course.on != fleet.earlier(course.on, 1, course.on ^ (course.start | course.stop)), 0.0, course.age)
    off = ~course.on & fleet.in_service
    # A state also binds if changing it here would bind it in a later period, or an earlier one.
    for held, wording in (
        (off & is_less(age, fleet.min_down) & ~course.stop, "is held off by its min_down"),
        (off & course.stop & (fleet.min_down > 0), "has just stopped, and is held off by its min_down"),
        (off & ~is_less(age, fleet.min_down) & (fleet.min_up > fleet.hours), "is off, as min_up would hold it on"),
        (course.on & fleet.must_run, "is held on by must_run"),
        (course.on & is_less(age, fleet.min_up) & ~course.start, "is held on by its min_up"),
        (course.on & fleet.too_high_to_stop, "is held on by its stop_limit, which p_initial is above"),
        (
            course.on & ~is_less(age, fleet.min_up) & (fleet.min_down > fleet.hours),
            "is on, as min_down would hold it off",
        ),
    ):
        if (named := held & troubled[:, None]).any():
            yield f"generator {listing(system.names('generators')[fleet.rows[named]])} {wording}"


def explain_both_ways(job: Job, master: ScheduleMaster, x: Floats) -> str:
    """For a system that is feasible only if some exclusive pair runs at once, as it does at the point x."""
    at_once = master.grid.injections.exclusive[x[master.whole.power.exclusive].min(axis=1) > AT_ONCE, 0]
    return (
        "power system: there is power that nothing can take, "
        f"unless {_owners(job, at_once)} wasted it by running both ways at once, as in charge and discharge"
    )


def explain_no_one_way(job: Job) -> str:
    """For a system whose very relaxation has no point once each exclusive pair shares its time between its ways."""
    owners = _owners(job, job.grid.injections.exclusive[:, 0])
    return f"no dispatch exists in which these run only one way at a time, as in charge or discharge: {owners}"


def _owners(job: Job, injections: Indices) -> str:
    found = []
    for (table, _), group in job.grid.injections.groups.items():
        if len(rows := group.rows[np.isin(group.columns, injections)]):
            found.append(f"{job.system.layouts[table].element} {listing(job.system.names(table)[rows])}")
    return " and ".join(found)

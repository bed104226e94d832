"""Why no schedule has an answer: the one that comes nearest is diagnosed, with the rules that hold its units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.clock import StoppedError
from oefcore.elements.commitment.fleet import Fleet, is_less
from oefcore.elements.commitment.schedule import breaches, course_of, with_columns, with_relaxed_commitment
from oefcore.elements.commitment.state import has_schedule
from oefcore.elements.offer import Injections
from oefcore.errors import listing
from oefcore.formulations.coupling import GasSide, no_gas
from oefcore.formulations.grid.data import Grid
from oefcore.problems.commitment.masters import bounding_side, fixed_system, master_of
from oefcore.problems.commitment.trials import SolveFixed
from oefcore.problems.diagnosis.outages import explain_outages
from oefcore.problems.diagnosis.power import with_elastic_buses
from oefcore.problems.diagnosis.wording import SOME, list_amounts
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


def kept_off(system: System) -> str:
    """For a given schedule that has no dispatch."""
    off = system.active["generators"] & ~system.generators.on
    units = np.flatnonzero(off.reshape(len(system.hours), -1).any(axis=0))
    given = "that is under the commitment given"
    return f"{given}, which has generator {listing(system.generators.id[units])} off at times" if len(units) else given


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
    trips = fleet.earlier(must_run, 1, False) & ~fleet.in_service
    held_off = fleet.held_off_initially
    for lag in range(1, len(system.hours)):
        if not (holds := fleet.held_off_by_stop(lag)).any():
            break
        held_off = held_off | (holds & fleet.earlier(trips, lag, False))
    if not (stuck := must_run & held_off).any():
        return []
    first = stuck & (np.cumsum(stuck, axis=0) == 1)
    names = listing(system.names("generators")[fleet.rows[first]])
    return [f"generator {names} cannot keep both must_run and its min_down, counted from hours_initial or an outage"]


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
    if not (found := _least_shortfall(job, gas_side)):
        return []
    master, x = found
    system = fixed_system(job.system, master, x)
    offer = master.grid.injections
    injections = x[master.whole.power.injection]
    lacking = injections * offer.cost > SOME
    short = _reserve_shortfall(job.system, offer, injections, lacking)
    troubled = np.isin(np.arange(len(system.hours)), offer.period[lacking])
    causes = short or _causes(job, solve_fixed, system)
    if not causes and troubled.any() and len(offer.exclusive):  # the dispatch alone could waste what is too much
        causes = [_one_way_only(job)]
    if not causes:
        return []
    remarks = ["no schedule serves the case; this is what the nearest lacks", *causes]
    if held := "; ".join(_held_units(system, troubled)):
        remarks.append(f"in that schedule, {held}")
    if job.net.node_count and _is_served_without_gas(job):
        remarks.append(_want_of_gas(system, troubled))
    return remarks


def _least_shortfall(job: Job, gas_side: GasSide) -> tuple[ScheduleMaster, Floats] | None:
    lenient = with_columns(job.system, "reserves", shortage_price=np.zeros(len(job.system.reserves)))
    aside = Job(lenient, job.options, job.solver, job.log)
    master = master_of(aside, gas_side, _NEAREST_GAP, _elastic_grid(aside.grid, job.system))
    search = ScheduleSearch(master)
    with job.clock.allowing(job.options.time_limit):
        search.run()
    return (master, search.best.x) if search.best else None


def _reserve_shortfall(system: System, offer: Injections, injections: Floats, lacking: Flags) -> list[str]:
    """Empty unless reserve is all that lacks."""
    shortage = offer.groups.get(("reserves", "shortage"))
    if not (shortage and lacking.any() and np.isin(np.flatnonzero(lacking), shortage.columns).all()):
        return []
    amounts = offer.read("reserves", "shortage", (injections * lacking)[: len(offer.scale)], len(system.reserves))
    return [f"reserve is short in {list_amounts('pool', system.names('reserves'), amounts, 'MW', 0.0)}"]


def _is_served_without_gas(job: Job) -> bool:
    """Whether some schedule would do if the units' gas had no limits."""
    if not (found := _least_shortfall(job, no_gas)):
        return False
    master, x = found
    return bool(x[master.whole.power.injection] @ master.grid.injections.cost < SOME)


def _want_of_gas(system: System, troubled: Flags) -> str:
    rows = system.rows["gas_units", "generator"][system.active["gas_units"]]
    off = rows[~system.generators.on[rows] & troubled[system.period_of("generators")[rows]]]
    cause = "the cause is the gas network, without whose limits there is a schedule"
    if not len(off):
        return cause
    return f"{cause}: generator {listing(system.names('generators')[off])} is off, and needs gas to start and to run"


def _one_way_only(job: Job) -> str:
    names = _owners(job, job.grid.injections.exclusive[:, 0])
    return f"there is power that nothing can take, as {names} may not waste it by running both ways at once"


def _elastic_grid(lenient: Grid, system: System) -> Grid:
    """Only what lacks has a cost. In the `lenient` grid every pool may be short."""
    grid = with_elastic_buses(lenient)
    cost = grid.injections.cost.copy()
    if shortage := grid.injections.groups.get(("reserves", "shortage")):
        cost[shortage.columns] = np.where(np.isnan(system.reserves.shortage_price), _RESERVE_WEIGHT, 0.0)
    own = lenient.injections
    offer = replace(grid.injections, cost=cost, exclusive=own.exclusive, exclusive_reach=own.exclusive_reach)
    return replace(grid, injections=offer)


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
    demand = (system.buses.p_demand * system.active["buses"]).reshape(len(system.hours), -1).sum(axis=1, keepdims=True)
    unexplained = off & troubled[:, None]
    # A state also binds if changing it here would bind it in a later period, or an earlier one.
    for held, wording in (
        (off & is_less(age, fleet.min_down) & ~course.stop, "is held off by its min_down"),
        (off & course.stop & (fleet.min_down > 0), "has just stopped, and is held off by its min_down"),
        (off & ~is_less(age, fleet.min_down) & (fleet.min_up > fleet.hours), "is off, as min_up would hold it on"),
        (off & (fleet.p_min > demand), "is off, and its p_min is above the whole demand"),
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
            unexplained &= ~named
    for limited, wording in (
        (np.isfinite(fleet.energy_max), "is off, and has an energy_max"),
        (~np.isfinite(fleet.energy_max), "is off"),
    ):
        if (named := unexplained & limited).any():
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

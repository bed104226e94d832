"""Outcomes without an answer. Only a proven infeasibility is diagnosed."""

import numpy as np

from oefcore.clock import StoppedError
from oefcore.conic.program import Status
from oefcore.errors import listing
from oefcore.formulations.coupling import coupled
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.formulations.grid.models import RELAXED_WITH_CURRENT_LIMITS, NetworkModel
from oefcore.problems.diagnosis.outages import explain_outages
from oefcore.problems.diagnosis.system import explain_infeasible
from oefcore.problems.job import Job
from oefcore.results.outcome import Outcome
from oefcore.subproblems.recovery.ac import MISMATCH_MVA, AcAttempt

UNCLEARED = "a gas market could not be cleared at the joint dispatch: numerical trouble"
_UNBOUNDED = "the cost has no lower bound: a generator or well without limits can earn without end"
_AT_ONCE = "every dispatch found has a battery that charges and discharges at once, or a DC line that runs both ways"


def no_dispatch(job: Job, status: Status, exact: bool, bound: float = -np.inf) -> Outcome:
    if status is Status.INFEASIBLE:
        return _infeasible(job, job.dispatcher.network, exact)
    if status is Status.UNBOUNDED:
        return Outcome("failed", [_UNBOUNDED])
    last = job.dispatcher.last
    if last and last.at_once.any():
        return Outcome("failed", [_AT_ONCE], bound)
    cause = job.clock.reason if status is Status.STOPPED and job.clock.spent else status.value
    return Outcome("failed", [f"the solver found neither a dispatch nor a proof ({cause})"], bound)


def no_ac_point(job: Job, attempt: AcAttempt, bound: float) -> Outcome:
    if attempt.feasible:
        return Outcome("failed", ["the AC-feasible dispatches found have gas prices beyond the floor or cap"], bound)
    if _is_ac_infeasible(job):
        return _infeasible(job, RELAXED_WITH_CURRENT_LIMITS, job.exact)
    message = "no AC-feasible dispatch was found, though none is ruled out"
    if attempt.mismatch < MISMATCH_MVA and job.exact:
        message = "no AC-feasible dispatch was found that has an exact gas flow, though none is ruled out"
    elif attempt.mismatch < np.inf:
        message += f"; the closest missed the AC equations by {attempt.mismatch:.3g} MVA"
    if len(attempt.loose):
        names = job.system.names("branches")[job.grid.branches.index[attempt.loose]]
        message += f", with power absorbed by branch {listing(names)}"
    return Outcome("failed", [message], bound)


def _is_ac_infeasible(job: Job) -> bool:
    """Whether a tighter relaxation than the one searched proves it."""
    hull = FlowHull(job.net, job.exact)
    if not (box := hull.whole_box()):
        return False
    side = coupled(job.net, lambda builder: hull.add(builder, box, job.net.source_money).gas)
    return job.dispatcher.on(RELAXED_WITH_CURRENT_LIMITS).solve(side).solution.status is Status.INFEASIBLE


def _infeasible(job: Job, network: NetworkModel, exact: bool) -> Outcome:
    try:
        with job.clock.phase("diagnose"):
            message = explain_outages(job.security, job.net, network, job.solver, exact)
            message = message or explain_infeasible(job.system, job.grid, job.net, network, job.solver, exact)
    except StoppedError:
        message = f"the case is infeasible, and {job.clock.reason} before the cause was found"
    message = message or "the solver proved the case infeasible, but by too little to name an element"
    return Outcome("infeasible", [message])

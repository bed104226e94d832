"""A solve that is secure against outages, and the bound that holds for it."""

from collections.abc import Callable
from dataclasses import replace
from warnings import warn

import numpy as np

from oefcore.clock import StoppedError
from oefcore.errors import CaseWarning
from oefcore.formulations.coupling import GasSide, burns
from oefcore.problems.job import Job
from oefcore.results.contingencies import burn_values
from oefcore.results.outcome import Outcome
from oefcore.search.log import SearchLog
from oefcore.search.security.branch_rows import BranchOutageRows
from oefcore.search.security.gas_rows import BurnCut, GasOutageRows
from oefcore.search.security.outages import is_secured

Solve = Callable[[Job], Outcome]
_NOT_RULED_OUT = "no dispatch was found whose burns have a gas flow after every outage, though none is ruled out"
_NOTHING_TO_SECURE = "the outages were left out, as there is no grid whose dispatch they could limit"
_MOST_PAIRS = 250_000  # of a branch and an outage, whose rows one program may hold
_WORTH_PROVING = 1e-6  # of the largest value of any burn


def solve_securely(job: Job, solve: Solve) -> Outcome:
    """The job's lazy rows do the work. Only where they cut burns off without proof is a second solve needed."""
    if not is_secured(job.system, job.options.secure):
        return solve(job)
    if not job.grid.bus_count:
        outcome = solve(job)
        return replace(outcome, remarks=[*outcome.remarks, _NOTHING_TO_SECURE])
    gas_rows = next((kind for kind in job.dispatcher.monitored.further if isinstance(kind, GasOutageRows)), None)
    outcome = solve(job)
    if gas_rows and gas_rows.unproven:
        job.log.withdraw_bounds()
        outcome = _with_proven_bound(job, outcome, gas_rows, solve)
    return replace(outcome, security=job.security)


def monitor_all_outages(job: Job, gas_side: GasSide) -> None:
    """For a program that is written once. Of too many branch rows, it gets those that a joint dispatch needs."""
    kinds = list(job.dispatcher.monitored.further)
    for place, kind in enumerate(kinds):
        if isinstance(kind, GasOutageRows):
            kinds[place] = replace(kind, written=tuple(range(len(kind.copies))))
            if not all(copy.is_convex for copy in kind.copies):
                warn("after a gas outage, the program relaxes two-way arcs to their hulls", CaseWarning, stacklevel=3)
        elif isinstance(kind, BranchOutageRows) and (pairs := kind.pair_count) > _MOST_PAIRS:
            aside = job.dispatcher.on(job.dispatcher.network)
            aside.solve(gas_side)
            kinds[place] = aside.monitored.further[place]
            message = f"of {2 * pairs:,} rows for branch outages, the program has those that a joint dispatch needs"
            warn(message, CaseWarning, stacklevel=3)
        elif isinstance(kind, BranchOutageRows):
            kinds[place] = kind.with_all_rows()
    job.dispatcher.monitored = replace(job.dispatcher.monitored, further=tuple(kinds))


def _with_proven_bound(job: Job, outcome: Outcome, rows: GasOutageRows, solve: Solve) -> Outcome:
    """The bound of a solve with the copies' hulls, and only such cuts as a search over all their flows has proven."""
    try:
        relaxed = solve(_relaxed_job(job, outcome, rows))
    except StoppedError:
        relaxed = Outcome("failed")
    bound = relaxed.bound if relaxed.bound_scope == "all" and relaxed.verdict != "infeasible" else -np.inf
    if not outcome.verdict:
        return replace(outcome, bound=bound, bound_scope="all")
    if relaxed.verdict == "infeasible":
        return relaxed
    return Outcome("failed", [_NOT_RULED_OUT] if outcome.verdict == "infeasible" else outcome.remarks, bound)


def _relaxed_job(job: Job, outcome: Outcome, rows: GasOutageRows) -> Job:
    cuts = _proven_cuts(job, outcome, rows)
    written = sorted(rows.unproven | {cut.copy for cut in cuts})
    relaxed = GasOutageRows(job.grid, rows.copies, tuple(written), tuple(cuts), is_relaxed=True)
    kinds = [relaxed if isinstance(kind, GasOutageRows) else kind for kind in job.dispatcher.monitored.further]
    options = replace(job.options, network="relaxed") if job.options.network == "ac" else job.options
    aside = Job(job.system, options, job.solver, SearchLog(job.clock, quiet=True))
    aside.dispatcher.monitored = replace(aside.dispatcher.monitored, further=tuple(kinds))
    return aside


def _proven_cuts(job: Job, outcome: Outcome, rows: GasOutageRows) -> list[BurnCut]:
    """One for each copy that holds the answer back, along its burns' values. Without an answer, along their sum."""
    job.clock.start_search()
    if not outcome.power:
        copies = {number: rows.copies[number] for number in sorted(rows.unproven)}
        ones = {number: np.ones(len(copy.net.units.row)) for number, copy in copies.items()}
        return [
            BurnCut(number, ones[number], copy.most(ones[number], 0 * ones[number])) for number, copy in copies.items()
        ]
    dispatch = outcome.power.dispatch
    values = burn_values(dispatch)
    largest = max((np.abs(own).max() for own in values.values()), default=0.0)

    def proven(number: int) -> BurnCut:
        copy = rows.copies[number]
        slopes = values[number] / np.abs(values[number]).max()
        return BurnCut(number, slopes, copy.most(slopes, burns(job.grid, copy.net, dispatch.injections)))

    binding = [
        number
        for number in sorted(rows.unproven & values.keys())
        if np.abs(values[number]).max() > _WORTH_PROVING * largest
    ]
    return [cut for cut in job.clock.map(proven, binding) if np.isfinite(cut.most)]

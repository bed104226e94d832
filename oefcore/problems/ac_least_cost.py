"""The least total cost with the AC equations: a local optimum, and the relaxed model's bound."""

from functools import partial

import numpy as np

from oefcore.clock import StoppedError
from oefcore.formulations.coupling import GasSide, coupled
from oefcore.formulations.gas.equations import add_exact_gas
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.problems.failures import no_ac_point
from oefcore.problems.job import Job
from oefcore.problems.least_cost import FlowSearch, LeastCost, least_cost
from oefcore.results.outcome import Outcome
from oefcore.subproblems.dispatch import Dispatch, joint_side
from oefcore.subproblems.lazy_rows.protocol import SMALL_GRID
from oefcore.subproblems.recovery.ac import local_ac, recover_ac


def ac_least_cost(job: Job) -> LeastCost | Outcome:
    """An outcome where the relaxed model has a dispatch, but no AC point is found."""
    net = with_stalled_pipes(job.net)
    search = FlowSearch(job, True, job.options.gap, logged=True) if job.exact and net.node_count else None
    needs_directions = net.links.reversible.any() if search else net.choices.any()
    if needs_directions:
        relaxed = _relaxed(job, search)
        flat = None
    else:
        relaxed, flat = job.clock.together(partial(_relaxed, job, search), partial(_from_flat_voltages, job, net))

    # On a large grid the AC equations make nearly all of the gap, and searching the gas flows would not show in it.
    if search and relaxed.dispatch and not (flat and job.grid.branch_count >= SMALL_GRID):
        relaxed = search.run()
    from_flat = LeastCost(net, flat, relaxed.bound if relaxed.bound < np.inf else -np.inf)
    if flat and not (search and relaxed.dispatch and search.tree.found):
        return from_flat
    if not relaxed.dispatch:
        return relaxed

    with job.clock.phase("recover"):
        hulls = coupled(job.net, search.tree.relaxation(search.tree.root)) if search and search.tree.root else None
        attempt = recover_ac(job.dispatcher, relaxed.dispatch, _gas_side(job, relaxed.net, relaxed.dispatch), hulls)
    best = min(from_flat, relaxed._replace(dispatch=attempt.feasible), key=lambda answer: answer.objective)
    return best if best.dispatch else no_ac_point(job, attempt, relaxed.bound)


def _relaxed(job: Job, search: FlowSearch | None) -> LeastCost:
    found = search.relax() if search else least_cost(job, False, job.options.gap)
    if found.dispatch:
        job.log.bound = found.bound  # for a stop before there is an AC point
    return found


def _from_flat_voltages(job: Job, net: GasNetwork) -> Dispatch | None:
    try:
        return local_ac(job.dispatcher, None, _gas_side(job, net, None))
    except StoppedError:
        return None


def _gas_side(job: Job, net: GasNetwork, start: Dispatch | None) -> GasSide:
    if not (job.exact and net.node_count):
        return joint_side(net)
    flow = start.joint_flow if start else None
    return coupled(net, lambda builder: add_exact_gas(builder, net, net.source_money, flow))

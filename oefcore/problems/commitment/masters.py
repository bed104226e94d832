"""The master of a job, and the fixed system that a point of it stands for."""

from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.elements.commitment.schedule import with_columns, with_schedule
from oefcore.elements.commitment.state import has_open_commitment
from oefcore.elements.offer import WAY
from oefcore.formulations.coupling import GasSide, coupled, no_gas
from oefcore.formulations.gas.equations import GasColumns
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.gas.stalled_pipes import with_stalled_pipes
from oefcore.formulations.grid.data import Grid
from oefcore.problems.job import Job
from oefcore.search.commitment.master import ScheduleMaster
from oefcore.search.security.branch_rows import BranchOutageRows
from oefcore.search.security.gas_rows import GasOutageRows
from oefcore.subproblems.dispatch import joint_side
from oefcore.subproblems.lazy_rows.protocol import LazyRows
from oefcore.tables.system import System


def master_of(job: Job, gas_side: GasSide, gap: float, grid: Grid | None = None) -> ScheduleMaster:
    lazy = [_for_a_master(kind) for kind in job.dispatcher.monitored.further]
    return ScheduleMaster(grid or job.grid, job.dispatcher.network, gas_side, lazy, job.solver, gap)


def _for_a_master(kind: LazyRows) -> LazyRows:
    """Gas outages get no tangent cuts, on which no bound may rest. Only they add variables, and those come last."""
    if isinstance(kind, GasOutageRows):
        return replace(kind, is_relaxed=True, ties_states=True)
    return replace(kind, keeps_columns=True) if isinstance(kind, BranchOutageRows) else kind


def bounding_side(job: Job, pays_market: bool, priced: bool = True) -> GasSide | None:
    """A convex gas side that allows every burn which the job's own allows, at no more well cost.

    None if the networks have no flow at all. Under market pricing an exact flow is a copy that costs nothing.
    """
    net = job.net
    if not net.node_count:
        return no_gas
    sides = [_relaxed_flows(net, job.exact and not pays_market, priced)]
    if job.exact and pays_market:
        sides.append(_relaxed_flows(net, True, False))
    if not all(sides):
        return None

    def attach(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        return [columns for side in sides if side for columns in side(builder, outputs, base)]

    return attach


def _relaxed_flows(net: GasNetwork, exact: bool, priced: bool) -> GasSide | None:
    if not exact and not net.choices.any():
        return joint_side(with_stalled_pipes(net), priced)
    hull = FlowHull(net, exact)
    if not (box := hull.whole_box()):
        return None
    return coupled(net, lambda builder: hull.add(builder, box, net.source_money if priced else 0.0).gas)


def fixed_system(system: System, master: ScheduleMaster, x: Floats) -> System:
    """With the schedule of the master's point, and with the ways that it has had to decide."""
    offer, whole = master.grid.injections, master.whole
    if has_open_commitment(system):
        on = np.zeros(len(system.generators), bool)
        on[offer.groups["generators", "on"].rows] = x[whole.states.columns] > 0.5
        system = with_schedule(system, on)
    decided = np.isin(whole.ways.columns, master.decisions.columns)
    way = np.zeros(len(offer.cost))
    way[offer.exclusive[whole.ways.pairs[decided], 0]] = np.where(x[whole.ways.columns[decided]] > 0.5, 1.0, -1.0)
    for (table, _), group in offer.groups.items():
        if way[group.columns].any():
            column = np.zeros(len(system.tables[table]))
            column[group.rows] = way[group.columns]
            system = with_columns(system, table, **{WAY: column})
    return system

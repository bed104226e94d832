"""Periods that nothing ties together are solved each on its own."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from oefcore.arrays import Floats
from oefcore.case.spans import span_of, ties_periods
from oefcore.clock import StoppedError
from oefcore.options import Options
from oefcore.problems.diagnosis.system import cut_off_load
from oefcore.problems.job import Job
from oefcore.problems.joint import exact_at_root
from oefcore.problems.route import run
from oefcore.results.assemble import Figures, figures_of
from oefcore.search.log import SearchLog
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

_SMALL_PERIOD, _SMALL_HORIZON = 150, 12_000  # buses and gas nodes


def solve_periods(
    system: System, options: Options, solver: Solver, log: SearchLog, burn: Floats | None = None
) -> Figures:
    """`burn` is in the case's units, by row of gas_units."""
    count, clock = len(system.hours), solver.clock
    if count == 1 or ties_periods(system):
        return _solve(system, options, solver, log, burn)
    if burn is None and (together := _together(system, options, solver, log)):
        return together
    done: list[int] = []

    def solve_one(period: int) -> tuple[Figures, SearchLog]:
        own, rates = SearchLog(clock, quiet=True), None if burn is None else burn.reshape(count, -1)[period]
        # Each gets its share of the search's time, as if they ran one after another on every thread.
        with clock.sharing(min(clock.threads / count, 1.0)):
            figures = _solve(span_of(system, period, period + 1), options, solver, own, rates)
        done.append(period)
        clock.on_phase(f"{len(done)} of {count} periods")
        return figures, own

    parts, logs = zip(*clock.map(solve_one, range(count)), strict=True)
    log.nodes, log.discarded = log.nodes + sum(own.nodes for own in logs), any(own.discarded for own in logs)
    return join(parts, system.period_ids)


def _together(system: System, options: Options, solver: Solver, log: SearchLog) -> Figures | None:
    """Small local solves are mostly overhead, so where none needs a search, one for all is several times as fast.

    With cones in the grid the gain is too small to repay the attempts that fail.
    """
    size = len(system.buses) + len(system.gas_nodes)
    wanted = options.pricing == "joint" and options.gas == "exact" and options.network == "dc"
    if not wanted or size > min(_SMALL_PERIOD * len(system.hours), _SMALL_HORIZON):
        return None
    job = Job(system, options, solver, log)
    with suppress(StoppedError):
        coupled = job.grid.bus_count and job.net.node_count and not cut_off_load(system, job.grid, job.net)
        if coupled and (outcome := exact_at_root(job)):
            return figures_of(system, outcome, options)
    return None


def _solve(system: System, options: Options, solver: Solver, log: SearchLog, burn: Floats | None) -> Figures:
    job = Job(system, options, solver, log)
    if burn is not None:
        units = job.net.units
        burn = (
            np.where(units.burn_per_mw > 0, np.append(burn, 0.0)[np.minimum(units.row, len(burn))], 0.0)
            / job.net.nodes.flow_unit[units.node]
        )
    return figures_of(system, run(job, burn), options)


def join(parts: Sequence[Figures], names: np.ndarray | None = None) -> Figures:
    """The figures of consecutive spans as one. `names` are the spans', for a message."""
    bound = sum(part.bound for part in parts)
    for verdict in ("infeasible", "failed"):
        if failed := [k for k, part in enumerate(parts) if part.verdict == verdict]:
            where = [f"period {', '.join(map(str, names[failed[:24]]))} has no answer"] if names is not None else []
            return Figures(verdict, where + parts[failed[0]].remarks, bound if verdict == "failed" else -np.inf)
    starts = np.cumsum([0, *(len(part.costs["objective"]) for part in parts)])
    limits = [
        {**part.limits, "period": part.limits["period"] + start} for part, start in zip(parts, starts, strict=False)
    ]

    def stacked(groups: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {key: np.concatenate([group[key] for group in groups]) for key in groups[0]}

    return Figures(
        "",
        list(dict.fromkeys(remark for part in parts for remark in part.remarks))[:8],
        bound,
        "all" if all(part.bound_scope == "all" for part in parts) else "directions",
        {name: stacked([part.tables[name] for part in parts]) for name in parts[0].tables},
        stacked([part.costs for part in parts]),
        stacked(limits),
    )

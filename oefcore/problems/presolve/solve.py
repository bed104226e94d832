"""A solve by way of the reduced network."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags
from oefcore.elements import LINK_TABLES
from oefcore.formulations.gas.network import holds_gas
from oefcore.options import Options
from oefcore.problems.presolve.injections import throughput_of
from oefcore.problems.presolve.reduction import Reduction
from oefcore.problems.presolve.valves import contract_valves
from oefcore.results.assemble import Figures
from oefcore.search.log import SearchLog
from oefcore.search.security.outages import outages_of
from oefcore.tables.system import System

_AT_LIMIT = 1 - 1e-6  # of a flow_max
_UNEXPLAINED = "the case is infeasible, but no cause was found in the time that was left"
_LIMITS_LEFT_OUT = (
    "the flow_max of open valves and of parallel pipes lies beyond all steady supply: the answer keeps to it, "
    "but the market was taken never to reach it"
)


def solve_reduced(
    system: System, options: Options, log: SearchLog, is_bilevel: bool, solve: Callable[[System], Figures]
) -> Figures:
    """The figures are those of `system`. It is solved as it stands where the reduced one cannot speak for it."""
    reductions = reductions_of(system, options)
    if not reductions:
        return solve(system)
    reduced = reductions[-1].system
    figures = solve(reduced)
    if figures.verdict == "failed":
        return figures
    if figures.verdict == "infeasible":
        log.start_anew()
        diagnosed = solve(system)
        return replace(figures, remarks=[_UNEXPLAINED]) if diagnosed.verdict == "failed" else diagnosed

    for reduction in reversed(reductions):
        reduction.expand(figures)
    left_out = _limits_left_out(system, reduced)
    flows = {table: np.abs(figures.tables[table]["flow"][rows]) for table, rows in left_out.items()}
    if any((flows[table] >= _AT_LIMIT * system.tables[table].flow_max[rows]).any() for table, rows in left_out.items()):
        log.start_anew()
        return solve(system)
    # Line pack can feed more than the throughput, and a limit that binds at another burn may lower a price there.
    if is_bilevel and any(rows.any() for rows in left_out.values()) and holds_gas(system.on("pipes")).any():
        return replace(figures, remarks=[*figures.remarks, _LIMITS_LEFT_OUT])
    return figures


def reductions_of(system: System, options: Options) -> list[Reduction]:
    """Each is of the system that the one before leaves."""
    if not system.valves.two_way.any():
        return []
    has_gas_outages = bool((outages_of(system, options.secure).table != "branches").any())
    contraction = contract_valves(system, throughput_of(system), equal_limits_only=has_gas_outages)
    return [contraction] if contraction else []


def _limits_left_out(system: System, reduced: System) -> dict[str, Flags]:
    """By table and row: the arcs whose flow_max the reduced system does not hold."""
    left_out = {}
    for table in ("pipes", *LINK_TABLES):
        flow_max = system.tables[table].flow_max
        is_held = reduced.active[table] & (reduced.tables[table].flow_max == flow_max)
        left_out[table] = system.active[table] & np.isfinite(flow_max) & ~is_held
    return left_out

"""A solve by way of the reduced network."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.elements import LINK_TABLES
from oefcore.formulations.gas.network import holds_gas
from oefcore.options import Options
from oefcore.problems.presolve.directions import fix_directions
from oefcore.problems.presolve.injections import throughput_of
from oefcore.problems.presolve.pipes import merge_parallel_pipes, merge_pipes_in_series
from oefcore.problems.presolve.reduction import Reduction
from oefcore.problems.presolve.valves import contract_valves
from oefcore.results.assemble import Figures
from oefcore.search.log import SearchLog
from oefcore.search.security.outages import outages_of
from oefcore.tables.system import System

_AT_LIMIT = 1 - 1e-6  # of a flow_max
_UNEXPLAINED = "the case is infeasible, but no cause was found in the time that was left"
_LIMITS_LEFT_OUT = (
    "the bound takes it that no open valve reaches its flow_max, which lies beyond all steady supply; "
    "the answer's own flows keep to it"
)


def solve_reduced(
    system: System, options: Options, log: SearchLog, burn: Floats | None, solve: Callable[[System], Figures]
) -> Figures:
    """The figures are those of `system`. It is solved as it stands where the reduced one cannot speak for it."""
    reductions = reductions_of(system, options, burn)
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
    if _is_bilevel(system, options, burn) and left_out["valves"].any() and holds_gas(system.on("pipes")).any():
        return replace(figures, remarks=[*figures.remarks, _LIMITS_LEFT_OUT])
    return figures


def reductions_of(system: System, options: Options, burn: Floats | None) -> list[Reduction]:
    """Each is of the system that the one before leaves."""
    turning = system.valves.two_way, system.pipes.two_way, system.compressors.two_way
    if not any(flags.any() for flags in (*turning, system.compressors.bypass, system.regulators.bypass)):
        return []
    reductions: list[Reduction] = []

    def apply(step: Callable[[System], Reduction | None]) -> bool:
        if reduction := step(reductions[-1].system if reductions else system):
            reductions.append(reduction)
        return reduction is not None

    throughput = throughput_of(system, burn)
    has_gas_outages = bool((outages_of(system, options.secure).table != "branches").any())
    apply(partial(contract_valves, throughput=throughput, equal_limits_only=has_gas_outages))
    # An outage takes one pipe of a merged pair, and may turn any arc round.
    if has_gas_outages:
        return reductions
    has_cone_prices = _is_bilevel(system, options, burn) or options.gas == "conic"
    in_parallel = partial(merge_parallel_pipes, throughput=throughput)
    in_series = partial(merge_pipes_in_series, throughput=throughput, has_cone_prices=has_cone_prices)
    apply(in_parallel)
    while apply(in_series):
        apply(in_parallel)
    apply(partial(fix_directions, burn=burn))
    return reductions


def _is_bilevel(system: System, options: Options, burn: Floats | None) -> bool:
    return options.pricing == "market" and burn is None and bool(system.active["buses"].any())


def _limits_left_out(system: System, reduced: System) -> dict[str, Flags]:
    """By table and row: the arcs whose flow_max the reduced system does not hold."""
    left_out = {}
    for table in ("pipes", *LINK_TABLES):
        flow_max = system.tables[table].flow_max
        is_held = reduced.active[table] & (reduced.tables[table].flow_max == flow_max)
        left_out[table] = system.active[table] & np.isfinite(flow_max) & ~is_held
    return left_out

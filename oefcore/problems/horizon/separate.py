"""Periods that nothing ties together are solved each on its own."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np

from oefcore.arrays import Array
from oefcore.case.spans import span_of
from oefcore.elements import KINDS
from oefcore.options import Options
from oefcore.results.assemble import Figures
from oefcore.results.outcome import narrowest_scope
from oefcore.search.log import SearchLog
from oefcore.tables.system import System

SolvePeriod = Callable[[int, System, SearchLog], Figures]  # its number, the period alone, and a log of its own

_SMALL_PERIOD = 150  # buses and gas nodes
_SMALL_HORIZON = 12_000  # likewise
_MOST_NAMED_PERIODS = 24
_MOST_REMARKS = 8


def solve_apart(system: System, log: SearchLog, solve_period: SolvePeriod) -> Figures:
    """Side by side in threads. Each period's search gets its share of the time that is left when it begins."""
    count = len(system.hours)
    clock = log.clock
    logs = [SearchLog(clock, quiet=True) for _ in range(count)]
    done: list[int] = []
    clock.start_search()

    def solve(period: int) -> Figures | None:
        if clock.stopped:
            return None
        share = min(clock.threads / (count - period), 1.0)
        with clock.allowing(share * clock.seconds_left):
            figures = solve_period(period, span_of(system, period, period + 1), logs[period])
        done.append(period)
        clock.on_phase(f"{len(done)} of {count} periods")
        return figures

    parts = [part for part in clock.map(solve, range(count)) if part]
    for own in logs:
        log.absorb(own)
    if len(parts) < count:
        solved = sum(not part.verdict for part in parts)
        return Figures("failed", [f"{clock.reason} after {solved} of {count} periods"], -inf)
    return join(parts, system.period_ids)


def suits_one_program(system: System, options: Options) -> bool:
    """Small local solves are mostly overhead, so where none needs a search, one for all is several times as fast.

    With cones in the grid the gain is too small to repay the attempts that fail.
    """
    if (options.pricing, options.gas, options.network) != ("joint", "exact", "dc"):
        return False
    size = len(system.buses) + len(system.gas_nodes)
    return size <= min(_SMALL_PERIOD * len(system.hours), _SMALL_HORIZON)


def join(parts: Sequence[Figures], names: Array | None = None) -> Figures:
    """The figures of consecutive spans as one. `names` are the spans', for a message."""
    bound = sum(part.bound for part in parts)
    for verdict in ("infeasible", "failed"):
        if failed := [k for k, part in enumerate(parts) if part.verdict == verdict]:
            remarks = list(parts[failed[0]].remarks)
            if names is not None:
                remarks.insert(0, f"period {', '.join(map(str, names[failed[:_MOST_NAMED_PERIODS]]))} has no answer")
            return Figures(verdict, remarks, bound if verdict == "failed" else -inf)

    starts = np.cumsum([0, *(len(part.costs["objective"]) for part in parts[:-1])])
    return Figures(
        verdict="",
        remarks=list(dict.fromkeys(remark for part in parts for remark in part.remarks))[:_MOST_REMARKS],
        bound=bound,
        bound_scope=narrowest_scope([part.bound_scope for part in parts]),
        tables={name: _stacked(_with_same_columns(name, parts)) for name in parts[0].tables},
        costs=_stacked(_with_same_costs(parts)),
        limits=_stacked_in_time([part.limits for part in parts], starts),
        contingencies=_stacked_in_time([part.contingencies for part in parts], starts),
    )


def _with_same_columns(name: str, parts: Sequence[Figures]) -> list[dict[str, Array]]:
    """One table of each span. An optional column that a span had no use for gets its value out of service there."""
    tables = [dict(part.tables[name]) for part in parts]
    idle = {output.name: output.idle for output in KINDS[name].outputs} if name in KINDS else {}
    examples = {key: values for table in tables for key, values in table.items()}
    for table in tables:
        count = len(next(iter(table.values())))
        for key in examples.keys() - table.keys():
            is_text = examples[key].dtype.kind in "US"
            table[key] = np.full(count, "" if is_text else idle.get(key, np.nan))
    return [{key: table[key] for key in examples} for table in tables]


def _with_same_costs(parts: Sequence[Figures]) -> list[dict[str, Array]]:
    """A span without a bus in service has none of the grid's further costs."""
    names = dict.fromkeys(name for part in parts for name in part.costs)
    return [{name: part.costs.get(name, np.zeros_like(part.costs["objective"])) for name in names} for part in parts]


def _stacked_in_time(tables: Sequence[dict[str, Array]], starts: Array) -> dict[str, Array]:
    """Tables whose column `period` counts from the start of their own span."""
    shifted = [
        {**table, "period": table["period"] + start} for table, start in zip(tables, starts, strict=True) if table
    ]
    return _stacked(shifted) if shifted else {}


def _stacked(groups: Sequence[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.concatenate([group[key] for group in groups]) for key in groups[0]}

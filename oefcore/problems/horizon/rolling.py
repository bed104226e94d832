"""A horizon too long for one program, solved in windows that hand on their levels, pressures and outputs."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.case.case import Case
from oefcore.case.spans import span_of
from oefcore.elements import KINDS
from oefcore.elements.pipes import initial_line_pack
from oefcore.errors import CaseError
from oefcore.formats.own.study_folder import StudyFolder
from oefcore.formats.text import read_text
from oefcore.options import Options
from oefcore.problems.horizon.separate import join
from oefcore.results.assemble import Figures
from oefcore.search.log import SearchLog
from oefcore.solvers.choice import Solver
from oefcore.tables.system import Rows, System

State = dict[str, dict[str, Array]]  # by table and column, a value for each element
_MOST_WIDENING = 2.5  # times the window, to which one without an answer reaches back


def roll(
    case: Case,
    system: System,
    options: Options,
    solver: Solver,
    log: SearchLog,
    out: Path | None,
    solve_span: Callable[[System, SearchLog], Figures],
) -> Figures:
    """With `out`, each window is saved as it ends, and those found there are not solved again."""
    assert options.window and system.period_ids is not None
    count, clock, first, parts, ids = len(system.hours), solver.clock, 0, list[Figures](), system.period_ids
    store = StudyFolder(out, "windows", case, options, ["windows"]) if out else None

    def solve(name: str, first: int, end: int, changes: State) -> Figures:
        clock.on_phase(span := f"period {ids[first]} to {ids[end - 1]}")
        if store and (saved := _load(store.folder / f"windows/{name}.json")):
            return saved
        own = SearchLog(clock, log.listener)
        figures = solve_span(span_of(system, first, end, changes), own)
        log.absorb(own)
        if figures.verdict or (clock.stopped and (end < count or name == "start")):
            return _unfinished(figures, span, name != "start" and first > 0, clock.reason, bool(store))
        if store and not clock.stopped:
            store.write(f"windows/{name}.json", json.dumps(vars(figures), default=lambda values: values.tolist()))
        return figures

    state = began = _given(system)
    if _is_cyclic(system):
        # The last window must end where the first begins, so that state comes from the last periods, solved as a cycle.
        unset = {name: {key: values * np.nan for key, values in columns.items()} for name, columns in began.items()}
        if (closing := solve("start", count - options.window, count, _boundary(system, unset, {}, False))).verdict:
            return closing
        state = began = _cyclic_start(began, _state_after(system, closing, options.window, began))
    starts, end = list[tuple[int, State]](), options.window
    while first < count:
        figures = solve(f"{first}-{end}", first, end, _boundary(system, state, began, end == count))
        if figures.verdict and starts and end - starts[-1][0] <= _MOST_WIDENING * options.window and not clock.stopped:
            (first, state), _ = starts.pop(), parts.pop()  # the window before it chose badly: solve both as one
            continue
        if figures.verdict:
            return figures
        kept = end - first - (options.overlap if end < count else 0)
        starts.append((first, state))
        parts.append(_leading(system, figures, system.hours[first:end], kept))
        state, first = _state_after(system, figures, kept, state), first + kept
        end = min(first + options.window, count)
    whole = join(parts)
    whole.bound_scope = "windows"
    return whole


def _unfinished(figures: Figures, span: str, carried: bool, reason: str, resumable: bool) -> Figures:
    """A later window that is infeasible proves nothing of the horizon, since an earlier one chose its start."""
    advice = ["it starts from the state that the window before it left, so a longer overlap may help"] * (
        carried and figures.verdict == "infeasible"
    )
    remarks = (
        [f"the window from {span} has no answer", *figures.remarks, *advice]
        if figures.verdict
        else [f"{reason} in the window from {span}"]
    )
    return Figures(
        "failed", remarks + ["the windows before it are saved, and the same call resumes"] * resumable, -np.inf
    )


def _load(path: Path) -> Figures | None:
    def arrays(columns: dict[str, Any]) -> dict[str, Any]:
        return {key: np.array(values) for key, values in columns.items()}

    try:
        saved = Figures(**json.loads(read_text(path).content))
        saved.tables = {name: arrays(columns) for name, columns in saved.tables.items()}
        saved.costs, saved.limits = arrays(saved.costs), arrays(saved.limits)
        saved.limits |= {
            key: saved.limits[key].astype(kind)
            for key, kind in (("period", int), ("table", str), ("id", str), ("limit", str))
        }
    except (CaseError, ValueError, TypeError, KeyError, AttributeError):
        return None
    return saved


def _carried() -> list[tuple[str, str, str, str]]:
    return [(name, *kind.carried) for name, kind in KINDS.items() if kind.carried]


def _state_after(system: System, figures: Figures, periods: int, before: State) -> State:
    """An element out of service keeps its level. A generator that is out has no output to ramp from."""
    state: State = {}
    for name, output, initial, _ in _carried():
        if (size := system.count(name)) and name in figures.tables:
            values = before[name][initial].copy()
            for row in figures.tables[name][output].reshape(-1, size)[:periods]:
                values = np.where(np.isnan(row), values, row)
            state[name] = {initial: values}
    return state


def _given(system: System) -> State:
    """The state before the first period, with NaN where the case leaves it open."""
    return {
        name: {initial: system.tables[name][initial][: system.count(name)]}
        for name, _, initial, _ in _carried()
        if system.count(name)
    }


def _is_cyclic(system: System) -> bool:
    pipes = system.on("pipes")
    stores = (np.isnan(getattr(system.on(name), initial)).any() for name, _, initial, final in _carried() if final)
    return any(stores) or bool((np.isnan(initial_line_pack(pipes)) & (pipes.line_pack > 0)).any())


def _cyclic_start(given: State, ended: State) -> State:
    """An output that is not given stays free."""
    filled = {
        name: {key: np.where(np.isnan(values), ended[name][key], values) for key, values in given[name].items()}
        for name in ended
    }
    return given | filled | {name: given[name] for name in given.keys() & {"generators"}}


def _boundary(system: System, state: State, began: State, last: bool) -> State:
    """Final levels bind only the last window, in which a cyclic store also returns to where it began.

    Pipes end every window with at least the gas that they began the horizon with, taken together. To meet a cyclic
    start pipe by pipe would fix all pressures, which seldom leaves a flow.
    """
    changes = {name: dict(columns) for name, columns in state.items()}
    for name, _, initial, final in _carried():
        if final and (size := system.count(name)):
            table = system.tables[name]
            changes.setdefault(name, {})[final] = table[final][:size] if last else np.full(size, np.nan)
            if last and name in began:
                changes[name]["returns_to"] = np.where(np.isnan(table[initial][:size]), began[name][initial], np.nan)
    if "gas_nodes" in began and system.pipes.line_pack.any():
        start = span_of(system, 0, 1, {"gas_nodes": began["gas_nodes"]})
        pipes = np.arange(system.count("pipes"))
        cyclic = np.isnan(initial_line_pack(Rows(system, "pipes", pipes)))
        changes["pipes"] = {
            "line_pack_final": initial_line_pack(Rows(start, "pipes", pipes)),
            "pooled": cyclic | (not last),
        }
    return changes


def _leading(system: System, figures: Figures, hours: Floats, periods: int) -> Figures:
    """The periods that are kept, with the whole window's gap in money."""
    costs = {name: values[:periods] for name, values in figures.costs.items()}
    dropped = float(figures.costs["objective"][periods:] @ hours[periods:])
    tables = {
        name: {key: values[: periods * system.count(name)] for key, values in columns.items()}
        for name, columns in figures.tables.items()
    }
    limits = {key: values[figures.limits["period"] < periods] for key, values in figures.limits.items()}
    return Figures("", figures.remarks, figures.bound - dropped, figures.bound_scope, tables, costs, limits)

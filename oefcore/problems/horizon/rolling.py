"""A horizon too long for one program, solved in windows that hand on their levels, gas and outputs.

This is a rolling horizon with terminal constraints. state.py says what a window starts from, reach.py what it must
leave, and allowances.py what it may use of a total over the horizon.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, sum_at
from oefcore.case.case import Case
from oefcore.case.spans import span_of
from oefcore.elements import KINDS
from oefcore.elements.budgets import has_budgets
from oefcore.options import Options
from oefcore.problems.horizon import state
from oefcore.problems.horizon.allowances import Allowances, Budgets
from oefcore.problems.horizon.reach import FULL_RATE, Reach
from oefcore.problems.horizon.saved_windows import SavedWindows
from oefcore.problems.horizon.separate import join
from oefcore.problems.horizon.state import Changes
from oefcore.results.assemble import Figures
from oefcore.search.log import SearchLog
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

SolveSpan = Callable[[System, SearchLog], Figures]
_MOST_WIDENING = 2.5  # times the window, to which one without an answer reaches back


class Caution(NamedTuple):
    """How far the windows count on the networks to fill and drain the stores later."""

    share: float  # of each store's own rates
    suffix: str  # of the saved windows' names
    remark: str


_CAUTIONS = (
    Caution(FULL_RATE, "", ""),
    Caution(0.25, "-slow", "the stores could not catch up at their full rates, so the windows left them more time"),
    Caution(0.0, "-idle", "the stores could not catch up later, so each window left them as the end needs them"),
)


class Position(NamedTuple):
    """Where a window starts, and all that led there."""

    first: int  # a period of the whole horizon
    state: Changes
    left: Budgets
    parts: tuple[Figures, ...]  # of the periods before it


class NoAnswerError(Exception):
    """A window has no answer, or the run was stopped in it."""

    def __init__(self, remarks: list[str]) -> None:
        self.remarks = remarks


def roll(
    case: Case,
    system: System,
    options: Options,
    solver: Solver,
    log: SearchLog,
    out: Path | None,
    solve_span: SolveSpan,
) -> Figures:
    """With `out`, each window is saved as it ends, and those found there are not solved again."""
    saved = SavedWindows(out, case, options) if out else None
    roller = _Roller(system, options, solver, log, saved, solve_span)
    position = Position(0, {}, Budgets.of(system), ())
    try:
        for periods in system.timeline.sequences():
            position = roller.roll_sequence(periods, position._replace(state={}))
    except NoAnswerError as failure:
        remarks = failure.remarks
        if saved:
            remarks = [*remarks, "the windows before it are saved, and the same call resumes"]
        elif solver.clock.stopped:
            remarks = [*remarks, "give out (--out) to save each window, so that the same call can resume"]
        # A window that is infeasible proves nothing of the horizon, since its start and its end were chosen for it.
        return Figures("failed", remarks, -np.inf)
    return replace(join(position.parts), bound_scope="windows")


class _Roller:
    """Solves the windows of one call. Periods are counted in the whole horizon."""

    def __init__(
        self,
        system: System,
        options: Options,
        solver: Solver,
        log: SearchLog,
        saved: SavedWindows | None,
        solve_span: SolveSpan,
    ) -> None:
        assert options.window
        self._system = system
        self._options = options
        self._window = options.window
        self._clock = solver.clock
        self._log = log
        self._saved = saved
        self._solve_span = solve_span
        self._allowances = Allowances(system) if has_budgets(system) else None

    def roll_sequence(self, periods: range, position: Position) -> Position:
        """Through one sequence of periods: a sample day, or the whole horizon. Each try is more cautious."""
        if len(periods) <= self._window:
            return self._advance(position, periods.stop, periods, {}, "")
        horizon = span_of(self._system, periods.start, periods.stop)
        levels, line_pack = self._close_cycle(horizon, periods)
        failures = []
        for caution in _CAUTIONS if state.stores_of(horizon) else _CAUTIONS[:1]:
            reach = Reach(horizon, levels, line_pack, caution.share)
            try:
                ended = self._roll_windows(periods, position._replace(state=reach.start), reach, caution.suffix)
            except NoAnswerError as failure:
                if self._clock.stopped:
                    raise
                failures.append(failure)
                continue
            return _with_remark(ended, caution.remark)
        raise failures[0]

    def _close_cycle(self, horizon: System, periods: range) -> tuple[dict[str, Floats], Floats]:
        """The levels and the line pack from which a cyclic horizon starts.

        Its last window must end where the first begins, so they come from the last periods, solved as a cycle.
        """
        unknown = np.full(horizon.count("pipes"), np.nan)
        cyclic_pipes = state.has_cyclic_pipes(horizon)
        if not (cyclic_pipes or state.has_cyclic_stores(horizon)):
            return {}, unknown
        first = periods.stop - self._window
        cycle = span_of(self._system, first, periods.stop, state.as_a_cycle(horizon), {"emission_cap": None})
        name = f"start-{periods.start}" if periods.start else "start"
        try:
            figures = self._solve(name, cycle, "the cyclic start", is_last=False)
        except NoAnswerError:
            if cyclic_pipes or self._clock.stopped:
                raise
            return {}, unknown  # a store can start from a level of rest instead
        line_pack = state.closing_line_pack(cycle, figures) if cyclic_pipes else unknown
        return state.closing_levels(cycle, figures), line_pack

    def _roll_windows(self, periods: range, position: Position, reach: Reach, suffix: str) -> Position:
        """One window after another. One without an answer is joined to the one before it, which chose badly."""
        earlier: list[Position] = []
        end = periods.start + self._window
        while position.first < periods.stop:
            limits = reach.limits(end - periods.start)
            try:
                following = self._advance(position, end, periods, limits, suffix)
            except NoAnswerError as failure:
                if self._clock.stopped:
                    raise
                if earlier and end - earlier[-1].first <= _MOST_WIDENING * self._window:
                    position = earlier.pop()
                    continue
                if earlier:
                    advice = "it starts from the state that the window before it left, so a longer overlap may help"
                    failure.remarks.append(advice)
                raise
            earlier.append(position)
            position = following
            end = min(position.first + self._window, periods.stop)
        return position

    def _advance(self, position: Position, end: int, periods: range, limits: Changes, suffix: str) -> Position:
        """Solve the window up to `end`, keep all but its overlap, and return where the next one starts."""
        first = position.first
        window, figures = self._solve_within_budgets(position, end, state.merged(position.state, limits), suffix)
        kept = end - first if end == periods.stop else end - first - self._options.overlap
        left = position.left
        if self._allowances:
            left = left.less(window, figures.tables["generators"]["p"][: kept * window.count("generators")])
        own = _without_early_credits(self._system, window, figures, range(end, periods.stop), self._options.pricing)
        parts = (*position.parts, _leading(window, own, kept))
        return Position(first + kept, state.state_after(window, figures, kept), left, parts)

    def _solve_within_budgets(
        self, position: Position, end: int, changes: Changes, suffix: str
    ) -> tuple[System, Figures]:
        """With its share of the totals over the horizon, or failing that with all that can be spared."""
        first = position.first
        is_last = end == len(self._system.timeline)

        def solve(budgets: Budgets, name: str) -> tuple[System, Figures]:
            window = span_of(self._system, first, end, state.merged(changes, budgets.changes()), budgets.settings())
            return window, self._solve(name, window, self._title(end), is_last)

        name = f"{first}-{end}{suffix}"
        if not self._allowances or is_last:
            return solve(position.left, name)
        try:
            return solve(self._allowances.share(position.left, first, end), name)
        except NoAnswerError:
            if self._clock.stopped:
                raise
        return solve(self._allowances.all_that_is_spare(position.left, end), f"{name}-spare")

    def _solve(self, name: str, window: System, title: str, is_last: bool) -> Figures:
        """Load the window's figures, or solve and save them. Only the last may be cut short and still count."""
        assert window.period_ids is not None
        span = f"period {window.period_ids[0]} to {window.period_ids[-1]}"
        self._clock.on_phase(f"{title}, {span}")
        if self._saved and (figures := self._saved.load(name, window)):
            return figures
        own = SearchLog(self._clock, self._log.listener)
        figures = self._solve_span(window, own)
        self._log.absorb(own)
        if self._clock.stopped and (figures.verdict == "failed" or not (figures.verdict or is_last)):
            raise NoAnswerError([f"{self._clock.reason} in {title}, from {span}"])
        if figures.verdict:
            raise NoAnswerError([f"the window from {span} has no answer", *figures.remarks])
        if self._saved and not self._clock.stopped:
            self._saved.save(name, figures)
        return figures

    def _title(self, end: int) -> str:
        """Such as "window 3 of 7", for the one that ends there."""
        overlap = self._options.overlap

        def windows_up_to(end: int) -> int:
            begun = [periods for periods in self._system.timeline.sequences() if periods.start < end]
            lengths = [min(periods.stop, end) - periods.start for periods in begun]
            return sum(max(ceil((length - overlap) / (self._window - overlap)), 1) for length in lengths)

        return f"window {windows_up_to(end)} of {windows_up_to(len(self._system.timeline))}"


def _with_remark(position: Position, remark: str) -> Position:
    if not remark:
        return position
    first, *others = position.parts
    return position._replace(parts=(replace(first, remarks=[remark, *first.remarks]), *others))


def _without_early_credits(system: System, window: System, figures: Figures, later: range, pricing: str) -> Figures:
    """Every window weighs what it leaves in a store at its value, but only the store's true end earns that."""
    costs = dict(figures.costs)
    bound = figures.bound
    pays_market = "buses" in figures.tables and pricing == "market"
    for name, store in state.stores_of(window).items():
        if name not in figures.tables:
            continue
        stores = window.on(name)
        active_later = state.by_period(system, system.active[name])[later.start : later.stop]
        ending = stores[stores.chain().last & active_later[:, stores.element].any(axis=0)]
        money = getattr(ending, store.value) * figures.tables[name][store.level][ending.index]
        credit = sum_at(ending.period, money / ending.hours, len(window.timeline))
        in_market = KINDS[name].side == "gas"
        column = "well_cost" if in_market else "generation_cost"
        costs[column] = costs[column] + credit
        if not (in_market and pays_market):
            costs["objective"] = costs["objective"] + credit
            bound += float(credit @ window.timeline.weighted_hours)
    return replace(figures, costs=costs, bound=bound)


def _leading(window: System, figures: Figures, periods: int) -> Figures:
    """The periods that are kept, with the whole window's gap in money."""
    costs = {name: values[:periods] for name, values in figures.costs.items()}
    dropped = float(figures.costs["objective"][periods:] @ window.timeline.weighted_hours[periods:])
    tables = {
        name: {key: values[: periods * window.count(name)] for key, values in columns.items()}
        for name, columns in figures.tables.items()
    }
    limits, contingencies = (
        {key: values[table["period"] < periods] for key, values in table.items()}
        for table in (figures.limits, figures.contingencies)
    )
    return replace(
        figures, bound=figures.bound - dropped, tables=tables, costs=costs, limits=limits, contingencies=contingencies
    )

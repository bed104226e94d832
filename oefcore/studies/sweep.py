"""Sweeps over load levels and scenarios."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from oefcore.case.case import Case, require_case
from oefcore.clock import Clock
from oefcore.errors import CaseError, Fault
from oefcore.formats.stamps import remove_figures
from oefcore.formats.study_folder import StudyFolder, digest
from oefcore.formats.text import user_path
from oefcore.formats.writer import csv_text
from oefcore.options import Options
from oefcore.progress import is_wanted, progress_bar
from oefcore.results.result import Result, load_result
from oefcore.solvers.choice import WORTH_MOSEK, Solver
from oefcore.solving import solve_with
from oefcore.studies.scenarios import LOADS, Scenario, apply_scenario, list_scenarios
from oefcore.studies.workers import run_tasks
from oefcore.tables.table import Table

# Points times buses and gas nodes. Below this, starting worker processes takes longer than the work.
_WORTH_A_POOL = 1500
_NONZEROS_PER_ARC = 35


class Sweep(Sequence[Result]):
    """The results in the order of the points. `table` has a row for each, as in sweep.csv."""

    def __init__(self, case: Case, scenarios: list[Scenario], results: list[Result]) -> None:
        self.scenarios, self._results = tuple(scenarios), tuple(results)
        keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
        columns: dict[str, Any] = {key: _column([scenario.get(key) for scenario in scenarios]) for key in keys}
        for name in ("status", "objective", "bound", "gap"):
            columns[name] = _column([getattr(result, name) for result in results])
        for row, unit in enumerate(case.gas_units.generator.tolist()):
            for name in ("p", "price"):
                values = [result.gas_units[name][row] if len(result.gas_units) else None for result in results]
                columns[f"{name}_{unit}"] = _column(values)
        self.table = Table({**columns, "message": [result.message for result in results]})

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        names = self.table.columns
        return repr(Table({name: self.table[name] for name in names[: names.index("gap") + 1] if name != "bound"}))


def _column(values: list[Any]) -> Any:
    if any(isinstance(value, str) for value in values):
        return ["" if value is None else str(value) for value in values]
    return np.array(values, float)


def sweep(
    case: Case,
    power_load: Any = None,
    gas_load: Any = None,
    *,
    scenarios: Any = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Solve every scenario at every pair of load levels. `options` are those of `solve`.

    Without an executor it uses the machine's cores. With `out`, each point is saved as it ends, sweep.csv is written,
    and a second call solves only the points that are missing.
    """
    if unknown := sorted(options.keys() - {item.name for item in fields(Options)}):
        raise CaseError(f"unknown options: {', '.join(unknown)}")
    chosen = Options(**options)
    solver = Solver(chosen.solver, Clock(), chosen.method == "misocp")
    labels: dict[str, Any] = {name: getattr(chosen, name) for name in ("network", "pricing", "method", "gas")} | {
        "solver": solver.label
    }
    points = list_scenarios(power_load, gas_load, scenarios)
    _check_scenarios(require_case(case), points)
    store = _Store(user_path(out), "sweep", case, chosen, ["sweep.csv", "points"]) if out is not None else None
    results = {k: found for k, point in enumerate(points) if store and (found := store.load(point))}
    missing = [k for k in range(len(points)) if k not in results]
    bar = progress_bar(total=len(points), initial=len(results), unit="point") if is_wanted(progress) else None
    with (
        bar or nullcontext(),
        closing(_solved(case, [points[k] for k in missing], _settled(case, chosen, solver), executor)) as solved,
    ):
        for number, value in solved:
            if isinstance(value, BaseException):
                message = f"The point's worker was lost or raised {type(value).__name__}: {value}"
                value = Result(status="failed", message=message, seconds=0.0, case=case.name, **labels)
            elif store:
                store.save(points[missing[number]], value)
            results[missing[number]] = value
            if bar is not None:
                bar.update()
    finished = Sweep(case, points, [results[k] for k in range(len(points))])
    if store:
        store.finish(csv_text(finished.table))
    return finished


def _settled(case: Case, options: Options, solver: Solver) -> Options:
    """The solver is chosen here, once, so that workers neither each ask for a licence nor end up on different ones."""
    size = _NONZEROS_PER_ARC * (len(case.branches) + len(case.pipes)) * max(len(case.periods), 1)
    if options.solver != "auto" or solver.prefers_mosek(WORTH_MOSEK if solver.needs_integers else size):
        return options
    return replace(options, solver="scip" if solver.needs_integers else "clarabel")


def _check_scenarios(case: Case, points: list[Scenario]) -> None:
    faults = []
    for number, point in enumerate(points, 1):
        try:
            apply_scenario(case, point)
        except CaseError as error:
            faults += [Fault(f"scenario {point.get('name', number)}", str(fault)) for fault in error.faults]
    if faults:
        raise CaseError(faults)


def _solved(case: Case, points: list[Scenario], options: Options, executor: Executor | None) -> Any:
    small = len(points) < 2 or len(points) * (len(case.buses) + len(case.gas_nodes)) < _WORTH_A_POOL
    if executor is None and small:
        return _one_by_one(case, points, options)
    options = replace(options, threads=options.threads or 1)
    return run_tasks(_solve_point, [(case, point, options) for point in points], executor)


def _one_by_one(case: Case, points: list[Scenario], options: Options) -> Iterator[tuple[int, Any]]:
    for number, point in enumerate(points):
        try:
            yield number, _solve_point(case, point, options)
        except Exception as error:
            yield number, error


def _solve_point(case: Case, scenario: Scenario, options: Options) -> Result:
    result, interrupted = solve_with(apply_scenario(case, scenario), options, progress=False)
    if interrupted:  # a cut-short answer must not be saved as the point's
        raise KeyboardInterrupt
    return result


class _Store(StudyFolder):
    """A sweep's folder: sweep.json says what is being swept, and points/ holds a result folder per point."""

    def _place(self, point: Scenario) -> Path:
        return (
            self.folder
            / "points"
            / digest({key: float(value) if key in LOADS else value for key, value in point.items()})
        )

    def load(self, point: Scenario) -> Result | None:
        try:
            return load_result(self._place(point))
        except CaseError:
            return None

    def save(self, point: Scenario, result: Result) -> None:
        place = self._place(point)
        if place.exists() and self.load(point) is None:  # damaged: keep it, but out of the way
            place.rename(place.with_name(f"{place.name}.damaged-{len(list(place.parent.iterdir()))}"))
        result.save(place)

    def finish(self, table: str) -> None:
        if (self.folder / "sweep.csv").is_file() and (self.folder / "sweep.csv").read_bytes() != table.encode():
            remove_figures(self.folder, ["sweep.png"], "a sweep")
        self.write("sweep.csv", table)

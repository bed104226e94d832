"""Sweeps over load levels and scenarios."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import fields, replace
from typing import Any

from oefcore.case.case import Case, require_case, system_of
from oefcore.clock import Clock
from oefcore.errors import CaseError, Fault
from oefcore.formats.text import user_path
from oefcore.options import Options
from oefcore.problems.call import solve_with
from oefcore.problems.commitment.given import as_option, with_given_commitment
from oefcore.problems.progress import is_wanted, progress_bar
from oefcore.results.result import Result
from oefcore.solvers.choice import WORTH_MOSEK, Solver
from oefcore.studies.scenarios import Scenario, apply_scenario, list_scenarios, options_of
from oefcore.studies.sweep_folder import SweepFolder
from oefcore.studies.sweep_table import Sweep
from oefcore.studies.workers import run_tasks

# Points times buses and gas nodes. Below this, starting worker processes takes longer than the work.
_WORTH_A_POOL = 1500
_NONZEROS_PER_ARC = 35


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
    """Solve every scenario at every pair of load levels, the gas load changing fastest.

    Args:
        case: The system.
        power_load: Factors on all active and reactive demand.
        gas_load: Factors on all gas demand.
        scenarios: A list of dicts, a dict of lists or a DataFrame. Keys are `name`, a load, a setting, an option of
            `solve`, `table.column` for all rows, or `table.id.column`.
        executor: Where the points run. Without one they use the machine's cores.
        out: Save each point here as it ends, and then sweep.csv. A second call solves only the points that are
            missing, and with a longer time limit also those that were cut short.
        progress: Shown on a terminal, unless True or False forces it.
        **options: Those of `solve`, for the points that do not set them.
    """
    if unknown := sorted(options.keys() - {item.name for item in fields(Options)}):
        raise CaseError(f"unknown options: {', '.join(unknown)}")
    options["commitment"] = as_option(options.get("commitment"))
    chosen = Options(**options)
    solver = Solver(chosen.solver, Clock(), chosen.method == "misocp")
    labels: dict[str, Any] = {name: getattr(chosen, name) for name in ("network", "pricing", "method", "gas")} | {
        "solver": solver.label
    }
    points = list_scenarios(power_load, gas_load, scenarios)
    _check_scenarios(require_case(case), points, chosen)
    store = SweepFolder(user_path(out), case, chosen, points) if out is not None else None
    results = {k: found for k, point in enumerate(points) if store and (found := store.load(point))}
    missing = [k for k in range(len(points)) if k not in results]
    settled = chosen if any("method" in point for point in points) else _settled(case, chosen, solver)
    bar = progress_bar(total=len(points), initial=len(results), unit="point") if is_wanted(progress) else None
    with (
        bar or nullcontext(),
        closing(_solved(case, [points[k] for k in missing], settled, executor)) as solved,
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
        store.finish(finished)
    return finished


def _settled(case: Case, options: Options, solver: Solver) -> Options:
    """The solver is chosen here, once, so that workers neither each ask for a licence nor end up on different ones."""
    size = _NONZEROS_PER_ARC * (len(case.branches) + len(case.pipes)) * max(len(case.periods), 1)
    if options.solver != "auto" or solver.prefers_mosek(WORTH_MOSEK if solver.needs_integers else size):
        return options
    return replace(options, solver="scip" if solver.needs_integers else "clarabel")


def _check_scenarios(case: Case, points: list[Scenario], options: Options) -> None:
    faults = []
    for number, point in enumerate(points, 1):
        try:
            changed = apply_scenario(case, point)
            own = options_of(point, options)
            if own.commitment:
                with_given_commitment(system_of(changed), own.commitment)
            if own != options:
                Solver(own.solver, Clock(), own.method == "misocp")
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
    result, interrupted = solve_with(apply_scenario(case, scenario), options_of(scenario, options), progress=False)
    if interrupted:  # a cut-short answer must not be saved as the point's
        raise KeyboardInterrupt
    return result

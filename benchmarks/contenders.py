"""What is timed. Each takes a stopwatch and a system's name, and returns its answer's figures."""

from contextlib import ExitStack
from typing import Any
from unittest import mock

import oefcore
from benchmarks import peers, systems
from benchmarks.measure import Row, Stopwatch
from oefcore import Case
from oefcore.clock import Clock
from oefcore.solvers import clarabel


def load(watch: Stopwatch, system: str) -> Case:
    """A bundled name, with @ and a gas load if not 1; or tenfold; or a PGLib case."""
    name, _, gas_load = system.partition("@")
    with watch("read"):
        if name == "tenfold":
            return systems.tenfold()
        return oefcore.load_case(systems.pglib_file(name) if name.startswith("case") else name).scaled(
            gas_load=float(gas_load or 1)
        )


def warm_oefcore() -> None:
    """Loads every kernel."""
    oefcore.solve(oefcore.load_case("pegase1354_gas48x4"), network="dc", time_limit=0)


def warm_cvxpy() -> None:
    cvxpy_solve(Stopwatch(), "ieee9_gas7")


def warm_nothing() -> None:
    """For runs so long that start-up does not show."""


def _figures(result: oefcore.Result) -> Row:
    return {"nodes": result.nodes, "objective": result.objective, "gap": result.gap, "status": result.status}


def oefcore_solve(watch: Stopwatch, system: str, options: dict[str, Any]) -> Row:
    case = load(watch, system)
    with watch("solve"):
        result = oefcore.solve(case, **{"solver": "clarabel", "progress": False, **options})
    watch.phases["recover"] = result.timings.get("recover", 0.0)
    watch.phases["solve"] -= watch.phases["recover"]
    return {**_figures(result), "weymouth": result.weymouth_gap}


def oefcore_phases(watch: Stopwatch, system: str) -> Row:
    """On one thread, where the phases do not overlap. What is not the solver's counts as assembly."""
    inside, active = Stopwatch(), [""]
    original_phase = Clock.phase

    def phase(effort: Clock, name: str) -> Any:
        active[0] = name
        return original_phase(effort, name)

    def timed(label: str, function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            with inside(f"{active[0]} {label}"):
                return function(*arguments)

        return call

    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(Clock, "phase", phase))
        for name, label in (("_presolve", "write"), ("_attempt", "solve")):
            patches.enter_context(mock.patch.object(clarabel, name, timed(label, getattr(clarabel, name))))
        figures = oefcore_solve(watch, system, {"threads": 1})
    write, solve = inside.phases["solve write"], inside.phases["solve solve"]
    watch.phases.update(assemble=watch.phases["solve"] - write - solve, write=write, solve=solve)
    return figures


def oefcore_build(watch: Stopwatch, system: str, into_fusion: bool) -> Row:
    case = load(watch, system)
    with watch("assemble"):
        program = oefcore.build(case, pricing="joint")
    if into_fusion:
        with watch("write"):
            model = program.to_fusion()
        model.dispose()
    return {}


def cvxpy_solve(watch: Stopwatch, system: str, solver: str | None = "CLARABEL") -> Row:
    """Without a solver it only builds."""
    case = load(watch, system)
    with watch("assemble"):
        problem, money = peers.cvxpy_joint(case)
        data, chain, inverse = problem.get_problem_data(solver or "CLARABEL", solver_opts={})
    if solver is None:
        return {}
    with watch("solve"):
        problem.unpack_results(chain.solve_via_data(problem, data), chain, inverse)
    return {"objective": float(problem.value * money), "status": problem.status}


def fusion_by_constraint(watch: Stopwatch, system: str) -> Row:
    case = load(watch, system)
    with watch("write"):
        model = peers.fusion_by_constraint(case)
    model.dispose()
    return {}


def pypower_opf(watch: Stopwatch, system: str) -> Row:
    from pypower.api import ppoption, runopf

    grid = peers.pypower_case(load(watch, system))
    with watch("solve"):
        found = runopf(grid, ppoption(VERBOSE=0, OUT_ALL=0))
    return {"objective": float(found["f"]), "status": "solved" if found["success"] else "failed"}

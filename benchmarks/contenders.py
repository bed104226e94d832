"""What is timed. Each takes a stopwatch and a system's name, and returns its answer's figures."""

import logging
import warnings
from contextlib import ExitStack
from typing import Any
from unittest import mock

import oefcore
from benchmarks import ipopt, peers, systems
from benchmarks.measure import Row, Stopwatch
from oefcore import Case
from oefcore.clock import Clock
from oefcore.conic import jit
from oefcore.conic.epigraph import with_linear_objective
from oefcore.conic.packing import pack
from oefcore.conic.program import Status
from oefcore.solvers.backends import clarabel, fusion
from oefcore.solvers.interior_point import condensed

# Each is timed, and the fastest that solves the problem counts.
CLARABEL_SETTINGS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_enable": False, "direct_solve_method": "faer"},
    {"iterative_refinement_enable": False, "direct_solve_method": "qdldl"},
    {},
)
HIGHS_SETTINGS: tuple[dict[str, Any], ...] = ({}, {"solver": "ipm", "run_crossover": "off"})


def load(watch: Stopwatch, system: str) -> Case:
    """A bundled name, with @ and a gas load or with * and a number of days; tenfold; a PGLib case; or a path."""
    name, _, gas_load = system.partition("@")
    with watch("read"):
        if name == "tenfold":
            return systems.tenfold()
        if "_day*" in name:
            day, _, count = name.partition("*")
            return systems.repeated(oefcore.load_case(day), int(count))
        return oefcore.load_case(systems.pglib_file(name) if name.startswith("case") else name).scaled(
            gas_load=float(gas_load or 1)
        )


def warm_oefcore() -> None:
    """Loads every kernel, or waits for it to compile."""
    with mock.patch.object(jit._Kernel, "_is_worth_loading", return_value=True):
        for pricing in ("market", "joint"):
            oefcore.solve(oefcore.load_case("ieee118_gas14"), pricing=pricing, gas="exact", time_limit=0)
        oefcore.solve(oefcore.load_case("pegase1354_gas48x4"), network="dc", time_limit=0)
        oefcore.solve(oefcore.load_case("pegase1354_gas48x4"), pricing="joint")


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
        for module, name, label in (
            (clarabel, "_presolve", "write"),
            (clarabel, "_attempt", "solve"),
            (condensed, "CondensedForm", "write"),
            (condensed, "_run", "solve"),
        ):
            patches.enter_context(mock.patch.object(module, name, timed(label, getattr(module, name))))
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


def fusion_overhead(watch: Stopwatch, system: str) -> Row:
    """Writing every program of a solve into Fusion: packed, as solves do, and block by block, as `to_fusion` does."""
    with mock.patch.object(clarabel, "solve", side_effect=clarabel.solve) as spy:
        oefcore.solve(load(watch, system), solver="clarabel", threads=1)
    programs, apart = [call.args[0] for call in spy.call_args_list if call.args[0].blocks], Stopwatch()
    for program in programs:
        with watch("write"):
            if not isinstance(packed := pack(with_linear_objective(program)), Status):
                fusion._packed_model(packed.program).dispose()
        with apart("write"):
            fusion.to_model(program).dispose()
    return {"programs": len(programs), "block by block": apart.phases["write"]}


def cvxpy_solve(
    watch: Stopwatch,
    system: str,
    solver: str | None = "CLARABEL",
    settings: dict[str, Any] | None = None,
    line_pack: bool = False,
) -> Row:
    """Without a solver it only builds."""
    case = load(watch, system)
    with watch("assemble"):
        problem, money = peers.cvxpy_joint(case, line_pack)
        data, chain, inverse = problem.get_problem_data(solver or "CLARABEL", solver_opts={})
    if solver is None:
        return {}
    with watch("solve"):
        problem.unpack_results(chain.solve_via_data(problem, data, solver_opts=dict(settings or {})), chain, inverse)
    return {"objective": float(problem.value * money), "status": problem.status, "settings": str(settings or "default")}


def fusion_by_constraint(watch: Stopwatch, system: str) -> Row:
    case = load(watch, system)
    with watch("write"):
        model = peers.fusion_by_constraint(case)
    model.dispose()
    return {}


def ipopt_solve(watch: Stopwatch, system: str, network: str, line_pack: bool = True) -> Row:
    """Only Ipopt's own time counts, under the fastest of its settings that converges."""
    model, runs = ipopt.Model(load(watch, system), network, line_pack), []
    for settings in ipopt.SETTINGS:
        (solver, arguments), own = model.solver({**settings, "max_wall_time": ipopt.MOST_SECONDS}), Stopwatch()
        with own("solve"):
            objective = float(solver(**arguments)["f"])
        runs.append((not solver.stats()["success"], own.phases["solve"], objective, str(settings)))
    failed, watch.phases["solve"], objective, chosen = min(runs)
    return {"objective": None if failed else objective, "status": "failed" if failed else "solved", "settings": chosen}


def pypsa_solve(watch: Stopwatch, folder: str, settings: dict[str, Any]) -> Row:
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with watch("read"):
        network = pypsa.Network(folder)
    with watch("solve"):
        status = network.optimize(solver_name="highs", io_api="direct", output_flag=False, **settings)[1]
    return {"objective": float(network.objective or 0.0), "status": status, "settings": str(settings or "default")}

"""The speed and memory targets. Times are in seconds; T is CVXPY's time to build and solve the joint problem."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from functools import cache
from pathlib import Path
from timeit import repeat
from typing import Any

import numpy as np

import oefcore
from benchmarks import contenders, systems
from benchmarks.contenders import oefcore_solve, warm_oefcore
from benchmarks.measure import Row, measure
from benchmarks.report import Report
from oefcore.clock import Clock
from oefcore.solvers import licence

LARGE = "pegase1354_gas48x4"
_VARIANTS = 40
_CVXPY_SCRIPT = """
import csv, sys, types, numpy as np, cvxpy
from benchmarks.peers import cvxpy_joint
class Table(types.SimpleNamespace):
    def __len__(self): return len(next(iter(vars(self).values())))
case = types.SimpleNamespace(base_mva=100.0)
for name in "buses generators branches gas_nodes pipes compressors wells gas_units".split():
    head, *rows = csv.reader(open(f"cases/ieee9_gas7/{name}.csv"))
    columns = {key: np.array([float(row[k] or "inf") for row in rows]) for k, key in enumerate(head)}
    setattr(case, name, Table(**columns))
case.buses.reference = case.buses.reference > 0
cvxpy_joint(case)[0].solve(solver="CLARABEL")
"""


@cache
def _peer(system: str, repeats: int) -> Row:
    return measure(
        f"T: CVXPY joint, {system}", contenders.cvxpy_solve, system, repeats=repeats, warm_up=contenders.warm_cvxpy
    )


def _ours(label: str, system: str, repeats: int, **options: Any) -> Row:
    return measure(f"oefcore {label}, {system}", oefcore_solve, system, options, repeats=repeats, warm_up=warm_oefcore)


def build(report: Report) -> None:
    """assembly and the write into Fusion, against CVXPY and Fusion by single constraints"""
    often = 5 * report.repeats
    ours = measure("oefcore build", contenders.oefcore_build, LARGE, False, repeats=often)
    written = measure("oefcore build into Fusion", contenders.oefcore_build, LARGE, True, repeats=often)
    cvxpy = measure("CVXPY build", contenders.cvxpy_solve, LARGE, None, repeats=often)
    single = measure(
        "Fusion, one constraint at a time",
        contenders.fusion_by_constraint,
        LARGE,
        repeats=1,
        warm_up=contenders.warm_nothing,
    )
    report.table(f"Building the joint problem of {LARGE}", [ours, written, cvxpy, single])
    report.target("CVXPY build / oefcore build", cvxpy["total"] / ours["total"], at_least=20)
    report.target("CVXPY build / oefcore build into Fusion", cvxpy["total"] / written["total"], at_least=1)
    report.target("Fusion by constraint / oefcore build into Fusion", single["total"] / written["total"], at_least=20)


def solve(report: Report) -> None:
    """the bi-level answer of the 1354-bus system, against T"""
    peer, joint = _peer(LARGE, report.repeats), _ours("joint", LARGE, report.repeats, pricing="joint")
    usual, heavy = (_ours("bi-level", system, report.repeats) for system in (LARGE, f"{LARGE}@1.25"))
    phases = measure(
        f"oefcore bi-level on one thread, {LARGE}", contenders.oefcore_phases, LARGE, repeats=report.repeats
    )
    rows = [peer, joint, usual, phases, heavy]
    report.agree(joint, peer, 1e-6)
    report.agree(phases, usual, 0)
    if not licence.problem(Clock()):
        rows.append(_ours("bi-level on MOSEK", LARGE, report.repeats, solver="mosek"))
        report.agree(rows[-1], usual, 1e-4)
        rows.append(measure("CVXPY joint on MOSEK", contenders.cvxpy_solve, LARGE, "MOSEK", repeats=report.repeats))
        report.agree(rows[-1], peer, 1e-6)
    report.table("Solving", rows)
    report.target("bi-level to 1e-4, in T", _time_to_close(usual) / peer["total"], at_most=3)
    report.target("the same at 1.25 times the gas load, in T", _time_to_close(heavy) / peer["total"], at_most=10)


def _time_to_close(row: Row) -> float:
    return row["total"] if row["status"] == "optimal" and row["weymouth"] < 1e-7 else np.inf


def congested(report: Report) -> None:
    """the congested 1354-bus system, to 1e-3 and to the default gap"""
    system, peer = f"{LARGE}_congested", _peer(LARGE, report.repeats)
    coarse, fine = _ours("to 1e-3", system, report.repeats, gap=1e-3), _ours("to 1e-4", system, 1)
    report.agree(coarse, fine, 1e-3)
    report.table("The congested system", [peer, coarse, fine])
    report.target("congested to 1e-3, in T", _time_to_close(coarse) / peer["total"], at_most=40)
    report.target("congested: gap within the default time limit", fine["gap"], at_most=1e-4)


def misocp(report: Report) -> None:
    """the paper's method on SCIP, against the default method"""
    rows = []
    for system in ("ieee9_gas7@1.4", "ieee118_gas14"):
        rows.append(own := _ours("branch", system, report.repeats))
        for solver in ("scip", *["mosek"] * (not licence.problem(Clock()))):
            rows.append(_ours(f"misocp on {solver}", system, 1, method="misocp", solver=solver, time_limit=30))
            report.agree(rows[-1], own, max(rows[-1]["gap"], 1e-4))
    report.table("The paper's method, with 30 s", rows)


def ac(report: Report) -> None:
    """AC-feasible dispatch of PGLib's 1354-bus grid, against PYPOWER"""
    ours = _ours("ac", "case1354_pegase", report.repeats, network="ac")
    peer = measure(
        "PYPOWER runopf", contenders.pypower_opf, "case1354_pegase", repeats=1, warm_up=contenders.warm_nothing
    )
    report.agree(ours, peer, 1e-4)
    report.table("AC optimal power flow", [ours, peer])
    report.target("PYPOWER / oefcore ac", peer["total"] / ours["total"], at_least=8)


def startup(report: Report) -> None:
    """a whole process on the smallest system, against a CVXPY script"""
    commands = {
        "oefcore solve ieee9_gas7": ["-m", "oefcore", "solve", "ieee9_gas7"],
        "CVXPY script, joint": ["-c", _CVXPY_SCRIPT],
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(3 * report.repeats + 1):
        for name, command in commands.items():
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, *command], check=True, capture_output=True, cwd=Path(__file__).parent.parent
            )
            times[name].append(time.perf_counter() - start)
    ours, peer = (statistics.median(seconds[1:]) for seconds in times.values())
    report.table(
        "A whole process", [{"name": name, "total": total} for name, total in zip(commands, (ours, peer), strict=True)]
    )
    report.target("whole process / CVXPY script", ours / peer, at_most=1)


def variants(report: Report) -> None:
    """seeded variants of the two larger systems (several minutes)"""
    warm_oefcore()
    rows = []
    for name in ("ieee118_gas14", LARGE):
        case, seeds = (
            oefcore.load_case(name),
            range(1000, 1000 + _VARIANTS),
        )  # not the seeds that the search was tuned on
        results = [oefcore.solve(systems.variant(case, seed), progress=False) for seed in seeds]
        answered = [result for result in results if result.status != "infeasible"]
        seconds, gaps = ([getattr(result, field) for result in answered] for field in ("seconds", "gap"))
        quick = statistics.fmean(result.status == "optimal" and result.seconds <= 5 for result in answered)
        spread = dict(
            zip(("median s", "90% s", "slowest s"), np.percentile(seconds, (50, 90, 100)).tolist(), strict=True)
        )
        counts = {
            status: sum(result.status == status for result in results)
            for status in ("optimal", "feasible", "infeasible", "failed")
        }
        inexact = sum((result.weymouth_gap or 0) > 1e-7 for result in answered)
        rows.append(
            {
                "name": name,
                **counts,
                **spread,
                "widest gap": max(filter(None, gaps)),
                "closed in 5 s": quick,
                "no exact flow": inexact,
            }
        )
    report.table(f"{_VARIANTS} variants of each system", rows)
    report.target("118-bus variants closed to 1e-4 within 5 s", rows[0]["closed in 5 s"], at_least=0.9)


def tenfold(report: Report) -> None:
    """13659 buses with 40 gas networks (a few minutes)"""
    peer, joint, ours = (
        _peer("tenfold", 1),
        _ours("joint", "tenfold", 1, pricing="joint"),
        _ours("to 1e-3", "tenfold", 1, gap=1e-3),
    )
    report.agree(joint, peer, 1e-4)
    report.table("Ten times the size", [peer, joint, ours])
    report.target(
        "tenfold to 1e-3, in its own T",
        (ours["total"] if ours["status"] == "optimal" else np.inf) / peer["total"],
        at_most=5,
    )
    report.target("tenfold peak memory, MB", ours["peak MB"], at_most=2048)
    small, large = (_assembly(case) for case in (oefcore.load_case(LARGE), systems.tenfold()))
    report.table("Assembly against size", [small, large])
    for name, most in (("ns per nonzero", 2), ("bytes per nonzero", 1.2)):
        report.target(f"tenfold assembly, growth of {name}", large[name] / small[name], at_most=most)


def _assembly(case: oefcore.Case) -> Row:
    nonzeros = len(oefcore.build(case, pricing="joint")._program.data)
    seconds = min(repeat(lambda: oefcore.build(case, pricing="joint"), number=1, repeat=20))
    tracemalloc.start()
    oefcore.build(case, pricing="joint")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "name": case.name,
        "total": seconds,
        "nonzeros": nonzeros,
        "ns per nonzero": 1e9 * seconds / nonzeros,
        "bytes per nonzero": peak / nonzeros,
    }

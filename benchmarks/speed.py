"""The speed and memory targets. Times are in seconds; T is CVXPY's time to build and solve the joint problem."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from functools import cache
from itertools import product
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
from oefcore.solvers.backends import licence

LARGE = "pegase1354_gas48x4"
CVXPY = "CVXPY with Clarabel, on the joint problem"
ROOT = Path(__file__).parent.parent
_VARIANTS = 40
_FIRST_SEED = 3000  # the search was tuned on lower ones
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
cvxpy_joint(case)[0].solve(solver="CLARABEL", iterative_refinement_enable=False)
"""


@cache
def peer_time(
    system: str, repeats: int, tried: int = len(contenders.CLARABEL_SETTINGS), line_pack: bool = False
) -> Row:
    """T, over the first so many settings."""
    name, solve, warm_up = f"T: CVXPY joint, {system}", contenders.cvxpy_solve, contenders.warm_cvxpy
    runs = [
        measure(name, solve, system, "CLARABEL", settings, line_pack, repeats=repeats, warm_up=warm_up)
        for settings in contenders.CLARABEL_SETTINGS[:tried]
    ]
    return min(runs, key=lambda run: (run["status"] != "optimal", run["total"]))


def ours(label: str, system: str, repeats: int, **options: Any) -> Row:
    name = f"oefcore {label}, {Path(system).name}"
    return measure(name, oefcore_solve, system, options, repeats=repeats, warm_up=warm_oefcore)


def time_to_close(row: Row) -> float:
    return row["total"] if row["status"] == "optimal" else np.inf


def build(report: Report) -> None:
    """assembly and the write into Fusion, against CVXPY and Fusion by single constraints"""
    often = 5 * report.repeats
    own = measure("oefcore build", contenders.oefcore_build, LARGE, False, repeats=often)
    written = measure("oefcore build into Fusion", contenders.oefcore_build, LARGE, True, repeats=often)
    cvxpy = measure("CVXPY build", contenders.cvxpy_solve, LARGE, None, repeats=often)
    single = measure(
        "Fusion, one constraint at a time",
        contenders.fusion_by_constraint,
        LARGE,
        repeats=1,
        warm_up=contenders.warm_nothing,
    )
    small = measure(
        "every program of ieee118_gas14 into Fusion", contenders.fusion_overhead, "ieee118_gas14", repeats=3
    )
    report.table(f"Building the joint problem of {LARGE}", [own, written, cvxpy, single, small])
    report.target("Fusion packed / block by block", small["total"] / small["block by block"], at_most=0.5)
    report.target("CVXPY build / oefcore build", cvxpy["total"] / own["total"], at_least=20)
    report.target("CVXPY build / oefcore build into Fusion", cvxpy["total"] / written["total"], at_least=1)
    report.target("Fusion by constraint / oefcore build into Fusion", single["total"] / written["total"], at_least=20)


def solve(report: Report) -> None:
    """the bi-level answer of the 1354-bus system, against T"""
    peer, joint = peer_time(LARGE, report.repeats), ours("joint", LARGE, report.repeats, pricing="joint")
    usual, heavy = (ours("bi-level", system, report.repeats) for system in (LARGE, f"{LARGE}@1.25"))
    phases = measure(
        f"oefcore bi-level on one thread, {LARGE}", contenders.oefcore_phases, LARGE, repeats=report.repeats
    )
    rows = [peer, joint, usual, phases, heavy]
    report.agree(joint, peer, 1e-6)
    report.agree(phases, usual, 0)
    if not licence.problem(Clock()):
        rows.append(ours("bi-level on MOSEK", LARGE, report.repeats, solver="mosek"))
        report.agree(rows[-1], usual, 1e-4)
        rows.append(measure("CVXPY joint on MOSEK", contenders.cvxpy_solve, LARGE, "MOSEK", repeats=report.repeats))
        report.agree(rows[-1], peer, 1e-6)
    report.table("Solving", rows)
    report.target("bi-level to 1e-4, in T", time_to_close(usual) / peer["total"], at_most=1.3)
    report.target("joint, in T", time_to_close(joint) / peer["total"], at_most=0.6)
    report.against("1354 buses, bi-level", CVXPY, time_to_close(usual) / peer["total"])
    report.against("1354 buses, joint", CVXPY, time_to_close(joint) / peer["total"])
    report.target("the same at 1.25 times the gas load, in T", time_to_close(heavy) / peer["total"], at_most=10)


def congested(report: Report) -> None:
    """the congested 1354-bus system, to 1e-3 and to the default gap"""
    system, peer = f"{LARGE}_congested", peer_time(LARGE, report.repeats)
    coarse, fine = ours("to 1e-3", system, report.repeats, gap=1e-3), ours("to 1e-4", system, report.repeats)
    report.agree(coarse, fine, 1e-3)
    report.table("The congested system", [peer, coarse, fine])
    report.target("congested to 1e-4, in T", time_to_close(fine) / peer["total"], at_most=6)
    report.against("1354 buses, bi-level, congested", CVXPY, time_to_close(fine) / peer["total"])


def misocp(report: Report) -> None:
    """the paper's method on SCIP, against the default method"""
    rows = []
    for system in ("ieee9_gas7@1.4", "ieee118_gas14"):
        rows.append(own := ours("branch", system, report.repeats))
        for solver in ("scip", *["mosek"] * (not licence.problem(Clock()))):
            rows.append(ours(f"misocp on {solver}", system, 1, method="misocp", solver=solver, time_limit=30))
            report.agree(rows[-1], own, max(rows[-1]["gap"], 1e-4))
    report.table("The paper's method, with 30 s", rows)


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
            subprocess.run([sys.executable, *command], check=True, capture_output=True, cwd=ROOT)
            times[name].append(time.perf_counter() - start)
    own, peer = (statistics.median(seconds[1:]) for seconds in times.values())
    report.table(
        "A whole process", [{"name": name, "total": total} for name, total in zip(commands, (own, peer), strict=True)]
    )
    report.target("whole process / CVXPY script", own / peer, at_most=1)
    _first_run(report)


def _first_run(report: Report) -> None:
    """With an empty cache of kernels, and then once the process that fills it has ended."""
    import psutil

    rows, command = list[Row](), [sys.executable, "-m", "oefcore", "solve", LARGE]
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first", "second", "third", "fourth"):
            start = time.perf_counter()
            subprocess.run(
                command, check=True, capture_output=True, cwd=ROOT, env={**os.environ, "NUMBA_CACHE_DIR": cache}
            )
            rows.append({"name": f"oefcore solve {LARGE}, {name} run", "total": time.perf_counter() - start})
            running = psutil.process_iter(["cmdline"])
            psutil.wait_procs(
                [item for item in running if "_compile_all()" in " ".join(item.info["cmdline"] or ())], 120
            )
    report.table("After an install", rows)
    report.target(
        "first run / later runs", rows[0]["total"] / statistics.median(row["total"] for row in rows[1:]), at_most=2
    )


def variants(report: Report) -> None:
    """seeded variants of the two larger systems, against the large one's T (several minutes)"""
    warm_oefcore()
    rows, unit = [], peer_time(LARGE, report.repeats)["total"]
    for name, kind in product(("ieee118_gas14", LARGE), (systems.variant, systems.capped, systems.varied_and_capped)):
        if not report.includes(name):
            continue
        case = oefcore.load_case(name)
        seeds = range(_FIRST_SEED + _VARIANTS * report.seed, _FIRST_SEED + _VARIANTS * (report.seed + 1))
        results = [oefcore.solve(kind(case, seed), progress=False) for seed in seeds]
        counts = Counter(result.status for result in results)
        times = [result.seconds / unit for result in results if result.status != "infeasible"]
        spread = zip(("median T", "90% T", "slowest T"), np.percentile(times, (50, 90, 100)).tolist(), strict=True)
        rows.append(
            {"name": f"{name}, {kind.__name__}", **counts, **dict(spread), "over 10 T": sum(t > 10 for t in times)}
        )
        slowest = np.inf if counts["feasible"] or counts["failed"] else max(times)
        report.target(f"slowest of {name}, {kind.__name__}, in T", slowest, at_most=30)
    report.table(f"{_VARIANTS} variants of each kind", rows)


def tenfold(report: Report) -> None:
    """13659 buses with 40 gas networks (a few minutes)"""
    peer, joint, own = (
        peer_time("tenfold", 1, 2),
        ours("joint", "tenfold", 1, pricing="joint"),
        ours("to 1e-3", "tenfold", 1, gap=1e-3),
    )
    report.agree(joint, peer, 1e-4)
    report.table("Ten times the size", [peer, joint, own])
    report.target(
        "tenfold to 1e-3, in its own T",
        (own["total"] if own["status"] == "optimal" else np.inf) / peer["total"],
        at_most=5,
    )
    report.against("13,659 buses, joint", CVXPY, time_to_close(joint) / peer["total"])
    report.against("13,659 buses, bi-level to 1e-3", CVXPY, time_to_close(own) / peer["total"])
    report.target("tenfold peak memory, MB", own["peak MB"], at_most=2048)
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

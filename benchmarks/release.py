"""The smallest system against the first release, which is taken from git's history."""

import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.report import Report
from benchmarks.speed import ROOT

_RELEASE = "ba06232"
_SYSTEM = "ieee9_gas7"
# The first solves load the kernels, or wait for them to compile.
_SCRIPT = f"""
import json, statistics, time, oefcore
case, seconds = oefcore.load_case("{_SYSTEM}"), []
for _ in range(100):
    start = time.perf_counter()
    result = oefcore.solve(case, solver="clarabel", progress=False)
    seconds.append(time.perf_counter() - start)
print(json.dumps({{"total": statistics.median(seconds[50:]), "objective": result.objective}}))
"""


def release(report: Report) -> None:
    """ieee9_gas7, against the first release (needs git and the history)"""
    archive = subprocess.run(
        ["git", "archive", "--format=zip", _RELEASE, "oefcore", "cases"], check=True, capture_output=True, cwd=ROOT
    )
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        sources = {"oefcore": ROOT, f"oefcore at {_RELEASE}": Path(folder)}
        runs = [_run(name, root) for _ in range(report.repeats) for name, root in sources.items()]
    own, released = (_median([run for run in runs if run["name"] == name]) for name in sources)
    report.agree(own, released, 1e-4)
    report.table(f"{_SYSTEM} against the first release", [own, released])
    report.target(f"{_SYSTEM} / the same at {_RELEASE}", own["total"] / released["total"], at_most=1)


def _run(name: str, root: Path) -> Row:
    environment = {**os.environ, "PYTHONPATH": str(root)}
    done = subprocess.run([sys.executable, "-c", _SCRIPT], check=True, capture_output=True, cwd=root, env=environment)
    return {"name": name, **json.loads(done.stdout)}


def _median(runs: list[Row]) -> Row:
    middle = statistics.median_low(run["total"] for run in runs)
    return next(run for run in runs if run["total"] == middle)

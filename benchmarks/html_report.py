"""The time and the size of the HTML report."""

from pathlib import Path

import oefcore
from benchmarks.measure import Row, Stopwatch, measure
from benchmarks.report import Report

_CASE = "pegase1354_gas48x4_day"


def html(report: Report) -> None:
    """The HTML report of the large day."""
    folder = report.folder / "large_day"
    oefcore.solve(oefcore.load_case(_CASE), network="dc", pricing="joint", gap=1e-2, out=folder)
    row = measure(_CASE, _write, folder, repeats=report.repeats)
    report.table("The HTML report", [row])
    report.target("the large day's HTML report, in s", row["total"], at_most=10)
    report.target("the large day's HTML report, in MB", row["file MB"], at_most=10)


def _write(watch: Stopwatch, folder: Path) -> Row:
    with watch("read"):
        case = oefcore.load_case(_CASE)
        result = oefcore.load_result(folder)
    with watch("write"):
        result.to_html(folder / "report.html", case)
    return {"file MB": (folder / "report.html").stat().st_size / 1e6}

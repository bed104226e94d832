"""Days, against CVXPY and PyPSA."""

from benchmarks import contenders
from benchmarks.measure import measure
from benchmarks.report import Report
from benchmarks.speed import CVXPY, LARGE, ours, peer_time, time_to_close
from benchmarks.systems import public_data


def days(report: Report) -> None:
    """the small days in the default time limit, and SciGRID-DE against PyPSA (several minutes)"""
    rows = []
    for system in ("ieee9_gas7_day", "ieee118_gas14_day"):
        for line_pack in (False, True):
            rows.append(ours(f"market, line_pack={line_pack}", system, 1, line_pack=line_pack))
            report.target(f"gap of {system}, line_pack={line_pack}", rows[-1]["gap"], at_most=1e-3)
    if folder := public_data("pypsa/scigrid-de"):
        solve, warm_up = contenders.pypsa_solve, contenders.warm_nothing
        runs = [
            measure("PyPSA with HiGHS", solve, folder, own, repeats=2, warm_up=warm_up)
            for own in contenders.HIGHS_SETTINGS
        ]
        rows += [ours("dc", folder, report.repeats, network="dc"), min(runs, key=lambda run: run["total"])]
        report.agree(rows[-2], rows[-1], 1e-5)
        ratio = rows[-2]["total"] / rows[-1]["total"]
        report.target("SciGRID-DE / PyPSA", ratio, at_most=1)
        report.against("SciGRID-DE, a DC day", "PyPSA with HiGHS", ratio)
    report.table("Days", rows)


def largeday(report: Report) -> None:
    """the 1354-bus day under market pricing, against CVXPY on its joint problem (about ten minutes)"""
    rows, system = [], f"{LARGE}_day"
    for line_pack in (False, True):
        peer = peer_time(system, 1, 1, line_pack)  # with qdldl it has not ended after six minutes
        own = ours(f"market to 1e-3, line_pack={line_pack}", system, 1, line_pack=line_pack, gap=1e-3)
        report.target(
            f"CVXPY / oefcore on the large day, line_pack={line_pack}", peer["total"] / time_to_close(own), at_least=6
        )
        label = "1354 buses, a bi-level day" + " with line pack" * line_pack
        report.against(label, CVXPY, time_to_close(own) / peer["total"])
        report.target(f"its peak memory in MB, line_pack={line_pack}", own["peak MB"], at_most=2048)
        rows += [peer, own]
    report.table("The large day", rows)

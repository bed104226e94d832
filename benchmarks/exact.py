"""The AC equations and exact gas flows, against Ipopt."""

import statistics

from benchmarks import contenders
from benchmarks.measure import Row, measure
from benchmarks.pglib import published
from benchmarks.report import Report
from benchmarks.speed import LARGE, ours, peer_time, time_to_close
from benchmarks.systems import public_data


def _ipopt(system: str, network: str, repeats: int, line_pack: bool = True) -> Row:
    solve, warm_up = contenders.ipopt_solve, contenders.warm_nothing
    return measure("Ipopt", solve, system, network, line_pack, repeats=repeats, warm_up=warm_up)


def ac(report: Report) -> None:
    """PGLib's typical cases of 500 to 3,100 buses, against Ipopt (about ten minutes)"""
    rows = []
    for name in (name for name, case in published().items() if "__" not in name and 500 <= case.buses <= 3100):
        own, peer = ours("ac", name, report.repeats, network="ac"), _ipopt(name, "ac", 1)
        rows.append({"name": name, "total": own["total"], "Ipopt": peer["total"], "Ipopt's status": peer["status"]})
        if peer["objective"]:
            report.agree(own, peer, 1e-4)
            rows[-1]["ratio"] = own["total"] / peer["total"]
    report.table("AC optimal power flow", rows)
    ratios = [row["ratio"] for row in rows if "ratio" in row]
    report.target("ac / Ipopt, geometric mean where it converges", statistics.geometric_mean(ratios), at_most=0.7)
    report.against("AC on 500 to 3,100 buses, geometric mean", "Ipopt", statistics.geometric_mean(ratios))
    report.target("ac / Ipopt, at worst", max(ratios), at_most=1.5)


def exact(report: Report) -> None:
    """gas="exact", against Ipopt, T and the conic solve"""
    repeats, options = report.repeats, {"gas": "exact", "pricing": "joint"}
    rows = [ours("ac, joint, exact", LARGE, repeats, network="ac", **options), _ipopt(LARGE, "ac", 1)]
    report.agree(rows[0], rows[1], 1e-4)
    report.target("exact joint / Ipopt", rows[0]["total"] / rows[1]["total"], at_most=1)
    report.against("1354 buses, joint, AC and exact flows", "Ipopt", rows[0]["total"] / rows[1]["total"])
    for system in ("ieee9_gas7@1.4", "ieee118_gas14", LARGE):
        rows += [ours("market", system, repeats), ours("market, exact", system, repeats, gas="exact")]
        report.target(
            f"exact / conic under market pricing, {system}", rows[-1]["total"] / rows[-2]["total"], at_most=1.2
        )
        rows.append(ours("joint, exact", system, repeats, **options))
    report.target(
        "the large system, joint and exact, in T",
        time_to_close(rows[-1]) / peer_time(LARGE, repeats)["total"],
        at_most=10,
    )
    for line_pack in (False, True) if (day := public_data("ieee24_gaslib40/day")) else ():
        assert day
        rows.append(
            ours(f"dc, joint, exact, line_pack={line_pack}", day, repeats, network="dc", line_pack=line_pack, **options)
        )
        rows.append(_ipopt(day, "dc", repeats, line_pack))
        report.agree(rows[-2], rows[-1], 1e-3)
        report.target(
            f"the public day / Ipopt, line_pack={line_pack}", rows[-2]["total"] / rows[-1]["total"], at_most=3
        )
    report.table("Exact flows", rows)

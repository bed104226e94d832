"""The experiments of Zhang et al. (2021), on this project's stand-in systems."""

import numpy as np

import oefcore
from benchmarks.contenders import warm_oefcore
from benchmarks.measure import Row
from benchmarks.report import Report
from oefcore import plots
from oefcore.formats.own.writer import csv_text

_PAPER_SECONDS = {"ieee9_gas7": 1.32, "ieee118_gas14": 4.78, "pegase1354_gas48x4": 88.92}
_PRICING_POINTS = [
    ("ieee9_gas7", 1.0),
    ("ieee9_gas7", 1.4),
    ("ieee9_gas7", 1.6),
    ("ieee118_gas14", 1.0),
    ("ieee118_gas14", 1.15),
    ("pegase1354_gas48x4", 1.0),
    ("pegase1354_gas48x4", 1.25),
]


def paper(report: Report) -> None:
    """the paper's experiments, with their tables and figures"""
    warm_oefcore()
    _load_levels(report)
    _soc_against_dc(report)
    _gaps_and_times(report)
    _market_against_joint(report)


def _save(report: Report, name: str, rows: list[Row], title: str = "") -> None:
    columns = {column: [row[column] for row in rows] for column in rows[0]}
    (report.folder / f"{name}.csv").write_text(csv_text(columns), encoding="utf-8")
    if title:
        report.table(title, rows)


def _load_levels(report: Report) -> None:
    swept = oefcore.sweep(oefcore.load_case("ieee9_gas7"), [0.8, 1.0, 1.2, 1.4], np.arange(10, 21) / 10, progress=False)
    names = ("power_load", "gas_load", "objective", "p_2", "price_2")
    _save(
        report,
        "a_load_levels",
        [{name: float(swept.table[name][k]) for name in names} for k in range(len(swept))],
        "a. Load levels",
    )
    plots.plot_sweep(swept, report.folder / "a_load_levels.png")


def _soc_against_dc(report: Report) -> None:
    case = oefcore.load_case("ieee118_gas14")
    soc, dc = (oefcore.solve(case, network=network) for network in ("soc", "dc"))
    for name, table, key, column in (
        ("outputs", "gas_units", "generator", "p"),
        ("pressures", "gas_nodes", "id", "pressure"),
    ):
        first, second = getattr(soc, table), getattr(dc, table)
        rows = [
            {
                key: int(first[key][k]),
                "soc": round(float(first[column][k]), 1),
                "dc": round(float(second[column][k]), 1),
            }
            for k in range(len(first))
        ]
        _save(report, f"b_{name}", rows, f"b. soc against dc: {name}")
    plots.plot_comparison(soc, dc, report.folder / "b_soc_against_dc.png")


def _gaps_and_times(report: Report) -> None:
    gaps, times = [], []
    for name, seconds in _PAPER_SECONDS.items():
        case = oefcore.load_case(name)
        result = sorted((oefcore.solve(case) for _ in range(report.repeats)), key=lambda run: run.seconds)[
            report.repeats // 2
        ]
        gaps += [
            {"system": name, "pipe": int(pipe), "gap": float(gap)}
            for pipe, gap in zip(result.pipes.id, result.pipes.weymouth_gap, strict=True)
        ]
        times.append(
            {
                "system": name,
                "seconds": result.seconds,
                "the paper's": seconds,
                "gap": result.gap,
                "largest Weymouth gap": result.weymouth_gap,
            }
        )
    _save(report, "c_weymouth_gaps", gaps)
    _save(report, "d_times", times, "c, d. Weymouth gaps and times")
    plots.plot_weymouth(result, report.folder / "c_weymouth_gaps.png")
    plots.plot_progress(result, report.folder / "d_progress.png")
    plots.plot_network(case, result, report.folder / "network.png")


def _market_against_joint(report: Report) -> None:
    rows = []
    for name, gas_load in _PRICING_POINTS:
        case = oefcore.load_case(name).scaled(gas_load=gas_load)
        market, joint = oefcore.solve(case), oefcore.solve(case, pricing="joint")
        power, system = (
            [result.summary()["generation_cost"] + result.summary()[cost] for result in (market, joint)]
            for cost in ("gas_payment", "well_cost")
        )
        saved, lost = round(power[1] - power[0], 2) + 0.0, round(system[0] - system[1], 2) + 0.0
        costs = {
            "power side, market": power[0],
            "power side, joint": power[1],
            "power side saves": saved,
            "system loses": lost,
        }
        rows.append({"system": name, "gas load": gas_load, **costs})
        if (name, gas_load) == ("ieee118_gas14", 1.0):
            plots.plot_comparison(market, joint, report.folder / "e_market_against_joint.png")
    _save(report, "e_market_against_joint", rows, "e. Market against joint pricing")

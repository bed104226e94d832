"""Secure dispatch: against the same solve without outages, and against PyPSA."""

import logging
import warnings
from typing import Any

import numpy as np

import oefcore
from benchmarks import contenders
from benchmarks.measure import Row, Stopwatch, measure
from benchmarks.report import Report
from benchmarks.systems import public_data
from oefcore.search.security import kernels

_EMERGENCY_SHARE = 1.3  # of each rating
_OVERLOAD_PRICE = 500.0
_WIDENED_LINES = ["316", "527", "602"]  # to 1200 MW, as in PyPSA's own example
_UNSURVIVABLE = "852"  # without this line, line 583 passes its rating whatever is generated
_PYPSA_SECONDS = 300.0  # for HiGHS


def secure(report: Report) -> None:
    """N-1 security: 1354 and 13,659 buses, a committed day, and SciGRID-DE against PyPSA (several minutes)"""
    rows = []
    for pricing in ("joint", "market"):
        plain, secured = (
            _ours("pegase1354_gas48x4", report.repeats, pricing=pricing, secure=outages)
            for outages in ("none", "branches")
        )
        report.target(f"1430 outages / none, {pricing}", _time_to_close(secured) / plain["total"], at_most=5)
        rows += [plain, secured]

    rows.append(largest := _ours("case13659_pegase", 1, secure="branches"))
    report.target("13,659 buses with all outages, seconds", _time_to_close(largest), at_most=120)
    report.target("its peak memory, MB", largest["peak MB"], at_most=2048)

    rows.append(day := _ours("ieee118_gas14_commitment", 1, secure="all"))
    seconds = day["total"] if day["violations"] == 0 else np.inf
    report.target("a checked, committed and secure day, seconds", seconds, at_most=120)

    if folder := public_data("pypsa/scigrid-de"):
        rows += _against_pypsa(report, folder)
    report.table("Security", rows)


def _against_pypsa(report: Report, folder: str) -> list[Row]:
    """No dispatch survives the loss of one of the lines. So both prove that, and then solve without that outage."""
    rows = []
    for label, left_out in (("all line outages", ""), (f"all but line {_UNSURVIVABLE}", _UNSURVIVABLE)):
        own = measure(f"oefcore, {label}", _our_scigrid, folder, left_out, repeats=report.repeats, warm_up=_warm_up)
        runs = [
            measure(
                f"PyPSA, {label}",
                _pypsa_scigrid,
                folder,
                left_out,
                settings,
                repeats=1,
                warm_up=contenders.warm_nothing,
            )
            for settings in contenders.HIGHS_SETTINGS
        ]
        peer = min(runs, key=_time_to_verdict)
        if "optimal" in (own["status"], peer["status"]) and _time_to_verdict(peer) < np.inf:
            report.agree(own, peer, 1e-5)
        report.target(
            f"PyPSA / oefcore, SciGRID-DE, {label}", _time_to_verdict(peer) / _time_to_verdict(own), at_least=10
        )
        rows += [own, *runs]
    label = "oefcore, all line outages, with overload_price"
    return [*rows, measure(label, _our_scigrid, folder, "", _OVERLOAD_PRICE, repeats=report.repeats, warm_up=_warm_up)]


def _time_to_verdict(row: Row) -> float:
    return row["total"] if row["status"] in ("optimal", "infeasible") else np.inf


def _time_to_close(row: Row) -> float:
    return row["total"] if row["status"] == "optimal" else np.inf


def _ours(system: str, repeats: int, **options: Any) -> Row:
    name = f"oefcore {system}, {', '.join(options.values())}"
    return measure(name, _our_solve, system, options, repeats=repeats, warm_up=_warm_up)


def _warm_up() -> None:
    """Loads the screening kernels too, or waits for them to compile."""
    contenders.warm_oefcore()
    for kernel in (kernels.block_responses, kernels.screen_block):
        kernel.compiled()  # type: ignore[union-attr]
    oefcore.solve(oefcore.load_case("ieee9_gas7"), network="dc", secure="branches")


def _our_solve(watch: Stopwatch, system: str, options: dict[str, Any]) -> Row:
    case = contenders.load(watch, system)
    case = case.changed("branches", rating_emergency=_EMERGENCY_SHARE * case.branches.rating)
    return _timed(watch, case.replace(overload_price=_OVERLOAD_PRICE), options)


def _timed(watch: Stopwatch, case: oefcore.Case, options: dict[str, Any]) -> Row:
    with watch("solve"):
        result = oefcore.solve(case, network="dc", solver="clarabel", progress=False, **options)
    violations = None
    if result.objective is not None:
        # Under the cone law a pipe may throttle.
        violations = int((oefcore.check(case, result, network="dc").rule != "Weymouth law").sum())
    return {"objective": result.objective, "gap": result.gap, "status": result.status, "violations": violations}


def _scigrid(folder: str, left_out: str) -> tuple[Any, list[str]]:
    """Its first hour, and the lines whose loss does not split it."""
    import networkx
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    network = pypsa.Network(folder)
    network.set_snapshots(network.snapshots[:1])
    network.lines.loc[_WIDENED_LINES, "s_nom"] = 1200
    ends = [
        pair for table in (network.lines, network.transformers) for pair in zip(table.bus0, table.bus1, strict=True)
    ]
    bridges = set(map(frozenset, networkx.bridges(networkx.MultiGraph(ends))))
    lines = zip(network.lines.index, ends, strict=False)
    return network, [name for name, pair in lines if set(pair) not in bridges and name != left_out]


def _our_scigrid(watch: Stopwatch, folder: str, left_out: str, overload_price: float | None = None) -> Row:
    with watch("read"):
        network, lines = _scigrid(folder, left_out)
        case = oefcore.load_case(network)
        elements = case.branches.id[: len(network.lines)][network.lines.index.isin(lines)]
        case = case.replace(contingencies={"id": lines, "table": "branches", "element": elements})
    return _timed(watch, case.replace(overload_price=overload_price), {})


def _pypsa_scigrid(watch: Stopwatch, folder: str, left_out: str, settings: dict[str, Any]) -> Row:
    with watch("read"):
        network, lines = _scigrid(folder, left_out)
    with watch("solve"):
        _, status = network.optimize.optimize_security_constrained(
            branch_outages=network.lines.index[network.lines.index.isin(lines)],
            solver_name="highs",
            io_api="direct",
            solver_options={"output_flag": False, "time_limit": _PYPSA_SECONDS, **settings},
        )
    objective = float(network.objective) if status == "optimal" else None
    return {"objective": objective, "status": status, "settings": str(settings or "default")}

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

_LARGE = "pegase1354_gas48x4"
_LARGEST = "case13659_pegase"
_DAY = "ieee118_gas14_commitment"
_EMERGENCY_SHARE = 1.3  # of each rating
_OVERLOAD_PRICE = 500.0
_SHEDDING_PRICE = 5000.0
_WIDENED_LINES = ["316", "527", "602"]  # to 1200 MW, as in PyPSA's own example
_UNSURVIVABLE = "852"  # without this line, line 583 passes its rating whatever is generated
_PYPSA_SECONDS = 120.0  # for HiGHS


def secure(report: Report) -> None:
    """N-1 security: 1354 and 13,659 buses, a committed day, and SciGRID-DE against PyPSA (about ten minutes)"""
    parts = {_LARGE: _against_no_outages, _LARGEST: _largest, _DAY: _committed_day, "scigrid-de": _against_pypsa}
    for system, part in parts.items():
        if report.includes(system) and (rows := part(report)):
            report.table(f"Security, {system}", rows)


def _against_no_outages(report: Report) -> list[Row]:
    rows = []
    for pricing in ("joint", "market"):
        plain = _ours(_LARGE, report.repeats, pricing=pricing, secure="none")
        secured = _ours(_LARGE, report.repeats, pricing=pricing, secure="branches")
        report.target(f"1430 outages / none, {pricing}", _time_to_close(secured) / plain["total"], at_most=5)
        rows += [plain, secured]
    return rows


def _largest(report: Report) -> list[Row]:
    row = _ours(_LARGEST, 1, secure="branches")
    report.target("13,659 buses with all outages, seconds", _time_to_close(row), at_most=120)
    report.target("13,659 buses with all outages, peak MB", row["peak MB"], at_most=2048)
    return [row]


def _committed_day(report: Report) -> list[Row]:
    """At the gas peaks no dispatch survives the loss of pipe 9. So that is proven, and then load may be shed."""
    firm = _ours(_DAY, 1, secure="all")
    shedding = _ours(_DAY, 1, _SHEDDING_PRICE, secure="all")
    report.target("a committed day that cannot be secure, seconds", _time_to_verdict(firm), at_most=120)
    seconds = shedding["total"] if shedding["violations"] == 0 else np.inf
    report.target("a checked, committed and secure day with shedding, seconds", seconds, at_most=120)
    return [firm, shedding]


def _against_pypsa(report: Report) -> list[Row]:
    """No dispatch survives the loss of one of the lines. So both prove that, and then solve without that outage."""
    if not (folder := public_data("pypsa/scigrid-de")):
        return []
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
        speed_up = _time_to_verdict(peer) / _time_to_verdict(own)
        report.target(f"PyPSA / oefcore, SciGRID-DE, {label}", speed_up, at_least=10)
        if left_out and speed_up:
            report.against("SciGRID-DE, a secure DC hour", "PyPSA with HiGHS", 1 / speed_up)
        rows += [own, *runs]
    label = "oefcore, all line outages, with overload_price"
    return [*rows, measure(label, _our_scigrid, folder, "", _OVERLOAD_PRICE, repeats=report.repeats, warm_up=_warm_up)]


def _time_to_verdict(row: Row) -> float:
    return row["total"] if row["status"] in ("optimal", "infeasible") else np.inf


def _time_to_close(row: Row) -> float:
    return row["total"] if row["status"] == "optimal" else np.inf


def _ours(system: str, repeats: int, shedding_price: float | None = None, **options: Any) -> Row:
    name = f"oefcore, {', '.join(options.values())}" + (", with shedding" if shedding_price else "")
    return measure(name, _our_solve, system, shedding_price, options, repeats=repeats, warm_up=_warm_up)


def _warm_up() -> None:
    """Loads the screening kernels too, or waits for them to compile."""
    contenders.warm_oefcore()
    for kernel in (kernels.block_responses, kernels.screen_block):
        kernel.compiled()  # type: ignore[union-attr]
    oefcore.solve(oefcore.load_case("ieee9_gas7"), network="dc", secure="branches")


def _our_solve(watch: Stopwatch, system: str, shedding_price: float | None, options: dict[str, Any]) -> Row:
    case = contenders.load(watch, system)
    case = case.changed("branches", rating_emergency=_EMERGENCY_SHARE * case.branches.rating)
    return _timed(watch, case.replace(overload_price=_OVERLOAD_PRICE, unserved_power_price=shedding_price), options)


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

"""Unit commitment: pglib-uc against its own formulation and PyPSA, and days with gas networks. Each is run once."""

import json
import logging
import warnings
from fnmatch import fnmatch
from statistics import geometric_mean
from typing import Any

import numpy as np

import oefcore
from benchmarks import rts_gmlc
from benchmarks.contenders import warm_oefcore
from benchmarks.measure import Row, Stopwatch, measure
from benchmarks.report import Report
from benchmarks.systems import pglib_uc_file
from benchmarks.uc_peers import PglibModel, pypsa_network

_RTS_GAP, _RTS_SECONDS = 5e-3, 90.0
_LARGE_GAP, _LARGE_SECONDS = 1e-2, 300.0
_LARGE = ("ca/2014-09-01_reserves_3", "ferc/2015-01-01_hw")
_PYPSA_DAY = "rts_gmlc/2020-07-06"
_PATIENCE = 6.0  # times our own time, after which a peer is stopped. Its ratio is then too low, never too high
_KNOWN = {  # bound and cost, from a third party's runs of Gurobi
    "rts_gmlc/2020-01-27": (1_230_407.98, 1_230_475.37),
    "rts_gmlc/2020-07-06": (3_728_825.77, 3_729_194.92),
    "ca/2014-09-01_reserves_3": (48_404.47, 48_409.12),
    "ferc/2015-01-01_hw": (41_482_400.0, 41_483_157.0),
}
_REFERENCES = {  # by system and line pack: the joint optimum and the best known market value, from a model in CVXPY
    ("ieee9_gas7_commitment", False): (323_802.85, 90_154.16),
    ("ieee9_gas7_commitment", True): (322_306.14, 90_160.36),
    ("ieee118_gas14_commitment", False): (3_167_426.73, 2_249_583.03),
    ("ieee118_gas14_commitment", True): (3_131_451.91, 2_187_103.96),
}
_RTS = "rts_gmlc_gaslib40"
_PEGASE = "pegase1354_gas48x4_commitment"
_ROUNDING = 1e-6


def uc(report: Report) -> None:
    """pglib-uc against its own formulation and PyPSA; takes --only, as in 'rts_gmlc/*' 'ca/*' 'ferc/*' pypsa"""
    days = sorted(f"rts_gmlc/{path.stem}" for path in pglib_uc_file(_PYPSA_DAY).parent.glob("*.json"))
    rows, ratios, times = [], [], []
    for name in _chosen(report, days):
        own = _once(f"oefcore {name}", _our_instance, name, _RTS_GAP, _RTS_SECONDS)
        peer = _once(f"pglib's formulation {name}", _pglib_instance, name, _PATIENCE * own["total"])
        _overlap(report, own, peer["bound"], peer["objective"], peer["name"])
        if name in _KNOWN:
            _overlap(report, own, *_KNOWN[name], "Gurobi")
        times.append(_time_to_close(own))
        ratios.append(peer["total"] / own["total"] if own["status"] == "optimal" else 1.0)
        rows += [own, peer]
    if ratios:
        report.target(f"slowest of {len(times)} rts_gmlc instances to 5e-3, seconds", max(times), at_most=_RTS_SECONDS)
        report.target("pglib's formulation / oefcore, geometric mean", geometric_mean(ratios), at_least=3)
        report.against("RTS-GMLC commitment, geometric mean", "pglib-uc's own model", 1 / geometric_mean(ratios))
    for name in _chosen(report, _LARGE):
        rows.append(own := _once(f"oefcore {name}", _our_instance, name, _LARGE_GAP, _LARGE_SECONDS))
        _overlap(report, own, *_KNOWN[name], "Gurobi")
        report.target(f"{name} to 1e-2, seconds", _time_to_close(own), at_most=_LARGE_SECONDS)
    if _chosen(report, ["pypsa"]):
        own = _once("oefcore, what PyPSA can say of 2020-07-06", _our_pypsa)
        peer = _once("PyPSA, the same", _pypsa)
        report.agree(own, peer, _RTS_GAP)
        rows += [own, peer]
    report.table("pglib-uc", rows)


def commitment(report: Report) -> None:
    """committed days with gas networks; takes --only, as in 'ieee*joint*' 'pegase*' 'rts*market'"""
    rows = []
    for (system, line_pack), (joint, market) in _REFERENCES.items():
        for pricing, reference in (("joint", joint), ("market", market)):
            if not _chosen(report, [name := f"{system} {pricing}{'' if line_pack else ', no line pack'}"]):
                continue
            options = {"pricing": pricing, "line_pack": line_pack, "gap": 1e-3, "time_limit": 45.0}
            rows.append(row := _once(name, _our_day, system, options))
            above = (row["objective"] or np.inf) / reference - 1
            report.target(f"{name}: above the reference", above, at_most=1e-4)
            if pricing == "joint":
                _overlap(report, row, reference * (1 - 2e-5), reference, "the reference")
                report.target(f"{name}: seconds to 1e-3", _time_to_close(row), at_most=45)

    for pricing, network in (("joint", "dc"), ("market", "dc"), ("joint", "ac")):
        if _chosen(report, [name := f"{_PEGASE} {pricing} {network}"]):
            options = {"pricing": pricing, "network": network, "gap": 2e-3, "time_limit": 200.0}
            rows.append(row := _once(name, _our_day, _PEGASE, options))
            if (pricing, network) == ("joint", "dc"):
                report.target(f"{name}: seconds to 2e-3", _time_to_close(row), at_most=240)
                report.target(f"{name}: peak MB", row["peak MB"], at_most=4096)

    for pricing in ("joint", "market") if rts_gmlc.has_data() else ():
        if _chosen(report, [name := f"{_RTS} {pricing}"]):
            options = {"pricing": pricing, "gas": "exact", "gap": 5e-3, "time_limit": 60.0}
            rows.append(row := _once(name, _our_day, _RTS, options))
            report.target(f"{name}: broken rules", row.get("violations", np.inf), at_most=0)
    report.table("Commitment with gas", rows)


def _chosen(report: Report, names: Any) -> list[str]:
    return [name for name in names if any(fnmatch(name, pattern) for pattern in report.only)]


def _once(name: str, contender: Any, *arguments: Any) -> Row:
    is_ours = contender in (_our_day, _our_instance, _our_pypsa)
    row = measure(name, contender, *arguments, repeats=1, warm_up=_warm_silently if is_ours else _silence)
    print(f"{name}: {row['status']} in {row['total']:.1f} s, at a gap of {row.get('gap')}", flush=True)
    return row


def _silence() -> None:
    """In the contender's own process."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")


def _warm_silently() -> None:
    """As in the other suites. Loading the kernels takes about three seconds, once in a process."""
    _silence()
    warm_oefcore()


def _time_to_close(row: Row) -> float:
    return row["total"] if row["status"] == "optimal" else np.inf


def _overlap(report: Report, own: Row, bound: float, cost: float | None, source: str) -> None:
    """Neither side's answer may lie below the other's bound."""
    for low, high in ((bound, own["objective"]), (own["bound"], cost)):
        if low is not None and high is not None and low > high + _ROUNDING * abs(high):
            report.disagreements.append(f"{own['name']} and {source}: a bound of {low} is above an answer of {high}")


def _solved(watch: Stopwatch, case: oefcore.Case, options: dict[str, Any]) -> Row:
    options = {"network": "dc", "solver": "clarabel", "progress": False, **options}
    with watch("solve"):
        if options["network"] == "ac":  # the schedule is chosen without voltages, as the manual advises
            without_voltages: dict[str, Any] = options | {"network": "dc"}
            options["commitment"] = oefcore.solve(case, **without_voltages)
        result = oefcore.solve(case, **options)
    row = {name: getattr(result, name) for name in ("objective", "bound", "gap", "bound_scope", "status")}
    if result.objective is not None:
        broken = oefcore.check(case, result, network=options["network"]).rule
        row["violations"] = int(len(broken) if options.get("gas") == "exact" else (broken != "Weymouth law").sum())
    return row


def _our_day(watch: Stopwatch, system: str, options: dict[str, Any]) -> Row:
    with watch("read"):
        case = rts_gmlc.rts_gmlc_on_gaslib40() if system == _RTS else oefcore.load_case(system)
    return _solved(watch, case, options)


def _our_instance(watch: Stopwatch, name: str, gap: float, seconds: float) -> Row:
    with watch("read"):
        case = oefcore.load_case(pglib_uc_file(name))
    return _solved(watch, case, {"gap": gap, "time_limit": seconds})


def _instance(name: str) -> dict[str, Any]:
    return json.loads(pglib_uc_file(name).read_text(encoding="utf-8"))


def _pglib_instance(watch: Stopwatch, name: str, seconds: float) -> Row:
    """HiGHS at its defaults. Writing the model is not counted."""
    with watch("read"):
        model = PglibModel(_instance(name))
    with watch("solve"):
        return model.solve(_RTS_GAP, seconds)


def _our_pypsa(watch: Stopwatch) -> Row:
    with watch("read"):
        case = oefcore.load_case(pypsa_network(_instance(_PYPSA_DAY)), include="commitment")
    return _solved(watch, case, {"gap": _RTS_GAP, "time_limit": _RTS_SECONDS})


def _pypsa(watch: Stopwatch) -> Row:
    with watch("read"):
        network = pypsa_network(_instance(_PYPSA_DAY))
    settings = {"output_flag": False, "mip_rel_gap": _RTS_GAP, "time_limit": _RTS_SECONDS}
    with watch("solve"):
        _, status = network.optimize(solver_name="highs", io_api="direct", solver_options=settings)
    return {"objective": network.objective, "status": status}

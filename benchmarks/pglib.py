"""network="ac" and "relaxed" on PGLib-OPF, against its published table."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import oefcore
from benchmarks.measure import Row
from benchmarks.report import Report
from benchmarks.systems import pglib_file, pglib_folder
from oefcore.cores import core_count

_MOST_BUSES, _MOST_STRESSED = 13659, 3100  # for the typical cases, and for their api and sad forms


class Published(NamedTuple):
    buses: int
    ac_cost: float
    soc_gap: float  # percent


def published() -> dict[str, Published]:
    lines = (pglib_folder() / "BASELINE.md").read_text(encoding="utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:]] for line in lines if line.startswith("| pglib_opf_")]
    return {
        row[0].removeprefix("pglib_opf_"): Published(int(row[1]), float(row[4]), float(row[6]))
        for row in rows
        if int(row[1]) <= (_MOST_STRESSED if "__" in row[0] else _MOST_BUSES)
    }


def compare(name: str, reference: Published) -> Row:
    with warnings.catch_warnings():
        # PGLib's model, like ours, gives dispatchable loads no fixed power factor.
        warnings.filterwarnings("ignore", ".*fixed power factor", oefcore.CaseWarning)
        case = oefcore.load_case(pglib_file(name))
    result = oefcore.solve(case, network="ac", progress=False, threads=1)
    nan = float("nan")
    cost = 100 * ((result.objective or nan) / reference.ac_cost - 1)
    gap = 100 * (1 - (result.bound or nan) / reference.ac_cost) - reference.soc_gap
    mismatch = nan if result.ac_mismatch_mva is None else result.ac_mismatch_mva
    met = mismatch < 0.01 and abs(cost) <= 0.1 and abs(gap) <= 0.1
    figures = {"mismatch MVA": mismatch, "cost off %": cost, "SOC gap off, points": gap}
    return {
        "name": name,
        "total": result.seconds,
        **figures,
        "met": "yes" if met else "NO",
        "message": "" if met else result.message,
    }


def pglib(report: Report) -> None:
    """PGLib-OPF up to 13,659 buses, two cases at a time (about ten minutes)"""
    references = published()
    with ProcessPoolExecutor(core_count(), mp_context=get_context("spawn")) as pool:
        rows = list(pool.map(compare, references, references.values()))
    report.table("PGLib-OPF", rows)
    for label, typical, least in (("typical", True, 1.0), ("api and sad", False, 0.9)):
        met = [row["met"] == "yes" for row in rows if ("__" not in row["name"]) == typical]
        report.target(f"PGLib {label} cases met, of {len(met)}", sum(met) / len(met), at_least=least)

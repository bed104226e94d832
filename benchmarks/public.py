"""Exact flows under both pricings, on public grids coupled with public gas networks."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path

import oefcore
from benchmarks import pairings
from benchmarks.contenders import warm_oefcore
from benchmarks.measure import Row, Stopwatch, measure
from benchmarks.report import Report
from benchmarks.systems import public_data
from oefcore import Case
from oefcore.options import Pricing

_GAP = 1e-3
_LARGE_NETWORK = 500  # gas nodes
_SECONDS = {"hour": 20.0, "day": 60.0, "large day": 180.0}
_WIDEST_GAP = {"hour": _GAP, "day": 2e-2, "large day": 5e-2}
_MOST_MEGABYTES = 4096


def public(report: Report) -> None:
    """public grids with public gas networks, hours and days; takes --seed and --only (up to an hour)"""
    rows = []
    for name, case in _systems(report.seed, report.only):
        for pricing in ("joint", "market"):
            row = measure(name, _solve, case, pricing, repeats=1, warm_up=warm_oefcore)
            print(f"{name}, {pricing}: {row['status']} in {row['total']:.1f} s, at a gap of {row['gap']}", flush=True)
            rows.append(row)
    if not rows:
        print("No public system was found: OEFCORE_DATA names their folder, and --only must match a name.")
        return
    report.table(f"Public networks, seed {report.seed}", rows)
    checked = [row["check"] == "passes" for row in rows]
    close = [row["gap met"] == "yes" for row in rows]
    report.target(f"public runs that pass check, of {len(rows)}", sum(checked), at_least=len(rows))
    report.target(f"public runs within their gap, of {len(rows)}", sum(close), at_least=len(rows))
    report.target("their peak memory, MB", max(row["peak MB"] for row in rows), at_most=_MOST_MEGABYTES)


def _systems(seed: int, patterns: Sequence[str]) -> Iterator[tuple[str, Case]]:
    """The seeded pairings, and then the case folders that lie in `field`, beside the public data."""

    def is_chosen(name: str) -> bool:
        return any(fnmatch(name, pattern) for pattern in patterns)

    for name in pairings.PAIRINGS:
        if is_chosen(name) and pairings.has_data(name):
            yield name, pairings.pairing(name, seed)
    folders = {"field/ieee24_gaslib40_day": public_data("ieee24_gaslib40/day")}
    if field := public_data("../field"):
        folders |= {f"field/{file.parent.name}": str(file.parent) for file in sorted(Path(field).glob("*/case.toml"))}
    for name, folder in folders.items():
        if folder and is_chosen(name):
            yield name, oefcore.load_case(folder)


def _size(case: Case) -> str:
    if len(case.periods) <= 1:
        return "hour"
    return "large day" if len(case.gas_nodes) > _LARGE_NETWORK else "day"


def _solve(watch: Stopwatch, case: Case, pricing: Pricing) -> Row:
    size = _size(case)
    with watch("solve"):
        result = oefcore.solve(
            case,
            network="dc",
            gas="exact",
            pricing=pricing,
            gap=_GAP,
            time_limit=_SECONDS[size],
            total_time_limit=_SECONDS[size],
            progress=False,
        )
    passes = result.objective is not None and not oefcore.check(case, result, network="dc")
    is_close = result.gap is not None and result.gap <= _WIDEST_GAP[size]
    return {
        "pricing": pricing,
        "status": result.status,
        "objective": result.objective,
        "gap": result.gap,
        "bound_scope": result.bound_scope,
        "check": "passes" if passes else "NO",
        "gap met": "yes" if is_close else "NO",
    }

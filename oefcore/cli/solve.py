"""oefcore solve"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from oefcore.api import solve
from oefcore.case.case import Case
from oefcore.cli.shared import EXIT_CODES, add_solving_arguments, case_of, check_plotting, options_of, print_warnings
from oefcore.drawing.maps import MOST_GAS_NODES
from oefcore.drawing.schedule import schedule_of
from oefcore.drawing.series import storage_panels
from oefcore.errors import CaseError, Fault
from oefcore.formats.text import user_path
from oefcore.html_report.page import check_report_path
from oefcore.results.comparison import caveats_on, compare, totals_section
from oefcore.results.result import Result, load_result
from oefcore.studies.scenarios import LOADS, OPTIONS, apply_scenario

PURPOSE = "solve one case"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=user_path, metavar="DIR", help="write the result folder here")
    add("--html", nargs="?", const="", metavar="FILE", help="write a report to send (default: report.html in --out)")
    add("--compare", type=user_path, metavar="DIR", help="compare with this saved result, also in --plot and --html")
    add(
        "--set",
        type=_change,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the case as a scenario does, as in pipes.3.in_service@08:00..14:00=0; repeat the flag for more",
    )
    for side in ("power", "gas"):
        add(f"--{side}-load", type=float, default=1.0, metavar="X", help=f"factor on all {side} demand")
    add_solving_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    check_plotting(arguments)
    report = _report_path(arguments)
    case = _changed(case_of(arguments), arguments)
    baseline = _baseline(arguments.compare, case) if arguments.compare else None
    result = solve(case, out=arguments.out, **options_of(arguments))
    print(result)
    has_answer = result.objective is not None
    if baseline and has_answer:
        changes = totals_section(compare(baseline, result).totals, _names(arguments))
        print("", *changes.lines(), *caveats_on(baseline, result), sep="\n  ")
    if report:
        result.to_html(report, case, baseline=baseline)
        print(f"\nthe report is in {report}")
    if arguments.plot and has_answer:
        for name, draw in _figures(case, result, baseline, _names(arguments)).items():
            draw(arguments.out / f"{name}.png")
    return EXIT_CODES[result.status]


def _change(text: str) -> tuple[str, float]:
    key, _, value = text.rpartition("=")
    try:
        number = float(value)
    except ValueError:
        key = ""
    if not key:
        raise argparse.ArgumentTypeError(f"expected a key and a number, as in wells.2.price=3.1, not {text!r}")
    return key.strip(), number


def _changed(case: Case, arguments: argparse.Namespace) -> Case:
    changes = dict(arguments.set)
    if misplaced := sorted(changes.keys() & {"name", *LOADS, *OPTIONS}):
        raise CaseError(
            Fault("", "is no value of the case; the loads and options have flags of their own", "", misplaced[0])
        )
    changed = apply_scenario(case, {**changes, "power_load": arguments.power_load, "gas_load": arguments.gas_load})
    print_warnings([note for note in dict.fromkeys(changed.warnings) if note not in case.warnings])
    return changed


def _report_path(arguments: argparse.Namespace) -> Path | None:
    """Checked before the solve, so that a bad name or a missing package costs none."""
    if arguments.html is None:
        return None
    if not arguments.html and not arguments.out:
        raise CaseError("--html needs a file's name, or --out for its report.html")
    path = user_path(arguments.html) if arguments.html else arguments.out / "report.html"
    check_report_path(path)
    return path


def _baseline(folder: Path, case: Case) -> Result:
    baseline = load_result(folder)
    if baseline.objective is None:
        raise CaseError(Fault(str(folder), f"has the status {baseline.status}, and so no answer to compare with"))
    if baseline.periods.hours.tolist() != case.periods.hours.tolist():
        raise CaseError(Fault(str(folder), "has other periods than the case"))
    return baseline


def _names(arguments: argparse.Namespace) -> tuple[str, str]:
    """Of the baseline and of this result: their folders', where those tell them apart."""
    baseline, own = (folder.resolve().name if folder else "" for folder in (arguments.compare, arguments.out))
    return (baseline, own or "this result") if baseline != own else ("baseline", "this result")


def _figures(
    case: Case, result: Result, baseline: Result | None, names: tuple[str, str]
) -> dict[str, Callable[[Path], Any]]:
    """Those that the result has something to show in, by their file's name."""
    from oefcore import plots

    has_periods = bool(len(result.periods))
    figures: list[tuple[str, Any, Callable[[Path], Any]]] = [
        ("weymouth", len(result.pipes), partial(plots.plot_weymouth, result)),
        ("progress", len(result.history), partial(plots.plot_progress, result)),
        ("network", 0 < len(case.gas_nodes) <= MOST_GAS_NODES, partial(plots.plot_network, case, result)),
        ("grid", len(result.buses), partial(plots.plot_grid, case, result)),
        ("dispatch", has_periods and len(result.generators), partial(plots.plot_dispatch, result)),
        ("commitment", schedule_of(result), partial(plots.plot_commitment, result)),
        ("prices", has_periods, partial(plots.plot_prices, result)),
        ("storage", has_periods and storage_panels(result), partial(plots.plot_storage, result)),
    ]
    if baseline:
        figures.append(("comparison", True, partial(plots.plot_comparison, baseline, result, labels=names)))
    return {name: draw for name, wanted, draw in figures if wanted}

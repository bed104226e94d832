"""oefcore solve"""

import argparse
from pathlib import Path

from oefcore.api import solve
from oefcore.case.case import Case
from oefcore.cli.shared import EXIT_CODES, add_solving_arguments, case_of, check_plotting, options_of
from oefcore.errors import CaseError
from oefcore.formats.text import user_path
from oefcore.results.result import Result, load_result

PURPOSE = "solve one case"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=user_path, metavar="DIR", help="write the result folder here")
    parser.add_argument(
        "--compare", type=user_path, metavar="DIR", help="with --plot, draw this saved result beside it"
    )
    for side in ("power", "gas"):
        parser.add_argument(f"--{side}-load", type=float, default=1.0, metavar="X", help=f"factor on all {side} demand")
    add_solving_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    check_plotting(arguments)
    case = case_of(arguments).scaled(arguments.power_load, arguments.gas_load)
    if arguments.compare and not arguments.plot:
        raise CaseError("--compare needs --plot")
    other = load_result(arguments.compare) if arguments.compare else None
    result = solve(case, out=arguments.out, **options_of(arguments))
    print(result)
    if arguments.plot and result.objective is not None:
        _draw(case, result, other, arguments.out)
    return EXIT_CODES[result.status]


def _draw(case: Case, result: Result, other: Result | None, folder: Path) -> None:
    from oefcore import plots

    timed = bool(len(result.periods))
    stores = timed and (
        len(result.batteries) or len(result.gas_stores) or (len(result.pipes) and result.pipes.line_pack.any())
    )
    for name, wanted, subjects in (
        ("weymouth", len(result.pipes), (result,)),
        ("progress", len(result.history), (result,)),
        ("network", len(result.gas_nodes), (case, result)),
        ("grid", len(result.buses), (case, result)),
        ("dispatch", timed and len(result.generators), (result,)),
        ("prices", timed, (result,)),
        ("storage", stores, (result,)),
        ("comparison", other, (result, other)),
    ):
        if wanted:
            getattr(plots, f"plot_{name}")(*subjects, folder / f"{name}.png")

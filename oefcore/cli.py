"""The command line."""

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from oefcore import __version__
from oefcore.api import solve
from oefcore.case.case import Case
from oefcore.errors import CaseError, CaseWarning, SetupError, require
from oefcore.files import load_case, save_case
from oefcore.formats.own.scenario_file import read_scenarios
from oefcore.formats.sources import bundled_cases, read_sources
from oefcore.formats.text import user_path
from oefcore.options import CHOICES, Options
from oefcore.results.result import Result, load_result
from oefcore.studies.sweep import sweep

_EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 3, "failed": 4}
_BAD_INPUT, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id need not fit the terminal's code page
    try:
        with warnings.catch_warnings(), _logging(getattr(arguments, "verbose", False)):
            warnings.simplefilter("ignore", CaseWarning)  # they are printed once, plainly
            return arguments.run(arguments)
    except (CaseError, SetupError) as error:
        print(f"oefcore: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print(
            "oefcore: interrupted" + "; the same command resumes the sweep" * (arguments.run is _sweep), file=sys.stderr
        )
        return _INTERRUPTED


@contextmanager
def _logging(verbose: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("oefcore"), logging.StreamHandler()
    level = logger.level
    if verbose:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("oefcore", description="Optimal energy flow in coupled power and gas systems.")
    parser.add_argument("--version", action="version", version=f"oefcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose)
        added.set_defaults(run=run)
        return added

    solving = command("solve", _solve, "solve one case")
    solving.add_argument("--out", type=user_path, metavar="DIR", help="write the result folder here")
    solving.add_argument(
        "--compare", type=user_path, metavar="DIR", help="with --plot, draw this saved result beside it"
    )
    sweeping = command("sweep", _sweep, "solve a case over load levels or scenarios")
    sweeping.add_argument("--out", type=user_path, metavar="DIR", required=True, help="write sweep.csv here, or resume")
    sweeping.add_argument("--scenarios", type=user_path, metavar="CSV", help="a row of changes for each point")
    sweeping.add_argument("--scheduler", metavar="ADDRESS", help="run the points on this Dask cluster")
    for side in ("power", "gas"):
        solving.add_argument(
            f"--{side}-load", type=float, default=1.0, metavar="X", help=f"factor on all {side} demand"
        )
        sweeping.add_argument(f"--{side}-load", type=_levels, metavar="X,Y", help=f"factors on all {side} demand")
    for added in (solving, sweeping):
        added.add_argument("case", nargs="+", metavar="CASE", help="a bundled name, a case folder, or a system's files")
        added.add_argument("--plot", action="store_true", help="also write figures to the output folder")
        _add_options(added)
    converting = command("convert", _convert, "turn files of other formats into a case folder")
    converting.add_argument("files", nargs="+", metavar="FILE")
    converting.add_argument("--out", type=user_path, metavar="DIR", required=True)
    converting.add_argument("--overwrite", action="store_true", help="replace the case that the folder holds")
    command("cases", _cases, "list the bundled systems")
    return parser


def _add_options(parser: argparse.ArgumentParser) -> None:
    for item in fields(Options):
        flag, kind, meaning = f"--{item.name.replace('_', '-')}", item.metadata["kind"], item.metadata["meaning"]
        settings: dict[str, Any] = {
            "default": item.default,
            "help": meaning + " (default: %(default)s)" * (item.default is not None),
        }
        if item.name in CHOICES:
            parser.add_argument(flag, choices=CHOICES[item.name], **settings)
        elif kind is bool:
            parser.add_argument(flag, action=argparse.BooleanOptionalAction, **settings)
        else:
            parser.add_argument(flag, type=kind, metavar="N", **settings)
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show progress (default: on a terminal)"
    )
    parser.add_argument("--verbose", action="store_true", help="log the search: nodes, best answer, bound and gap")


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, as in 1,1.1, not {text!r}") from None


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    progress = False if arguments.verbose and arguments.progress is None else arguments.progress
    return {item.name: getattr(arguments, item.name) for item in fields(Options)} | {"progress": progress}


def _warn(case: Case) -> Case:
    _print_warnings(case.warnings)
    return case


def _print_warnings(notes: Sequence[str]) -> None:
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)


def _plots(arguments: argparse.Namespace) -> Any:
    """Checked before the work, so that a missing package costs no solve."""
    if not arguments.plot:
        return None
    if not arguments.out:
        raise CaseError("--plot needs --out, the folder for the figures")
    require("matplotlib", "plot")
    return require("oefcore.plots", "plot")


def _solve(arguments: argparse.Namespace) -> int:
    plots = _plots(arguments)
    case = _warn(load_case(arguments.case)).scaled(arguments.power_load, arguments.gas_load)
    if arguments.compare and not plots:
        raise CaseError("--compare needs --plot")
    other = load_result(arguments.compare) if arguments.compare else None
    result = solve(case, out=arguments.out, **_options(arguments))
    print(result)
    if plots and result.objective is not None:
        _draw(plots, case, result, other, arguments.out)
    return _EXIT_CODES[result.status]


def _draw(plots: Any, case: Case, result: Result, other: Result | None, folder: Path) -> None:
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


def _sweep(arguments: argparse.Namespace) -> int:
    plots, case = _plots(arguments), _warn(load_case(arguments.case))
    scenarios, notes = read_scenarios(arguments.scenarios) if arguments.scenarios else (None, [])
    _print_warnings(notes)
    settings = {"scenarios": scenarios, "out": arguments.out, **_options(arguments)}
    if arguments.scheduler:
        try:
            client = require("distributed", "dask").Client(arguments.scheduler)
        except (OSError, ValueError) as error:
            raise SetupError(f"no Dask scheduler answers at {arguments.scheduler}: {error}") from error
        with client:
            results = sweep(
                case, arguments.power_load, arguments.gas_load, executor=client.get_executor(pure=False), **settings
            )
    else:
        results = sweep(case, arguments.power_load, arguments.gas_load, **settings)
    print(f"{results!r}\nwritten to {arguments.out / 'sweep.csv'}")
    if plots:
        plots.plot_sweep(results, arguments.out / "sweep.png")
    return _EXIT_CODES["failed"] if any(result.status == "failed" for result in results) else 0


def _convert(arguments: argparse.Namespace) -> int:
    draft = read_sources(arguments.files)
    case = _warn(draft.finish())
    save_case(case, arguments.out, overwrite=arguments.overwrite)
    print(f"wrote {arguments.out}: {case.sizes()}")
    for item in draft.to_fill:
        print(f"to fill in: {item}")
    return 0


def _cases(arguments: argparse.Namespace) -> int:
    for name, folder in bundled_cases().items():
        print(f"{name:<30} {load_case(folder).sizes()}")
    return 0

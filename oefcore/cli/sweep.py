"""oefcore sweep"""

import argparse
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from oefcore.cli.shared import EXIT_CODES, add_solving_arguments, case_of, check_plotting, options_of, print_warnings
from oefcore.errors import SetupError, require
from oefcore.formats.own.scenario_file import read_scenarios
from oefcore.formats.text import user_path
from oefcore.studies.sweep import sweep

PURPOSE = "solve a case over load levels or scenarios"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=user_path, metavar="DIR", required=True, help="write sweep.csv here, or resume")
    parser.add_argument("--scenarios", type=user_path, metavar="CSV", help="a row of changes for each point")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the points on this Dask cluster")
    for side in ("power", "gas"):
        parser.add_argument(f"--{side}-load", type=_levels, metavar="X,Y", help=f"factors on all {side} demand")
    add_solving_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    check_plotting(arguments)
    case = case_of(arguments)
    scenarios, notes = read_scenarios(arguments.scenarios) if arguments.scenarios else (None, [])
    print_warnings(notes)
    with _executor(arguments.scheduler) as executor:
        results = sweep(
            case,
            arguments.power_load,
            arguments.gas_load,
            scenarios=scenarios,
            executor=executor,
            out=arguments.out,
            **options_of(arguments),
        )
    print(f"{results!r}\nwritten to {arguments.out / 'sweep.csv'}")
    if arguments.plot:
        from oefcore.plots import plot_sweep

        plot_sweep(results, arguments.out / "sweep.png")
    return EXIT_CODES["failed"] if any(result.status == "failed" for result in results) else 0


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, as in 1,1.1, not {text!r}") from None


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    """That of a Dask cluster, or None for this machine's cores."""
    if not scheduler:
        yield None
        return
    try:
        client = require("distributed", "dask").Client(scheduler)
    except (OSError, ValueError) as error:
        raise SetupError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield client.get_executor(pure=False)

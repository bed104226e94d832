"""The command line. Each command has a module, with its arguments and what it runs."""

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from oefcore import __version__
from oefcore.cli import cases, convert, couple, solve, sweep
from oefcore.cli.shared import BAD_INPUT, INTERRUPTED
from oefcore.errors import CaseError, CaseWarning, SetupError

_COMMANDS = {"solve": solve, "sweep": sweep, "convert": convert, "couple": couple, "cases": cases}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id need not fit the terminal's code page
    try:
        with warnings.catch_warnings(), _logging(getattr(arguments, "verbose", False)):
            warnings.simplefilter("ignore", CaseWarning)  # they are printed once, plainly
            return arguments.command.run(arguments)
    except (CaseError, SetupError) as error:
        print(f"oefcore: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"oefcore: interrupted{_how_to_resume(arguments)}", file=sys.stderr)
        return INTERRUPTED


def _how_to_resume(arguments: argparse.Namespace) -> str:
    if arguments.command is sweep:
        return "; the same command resumes the sweep"
    if arguments.command is not solve or not arguments.window:
        return ""
    if arguments.out:
        return f"; the finished windows are saved in {arguments.out}, and the same command resumes after them"
    return "; add --out DIR to save each window as it ends, so that the same command can resume"


@contextmanager
def _logging(verbose: bool) -> Iterator[None]:
    logger = logging.getLogger("oefcore")
    handler = logging.StreamHandler()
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
    for name, command in _COMMANDS.items():
        own = commands.add_parser(name, help=command.PURPOSE, description=command.PURPOSE)
        own.set_defaults(command=command)
        command.add_arguments(own)
    return parser

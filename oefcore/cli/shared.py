"""What several commands have in common: exit codes, the options of a solve, and warnings."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from oefcore.case.case import Case
from oefcore.errors import CaseError, require
from oefcore.files import load_case
from oefcore.formats import draft
from oefcore.formats.text import user_path
from oefcore.options import CHOICES, Options

EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 3, "failed": 4}
BAD_INPUT = 2
INTERRUPTED = 130


def add_solving_arguments(parser: argparse.ArgumentParser) -> None:
    """The case, and a flag for each option of `solve`."""
    parser.add_argument("case", nargs="+", metavar="CASE", help="a bundled name, a case folder, or a system's files")
    add_include_argument(parser)
    parser.add_argument("--plot", action="store_true", help="also write figures to the output folder")
    for item in fields(Options):
        flag = f"--{item.name.replace('_', '-')}"
        kind = item.metadata["kind"]
        settings: dict[str, Any] = {"default": item.default, "help": item.metadata["meaning"]}
        if item.default is not None:
            settings["help"] += " (default: %(default)s)"
        if item.name in CHOICES:
            parser.add_argument(flag, choices=CHOICES[item.name], **settings)
        elif kind is bool:
            parser.add_argument(flag, action=argparse.BooleanOptionalAction, **settings)
        else:
            parser.add_argument(flag, type=kind, metavar=item.name.upper() if kind is str else "N", **settings)
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show progress (default: on a terminal)"
    )
    parser.add_argument("--verbose", action="store_true", help="log the search: nodes, best answer, bound and gap")


def add_include_argument(parser: argparse.ArgumentParser) -> None:
    meaning = "read this too from another format; repeat the flag for more"
    parser.add_argument("--include", action="append", choices=draft.CHOICES, default=[], help=meaning)


def add_case_folder_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=user_path, metavar="DIR", required=True, help="write the case folder here")
    parser.add_argument("--overwrite", action="store_true", help="replace the case that the folder holds")


def options_of(arguments: argparse.Namespace) -> dict[str, Any]:
    progress = False if arguments.verbose and arguments.progress is None else arguments.progress
    return {item.name: getattr(arguments, item.name) for item in fields(Options)} | {"progress": progress}


def case_of(arguments: argparse.Namespace) -> Case:
    case = load_case(arguments.case, include=arguments.include)
    print_warnings(case.warnings)
    return case


def print_warnings(notes: Sequence[str]) -> None:
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)


def check_plotting(arguments: argparse.Namespace) -> None:
    """Called before the work, so that a missing package costs no solve."""
    if arguments.plot:
        if not arguments.out:
            raise CaseError("--plot needs --out, the folder for the figures")
        require("matplotlib", "plot")

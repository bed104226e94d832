"""oefcore convert"""

import argparse

from oefcore.cli.shared import add_case_folder_arguments, add_include_argument, print_warnings
from oefcore.files import save_case
from oefcore.formats.sources import read_sources

PURPOSE = "turn files of other formats into a case folder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    add_include_argument(parser)
    add_case_folder_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    draft = read_sources(arguments.files, arguments.include)
    case = draft.finish()
    print_warnings(case.warnings)
    save_case(case, arguments.out, overwrite=arguments.overwrite)
    print(f"wrote {arguments.out}: {case.sizes()}")
    for item in draft.to_fill:
        print(f"to fill in: {item}")
    return 0

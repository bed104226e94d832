"""oefcore cases"""

import argparse

from oefcore.files import load_case
from oefcore.formats.sources import bundled_cases

PURPOSE = "list the bundled systems"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> int:
    for name, folder in bundled_cases().items():
        print(f"{name:<30} {load_case(folder).sizes()}")
    return 0

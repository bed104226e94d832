"""Runs the chosen suites, prints their tables and saves them."""

import argparse
import sys
from pathlib import Path

from benchmarks import speed
from benchmarks.chart import chart
from benchmarks.commitment import commitment, uc
from benchmarks.days import days, largeday
from benchmarks.exact import ac, exact
from benchmarks.html_report import html
from benchmarks.kernels import numba
from benchmarks.paper import paper
from benchmarks.pglib import pglib
from benchmarks.public import public
from benchmarks.release import release
from benchmarks.report import Report
from benchmarks.scaling import cores, horizons
from benchmarks.secure import secure

_USUAL = (speed.build, speed.solve, speed.congested, speed.misocp, exact, speed.startup, numba)
_LONGER = (release, cores, horizons, ac, days, largeday, html, speed.variants, speed.tenfold, pglib, public, paper)
SUITES = {suite.__name__: suite for suite in (*_USUAL, *_LONGER, uc, commitment, secure, chart)}


def main(argv: list[str] | None = None) -> int:
    listed = "\n".join(f"  {name:<10} {suite.__doc__}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks", epilog=f"suites:\n{listed}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="default: build to numba; all runs every one")
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported (default: 3)")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="default: out/benchmarks")
    parser.add_argument("--seed", type=int, default=0, help="of the variants and the public pairings (default: 0)")
    parser.add_argument(
        "--only",
        nargs="+",
        default=["*"],
        metavar="NAME",
        help="the systems of variants, cores and public, such as '*_day'",
    )
    arguments = parser.parse_args(argv)
    names = list(SUITES) if arguments.suites == ["all"] else arguments.suites or [suite.__name__ for suite in _USUAL]
    if arguments.repeats < 1 or not SUITES.keys() >= set(names):
        parser.error(f"the suites are {', '.join(SUITES)}, and --repeats must be 1 or more")
    arguments.out.mkdir(parents=True, exist_ok=True)
    report = Report(arguments.out, arguments.repeats, arguments.seed, arguments.only)
    for name in names:
        SUITES[name](report)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())

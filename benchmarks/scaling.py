"""How the time goes with the number of cores and of periods."""

from benchmarks.report import Report
from benchmarks.speed import LARGE, ours, time_to_close


def cores(report: Report) -> None:
    """one thread against two, on the congested system and the large day (about three minutes)"""
    rows = []
    for system, repeats, gap in ((f"{LARGE}_congested", report.repeats, 1e-4), (f"{LARGE}_day", 1, 1e-3)):
        if report.includes(system):
            one, two = (
                ours(f"threads={count}", system, repeats, threads=count, gap=gap, time_limit=600) for count in (1, 2)
            )
            report.agree(one, two, 0)
            report.target(f"one thread / two, {system}", one["total"] / time_to_close(two), at_least=1.6)
            rows += [one, two]
    report.table("A second core", rows)


def horizons(report: Report) -> None:
    """a week against a day, and a joint year (about two minutes)"""
    rows = []
    for label, options in (("joint", {"pricing": "joint"}), ("market to 1e-2", {"gap": 1e-2, "time_limit": 600})):
        day = ours(label, "ieee118_gas14_day", report.repeats, **options)
        week = ours(label, "ieee118_gas14_day*7", 1, **options)
        report.target(f"a week / a day, {label}", time_to_close(week) / day["total"], at_most=9)
        rows += [day, week]
    year = ours("joint", "ieee9_gas7_day*365", 1, pricing="joint")
    report.target("a joint year's share of recovery", year["recover"] / time_to_close(year), at_most=1 / 3)
    report.table("Long horizons", [*rows, year])

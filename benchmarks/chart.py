"""One chart of the saved figures: oefcore's time as a share of each peer's."""

from pathlib import Path

from benchmarks.measure import Row
from benchmarks.report import AGAINST_PEERS, Report
from oefcore.drawing.figures import drawing

_TICKS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)
_ROOM = 2.5  # the factor left beyond the longest bars, for their labels


def chart(report: Report) -> None:
    """speed.png, from this run and the earlier ones in the same folder"""
    rows = report.saved_tables().get(AGAINST_PEERS, [])
    if not rows:
        raise SystemExit(f"{report.folder} holds no comparison with a peer: run a suite such as solve first")
    draw(rows, report.folder / "speed.png")


def draw(rows: list[Row], path: Path) -> None:
    """Bars start at the peer's time, so those that point left are the quicker ones."""
    rows = sorted(rows, key=lambda row: row["ratio"])
    ratios = [row["ratio"] for row in rows]
    with drawing(9, 1.3 + 0.36 * len(rows), path, "benchmarks") as figure:
        axes = figure.subplots()
        for peer in dict.fromkeys(row["peer"] for row in rows):
            places = [place for place, row in enumerate(rows) if row["peer"] == peer]
            bars = axes.barh(places, [ratios[place] - 1 for place in places], 0.6, left=1, label=peer)
            axes.bar_label(bars, [f"{ratios[place]:.2g}" for place in places], padding=3)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set_xticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
        axes.set_xlim(min(1, *ratios) / _ROOM, max(1, *ratios) * _ROOM)
        axes.set_xlabel("oefcore's time / the peer's time")
        axes.set_yticks(range(len(rows)), [row["name"] for row in rows])
        axes.invert_yaxis()
        axes.grid(False, axis="y")
        figure.legend(loc="outside upper center", ncols=3)

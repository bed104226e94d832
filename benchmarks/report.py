"""Collects a run's tables, targets and agreement checks; prints and saves them."""

import json
import os
import platform
from collections.abc import Sequence
from fnmatch import fnmatch
from importlib.metadata import version
from pathlib import Path

from benchmarks.measure import Row, markdown
from oefcore.cores import core_count

AGAINST_PEERS = "Against the peers"
_TARGETS = "Targets"
_FIRST_COLUMNS = ("name", "read", "assemble", "write", "solve", "recover", "total", "peak MB")


class Report:
    def __init__(self, folder: Path, repeats: int, seed: int = 0, only: Sequence[str] = ("*",)) -> None:
        self.folder = folder
        self.repeats = repeats
        self.seed = seed
        self.only = only  # patterns of the systems' names
        self.tables: dict[str, list[Row]] = {}
        self.targets: list[Row] = []
        self.comparisons: list[Row] = []
        self.disagreements: list[str] = []
        self.machine = {
            "cpu": _processor(),
            "cores": core_count(),
            "python": platform.python_version(),
            **{name: version(name) for name in ("clarabel", "numba", "numpy", "cvxpy", "casadi")},
        }

    def includes(self, system: str) -> bool:
        return any(fnmatch(system, pattern) for pattern in self.only)

    def table(self, title: str, rows: list[Row]) -> None:
        first = [name for name in _FIRST_COLUMNS if any(name in row for row in rows)]
        self.tables[title] = [{**dict.fromkeys(first), **row} for row in rows]
        print(f"\n## {title}\n\n{markdown(self.tables[title])}", flush=True)

    def target(self, name: str, value: float, *, at_most: float | None = None, at_least: float | None = None) -> None:
        met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
        wanted = f"at most {at_most:g}" if at_most is not None else f"at least {at_least:g}"
        self.targets.append({"target": name, "measured": float(value), "wanted": wanted, "met": "yes" if met else "NO"})

    def against(self, problem: str, peer: str, ratio: float) -> None:
        """A bar of the chart: our time over the peer's. A run that did not finish gets none."""
        if 0 < ratio < float("inf"):
            self.comparisons.append({"name": problem, "peer": peer, "ratio": float(ratio)})

    def saved_tables(self) -> dict[str, list[Row]]:
        """This run's tables, and those of earlier runs into the same folder that it does not replace."""
        path = self.folder / "benchmarks.json"
        earlier = json.loads(path.read_text(encoding="utf-8"))["tables"] if path.exists() else {}
        tables = earlier | self.tables
        for title, key, rows in ((AGAINST_PEERS, "name", self.comparisons), (_TARGETS, "target", self.targets)):
            tables.pop(title, None)
            if merged := {row[key]: row for row in (*earlier.get(title, ()), *rows)}:
                tables[title] = list(merged.values())
        return tables

    def agree(self, first: Row, second: Row, tolerance: float) -> None:
        one, other = first["objective"], second["objective"]
        if one is None or other is None or abs(one - other) > tolerance * abs(other):
            self.disagreements.append(f"{first['name']} gives {one}, but {second['name']} gives {other}")

    def finish(self) -> int:
        """The exit code: 1 if compared runs disagree. A missed target shows in the table."""
        if self.targets:
            self.table(_TARGETS, self.targets)
        print("\n".join(f"DISAGREEMENT: {text}" for text in self.disagreements))
        tables = self.saved_tables()
        content = {"machine": self.machine, "tables": tables, "disagreements": self.disagreements}
        (self.folder / "benchmarks.json").write_text(json.dumps(content, indent=1, default=float), encoding="utf-8")
        sections = [str(self.machine), *(f"## {title}\n\n{markdown(rows)}" for title, rows in tables.items())]
        (self.folder / "benchmarks.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")
        print(f"{self.machine}\nsaved in {self.folder}")
        return int(bool(self.disagreements))


def _processor() -> str:
    if os.path.exists("/proc/cpuinfo"):
        names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
        if names:
            return names[0].partition(":")[2].strip()
    return platform.processor() or platform.machine()

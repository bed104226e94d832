"""Collects a run's tables, targets and agreement checks; prints and saves them."""

import json
import os
import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.measure import Row, markdown
from oefcore.cores import core_count

_FIRST_COLUMNS = ("name", "read", "assemble", "write", "solve", "recover", "total", "peak MB")


class Report:
    def __init__(self, folder: Path, repeats: int, seed: int = 0, only: Sequence[str] = ("*",)) -> None:
        self.folder = folder
        self.repeats = repeats
        self.seed = seed
        self.only = only  # patterns of the systems' names
        self.tables: dict[str, list[Row]] = {}
        self.targets: list[Row] = []
        self.disagreements: list[str] = []
        self.machine = {
            "cpu": _processor(),
            "cores": core_count(),
            "python": platform.python_version(),
            **{name: version(name) for name in ("clarabel", "numba", "numpy", "cvxpy", "casadi")},
        }

    def table(self, title: str, rows: list[Row]) -> None:
        first = [name for name in _FIRST_COLUMNS if any(name in row for row in rows)]
        self.tables[title] = [{**dict.fromkeys(first), **row} for row in rows]
        print(f"\n## {title}\n\n{markdown(self.tables[title])}", flush=True)

    def target(self, name: str, value: float, *, at_most: float | None = None, at_least: float | None = None) -> None:
        met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
        wanted = f"at most {at_most:g}" if at_most is not None else f"at least {at_least:g}"
        self.targets.append({"target": name, "measured": float(value), "wanted": wanted, "met": "yes" if met else "NO"})

    def agree(self, first: Row, second: Row, tolerance: float) -> None:
        one, other = first["objective"], second["objective"]
        if one is None or other is None or abs(one - other) > tolerance * abs(other):
            self.disagreements.append(f"{first['name']} gives {one}, but {second['name']} gives {other}")

    def finish(self) -> int:
        """The exit code: 1 if compared runs disagree. A missed target shows in the table."""
        if self.targets:
            self.table("Targets", self.targets)
        print("\n".join(f"DISAGREEMENT: {text}" for text in self.disagreements))
        content = {"machine": self.machine, "tables": self.tables, "disagreements": self.disagreements}
        (self.folder / "benchmarks.json").write_text(json.dumps(content, indent=1, default=float), encoding="utf-8")
        sections = [str(self.machine), *(f"## {title}\n\n{markdown(rows)}" for title, rows in self.tables.items())]
        (self.folder / "benchmarks.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")
        print(f"{self.machine}\nsaved in {self.folder}")
        return int(bool(self.disagreements))


def _processor() -> str:
    if os.path.exists("/proc/cpuinfo"):
        names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
        if names:
            return names[0].partition(":")[2].strip()
    return platform.processor() or platform.machine()

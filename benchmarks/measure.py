"""Times contenders, each in a fresh process so that its peak memory is its own."""

import resource
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any

Row = dict[str, Any]


class Stopwatch:
    def __init__(self) -> None:
        self.phases: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.phases[phase] += time.perf_counter() - start


def measure(
    name: str, contender: Callable[..., Row], *arguments: Any, repeats: int, warm_up: Callable[[], Any] | None = None
) -> Row:
    """The run with the median total. Without `warm_up`, one extra run comes first and is not counted."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return {"name": name, **pool.submit(_repeat, contender, arguments, repeats, warm_up).result()}


def _repeat(
    contender: Callable[..., Row], arguments: tuple[Any, ...], repeats: int, warm_up: Callable[[], Any] | None
) -> Row:
    warm_up() if warm_up else contender(Stopwatch(), *arguments)
    runs = []
    for _ in range(repeats):
        watch = Stopwatch()
        found = contender(watch, *arguments)
        total = sum(seconds for phase, seconds in watch.phases.items() if phase != "read")
        runs.append({**watch.phases, "total": total, **found})
    middle = statistics.median_low(run["total"] for run in runs)
    return {**next(run for run in runs if run["total"] == middle), "peak MB": _peak_megabytes()}


def _peak_megabytes() -> float:
    """On Linux ru_maxrss carries over from the parent, so the process's own high-water mark is read instead."""
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def markdown(rows: list[Row]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names, ["---"] * len(names), *([_cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.2f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "" if value is None else str(value)

"""Progress on a terminal. Nothing is shown elsewhere, nor for work that ends within a second."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from oefcore.clock import Clock
from oefcore.search.log import Listener

WINDOW = "window "  # how the name of a phase starts that is a window of a rolled horizon
_REFRESH_SECONDS = 0.25
_PHASES = {"solve": "solving", "recover": "recovering exact flows and prices", "diagnose": "looking for the cause"}


def is_wanted(progress: bool | None) -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress


def progress_bar(**settings: Any) -> Any:
    from tqdm import tqdm

    return tqdm(delay=1, leave=False, **settings)


class ProgressLine:
    """What is under way: the window of a rolled horizon, the periods done, the phase, and the search's figures."""

    def __init__(self) -> None:
        self.window = ""
        self.periods = ""
        self.phase = ""
        self.search = ""

    def enter(self, name: str) -> None:
        if name in _PHASES:
            self.phase = _PHASES[name]
        elif name.startswith(WINDOW):
            self.window = name
            self.periods = self.phase = self.search = ""  # they were the last window's
        else:
            self.periods = name

    def record(self, nodes: int, best: float, bound: float) -> None:
        if not math.isfinite(best):
            standing = "no answer yet"
        elif not math.isfinite(bound):
            standing = f"best {best:,.2f}, no bound yet"
        else:
            standing = f"best {best:,.2f}, gap {(best - bound) / (abs(best) or 1.0):.1e}"
        self.search = f"{nodes} nodes, {standing}"

    def __str__(self) -> str:
        # Before its last window, a rolled horizon has no answer that Ctrl-C could keep.
        hint = "Ctrl-C stops" if self.window else "Ctrl-C keeps the best"
        parts = filter(None, (self.window, self.periods, self.phase, self.search))
        return f"{': '.join(parts)} ({hint})"


@contextmanager
def search_progress(progress: bool | None, clock: Clock) -> Iterator[Listener | None]:
    """Show a `ProgressLine` while the block runs, and give the listener that the search reports to."""
    if not is_wanted(progress):
        yield None
        return
    line = ProgressLine()
    clock.on_phase = line.enter
    ended = threading.Event()

    def refresh(bar: Any) -> None:
        """In a thread, so that the time runs on during a long solve."""
        while not ended.wait(_REFRESH_SECONDS):
            bar.set_description_str(str(line), refresh=False)
            bar.update(0)

    with progress_bar(bar_format="{elapsed} {desc}", miniters=0) as bar:
        thread = threading.Thread(target=refresh, args=(bar,), daemon=True)
        thread.start()
        try:
            yield line.record
        finally:
            ended.set()
            thread.join()

"""Progress on a terminal. Nothing is shown elsewhere, nor for work that ends within a second."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from oefcore.clock import Clock
from oefcore.search.log import Listener

_REFRESH_SECONDS = 0.25
_PHASES = {"solve": "solving", "recover": "recovering exact flows and prices", "diagnose": "looking for the cause"}


def is_wanted(progress: bool | None) -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress


def progress_bar(**settings: Any) -> Any:
    from tqdm import tqdm

    return tqdm(delay=1, leave=False, **settings)


@contextmanager
def search_progress(progress: bool | None, clock: Clock) -> Iterator[Listener | None]:
    """The span of periods under way, the phase, and the search's figures."""
    if not is_wanted(progress):
        yield None
        return
    shown, ended = {"span": "", "phase": "", "search": ""}, threading.Event()
    clock.on_phase = lambda name: shown.update({"phase": _PHASES[name]} if name in _PHASES else {"span": name})

    def show(nodes: int, best: float, bound: float) -> None:
        shown["search"] = f"{nodes} nodes, best {best:,.2f}, gap {(best - bound) / abs(best) if best else 0.0:.1e}"

    def refresh(bar: Any) -> None:
        """In a thread, so that the time runs on during a long solve."""
        while not ended.wait(_REFRESH_SECONDS):
            bar.set_description_str(": ".join(filter(None, shown.values())), refresh=False)
            bar.update(0)

    with progress_bar(bar_format="{elapsed} {desc} (Ctrl-C keeps the best)", miniters=0) as bar:
        (thread := threading.Thread(target=refresh, args=(bar,), daemon=True)).start()
        try:
            yield show
        finally:
            ended.set()
            thread.join()

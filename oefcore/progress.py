"""Progress on a terminal. Nothing is shown elsewhere, nor for work that ends within a second."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from oefcore.methods.effort import Listener


def is_wanted(progress: bool | None) -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress


def progress_bar(**settings: Any) -> Any:
    from tqdm import tqdm

    return tqdm(delay=1, leave=False, **settings)


@contextmanager
def search_progress(progress: bool | None) -> Iterator[Listener | None]:
    if not is_wanted(progress):
        yield None
        return
    with progress_bar(bar_format="{elapsed} {desc} (Ctrl-C keeps the best)", miniters=0) as bar:

        def show(nodes: int, best: float, bound: float) -> None:
            gap = (best - bound) / abs(best) if best else 0.0
            bar.set_description_str(f"{nodes} solves, best {best:,.2f}, gap {gap:.1e}", refresh=False)
            bar.update(0)

        yield show

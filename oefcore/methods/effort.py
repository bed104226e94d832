"""The clock, the threads and the progress record that a search shares."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
Listener = Callable[[int, float, float], None]  # nodes, best objective, bound


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Effort:
    def __init__(self, time_limit: float, threads: int = 1, listener: Listener | None = None) -> None:
        self.started = time.perf_counter()
        self.time_limit, self.threads, self.listener = time_limit, threads, listener
        self.interrupted = False
        self.nodes = 0
        self.bound = -float("inf")  # the last one recorded, which outlives an interrupt
        self.history: list[tuple[float, float, float]] = []
        self.phases: dict[str, float] = {}
        self._deadline = self.started + time_limit
        self._pool: ThreadPoolExecutor | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.interrupted else self._deadline - time.perf_counter()

    @property
    def spent(self) -> bool:
        return self.seconds_left <= 0

    def restart_clock(self) -> None:
        """The time limit is the search's own."""
        self._deadline = time.perf_counter() + self.time_limit

    def record(self, objective: float, bound: float, scale: float) -> None:
        """A bound well above a checked answer contradicts it, so it proves nothing. `scale` is a typical objective."""
        credible = [value for value in (bound, self.bound) if value <= objective + 1e-3 * max(abs(objective), scale)]
        self.bound = bound = min(credible[0], objective) if credible else -float("inf")
        if not self.history or self.history[-1][1:] != (objective, bound):
            self.history.append((self.seconds, objective, bound))
        if self.listener:
            self.listener(self.nodes, objective, bound)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.phases[name] = self.phases.get(name, 0.0) + time.perf_counter() - start

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """In threads, since the solvers release the interpreter lock. The outcome does not depend on their number."""
        if self.threads < 2 or len(items) < 2:
            return in_turn(function, items)
        self._pool = self._pool or ThreadPoolExecutor(self.threads)
        return list(self._pool.map(function, items))

    def _interrupt(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    @contextmanager
    def stopping_on_ctrl_c(self) -> Iterator[None]:
        """A first Ctrl-C ends the search between two solves, with its state whole. A second one raises."""
        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, self._interrupt)
        try:
            yield
        except KeyboardInterrupt:
            if self.interrupted:
                raise
            self.interrupted = True
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._deadline = -float("inf")  # so that workers stop
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def in_turn(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`Effort.map` for code that already runs in one of its threads."""
    return [function(item) for item in items]

"""The time limits, Ctrl-C and threads of one call."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from math import inf
from typing import Any, Protocol, Self, TypeVar

from oefcore.cores import core_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_MOST_RESERVED = 0.5  # of the time that is left


class Spread(Protocol):
    """Applies a function to each item, maybe in threads, as `Clock.map` does."""

    def __call__(self, function: Callable[[Item], Outcome], items: Sequence[Item], /) -> list[Outcome]: ...


def in_turn(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    return [function(item) for item in items]


class StoppedError(Exception):
    """The total time limit or a first Ctrl-C ends the phase. Whoever catches it reports what is known."""


class Clock:
    """`time_limit` is for a search, and `total_time_limit` for everything. Within `with`, Ctrl-C acts as the second."""

    def __init__(self, time_limit: float = inf, total_time_limit: float | None = None, threads: int | None = 1) -> None:
        self.started = time.perf_counter()
        self.time_limit = time_limit
        self.threads = threads or core_count()
        self.interrupted = False
        self.phases: dict[str, float] = {}
        self.on_phase: Callable[[str], None] = lambda _: None
        self._end = self.started + (inf if total_time_limit is None else total_time_limit)
        self._own = threading.local()  # each thread's search deadline, and whether it is one of the pool's
        self._pool: ThreadPoolExecutor | None = None
        self._catches_ctrl_c = False
        self._is_finishing = False
        self._has_reserved = False  # whether the total limit has brought a search's end forward

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def total_seconds_left(self) -> float:
        return 0.0 if self.interrupted and not self._is_finishing else self._end - time.perf_counter()

    @property
    def seconds_left(self) -> float:
        """For the search."""
        deadline = inf if self._deadline is None else self._deadline
        return 0.0 if self.interrupted else min(self.total_seconds_left, deadline - time.perf_counter())

    @property
    def stopped(self) -> bool:
        return self.total_seconds_left <= 0

    @property
    def spent(self) -> bool:
        return self.seconds_left <= 0

    @property
    def reason(self) -> str:
        """Why it is spent."""
        if self.interrupted:
            return "the search was interrupted"
        return (
            "total_time_limit was reached"
            if self.stopped or self._has_reserved
            else "the search reached its time limit"
        )

    def checkpoint(self) -> None:
        if self.stopped:
            raise StoppedError

    def start_search(self, reserve: float = 0.0) -> None:
        """Start `time_limit`, unless it runs already. The search leaves `reserve` seconds of the total limit unused."""
        now = time.perf_counter()
        deadline = now + self.time_limit if self._deadline is None else self._deadline
        last_moment = self._end - min(reserve, _MOST_RESERVED * (self._end - now))
        self._has_reserved |= last_moment < deadline
        self._own.deadline = min(deadline, last_moment)

    @contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """A search of its own, such as one period's or one window's, with this limit from now."""
        before = self._deadline
        self._own.deadline = time.perf_counter() + seconds
        try:
            yield
        finally:
            self._own.deadline = before

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """Work without which there is no answer. A Ctrl-C that has ended the search does not stop it too."""
        self._is_finishing = self.interrupted
        try:
            yield
        finally:
            self._is_finishing = False

    @property
    def _deadline(self) -> float | None:
        """Of this thread's search; None before it has started."""
        return getattr(self._own, "deadline", None)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        self.on_phase(name)
        try:
            yield
        finally:
            self.phases[name] = self.phases.get(name, 0.0) + time.perf_counter() - start

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """In threads, since the solvers release the interpreter lock. The outcome does not depend on their number."""
        if self.threads < 2 or len(items) < 2 or getattr(self._own, "is_beside", False):
            return in_turn(function, items)
        self._pool = self._pool or ThreadPoolExecutor(self.threads)
        deadline = self._deadline

        def run(item: Item) -> Outcome:
            self._own.pooled = True
            self._own.deadline = deadline
            return function(item)

        if not getattr(self._own, "pooled", False):
            return list(self._pool.map(run, items))
        # Within the pool, idle threads may help. Waiting only for work that has begun rules out a deadlock.
        offered = [self._pool.submit(run, item) for item in items[1:]]
        first = function(items[0])
        own = {k: function(items[k + 1]) for k, future in enumerate(offered) if future.cancel()}
        return [first, *(own[k] if k in own else future.result() for k, future in enumerate(offered))]

    def together(self, *tasks: Callable[[], Any]) -> list[Any]:
        return self.map(lambda task: task(), tasks)

    def beside(self, task: Callable[[], None]) -> Callable[[], None]:
        """Offer a task to one spare thread. Returns a function that withdraws it, or waits for its end.

        Its errors are dropped, and it may never run, so nothing must depend on it.
        """
        if self.threads < 2 or getattr(self._own, "pooled", False):
            return lambda: None
        self._pool = self._pool or ThreadPoolExecutor(self.threads)

        def run() -> None:
            self._own.is_beside = True
            self._own.deadline = None
            try:
                task()
            finally:
                self._own.is_beside = False

        def wait() -> None:
            if not future.cancel():
                future.exception()

        future = self._pool.submit(run)
        return wait

    def _interrupt(self, *_: object) -> None:
        """A first Ctrl-C ends the work between two solves, with its state whole. A second one raises."""
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    def __enter__(self) -> Self:
        self._catches_ctrl_c = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._catches_ctrl_c:
            signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *error: object) -> None:
        if self._catches_ctrl_c:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self._end = -inf  # so that workers stop
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

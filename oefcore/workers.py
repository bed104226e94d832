"""Runs independent tasks on an executor, so that a lost worker costs no other task."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

from oefcore.methods.effort import core_count

_IN_FLIGHT = 512
_TRIES_ALONE = 2


def run_tasks(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[tuple[int, Any]]:
    """Yield each task's number with its value, or with the exception that ended its last try.

    A dying worker takes a whole process pool down, and the pool cannot tell whose task was the cause. So each task
    that was under way is tried again alone, on the same executor if that still works and else on a local pool.
    """
    pool = _Pool(executor)
    waiting, suspects = deque(range(len(tasks))), []
    running: dict[Future[Any], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < pool.width:
                number = waiting.popleft()
                running[pool.submit(function, tasks[number])] = number
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number = running.pop(future)
                if future.cancelled() or future.exception():
                    suspects.append(number)
                else:
                    yield number, future.result()
        for number in sorted(suspects):
            for _ in range(_TRIES_ALONE):
                try:
                    value = pool.submit(function, tasks[number]).result()
                    break
                except Exception as error:
                    value = error
            yield number, value
    finally:
        for future in running:
            future.cancel()
        pool.close()


class _Pool:
    def __init__(self, executor: Executor | None) -> None:
        self._given, self._own = executor, None

    @property
    def width(self) -> int:
        """How many tasks to have under way."""
        return _IN_FLIGHT if self._given else 2 * core_count()

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]:
        while True:
            if not self._given and not self._own:
                # Unlike the standard library's pool, loky's needs no __main__ guard in the user's script.
                from loky import ProcessPoolExecutor

                self._own = ProcessPoolExecutor(core_count())
            executor: Any = self._given or self._own
            try:
                return executor.submit(function, *arguments)
            except BrokenExecutor:
                self.close()
                self._given = self._own = None

    def close(self) -> None:
        if self._own:
            self._own.shutdown(wait=True, kill_workers=True)

"""Runs independent tasks on an executor, so that a lost worker costs no other task."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any
from uuid import uuid4

from oefcore.cores import core_count

_IN_FLIGHT = 512
_TRIES_ALONE = 2
_POLL_SECONDS = 0.5
_POLLS_TO_RECONNECT = 10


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
            for future in pool.finished(running):
                number = running.pop(future)
                if not future.done() or future.cancelled() or future.exception():
                    suspects.append(number)
                else:
                    yield number, future.result()
        for number in sorted(suspects):
            for _ in range(_TRIES_ALONE):
                try:
                    (future,) = pool.finished([pool.submit(function, tasks[number])])
                    value = future.result(0)
                    break
                except Exception as error:
                    value = error
            yield number, value
    except BaseException:
        for future in running:
            future.cancel()
        pool.close(kill=True)
        raise
    pool.close(kill=False)


class _Pool:
    def __init__(self, executor: Executor | None) -> None:
        self._given = executor
        self._own: Any = None

    @property
    def width(self) -> int:
        """How many tasks to have under way."""
        return _IN_FLIGHT if self._given else 2 * core_count()

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]:
        while True:
            if _is_cut_off(self._given):
                self._given = None
            if not self._given and not self._own:
                # Unlike the standard library's pool, loky's needs no __main__ guard in the user's script.
                from loky import ProcessPoolExecutor

                self._own = ProcessPoolExecutor(core_count())
            executor: Any = self._given or self._own
            try:
                return executor.submit(_run_afresh, uuid4().hex, function, *arguments)
            except Exception as error:
                if not isinstance(error, BrokenExecutor) and not _is_cut_off(executor):
                    raise
                self.close(kill=True)
                self._given = self._own = None

    def finished(self, futures: Collection[Future[Any]]) -> Collection[Future[Any]]:
        """Wait for some to end. If their cluster is lost they never will: then all are returned, not done."""
        silent = 0
        while not (done := wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done):
            silent = silent + 1 if _is_cut_off(self._given) else 0
            if silent > _POLLS_TO_RECONNECT:
                self._given = None
                return list(futures)
        return done

    def close(self, kill: bool) -> None:
        if self._own:
            self._own.shutdown(wait=True, kill_workers=kill)


def _run_afresh(_token: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The token makes each call differ. Dask answers a call that it has seen with the stored value, or error."""
    return function(*arguments)


def _is_cut_off(executor: Any) -> bool:
    """Whether it is Dask's, and its client has no scheduler."""
    return getattr(getattr(executor, "_client", None), "status", "running") != "running"

"""Work that an idle thread does ahead of time, in case it is wanted."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from oefcore.clock import Clock


class Errands:
    """Tasks without side effects. Their outcomes are the same whether or not any were done ahead."""

    def __init__(self, clock: Clock, tasks: Sequence[Callable[[], Any]]) -> None:
        self._clock = clock
        self._tasks = tasks
        self._waiting = deque(range(len(tasks)))
        self._outcomes: dict[int, Any] = {}
        self._wait_for_runner: Callable[[], None] | None = None

    def run_ahead(self, are_wanted: Callable[[], bool]) -> None:
        """One after another in a spare thread, if there is one, for as long as they `are_wanted`."""

        def run() -> None:
            for place in self._taken():
                if not are_wanted():
                    return
                self._run(place)

        self._wait_for_runner = self._wait_for_runner or self._clock.beside(run)

    def outcomes(self) -> list[Any]:
        """Of all tasks. One that raised an error ahead of time is run again, so that the error is raised here."""
        self._clock.map(self._run, list(self._taken()))
        if self._wait_for_runner:
            self._wait_for_runner()
        return [self._outcomes[place] if place in self._outcomes else task() for place, task in enumerate(self._tasks)]

    def _taken(self) -> Iterator[int]:
        """The places of the waiting tasks, each for one thread alone."""
        with suppress(IndexError):
            while True:
                yield self._waiting.popleft()

    def _run(self, place: int) -> None:
        self._outcomes[place] = self._tasks[place]()

"""The keeper of the best answer."""

from collections.abc import Callable
from math import inf

from oefcore.search.bilevel.answer import Answer


class Incumbent:
    """An answer comes in by `offer` alone, and leaves only for a better one. `on_improved` hears of each."""

    def __init__(self, on_improved: Callable[[Answer], object] | None = None) -> None:
        self._answer: Answer | None = None
        self._on_improved = on_improved

    @property
    def answer(self) -> Answer | None:
        return self._answer

    @property
    def objective(self) -> float:
        return self._answer.objective if self._answer else inf

    @property
    def allowance(self) -> float:
        """By how much a valid bound may lie above the objective."""
        return self._answer.pricing_allowance if self._answer else 0.0

    def offer(self, answer: Answer, rounding: float = 0.0) -> bool:
        """Keep the answer unless it is dearer than the best by `rounding` or more. Returns whether it was kept."""
        if not answer.objective < self.objective + rounding:
            return False
        self._answer = answer
        if self._on_improved:
            self._on_improved(answer)
        return True

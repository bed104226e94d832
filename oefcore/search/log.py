"""What a search has reached: its history, its valid bound, and a solver-style log."""

import logging
from collections.abc import Callable
from math import inf

from oefcore.clock import Clock
from oefcore.search.settings import BOUND_ROUNDING

logger = logging.getLogger("oefcore.search")
logging.getLogger("oefcore").addHandler(logging.NullHandler())
Listener = Callable[[int, float, float], None]  # nodes, best objective, bound
DISCARDED = "a bound was discarded, as it lay above a checked answer by more than the pricing rule explains"
_LINE_SECONDS = 1.0


class SearchLog:
    def __init__(self, clock: Clock, listener: Listener | None = None, quiet: bool = False) -> None:
        self.clock, self.listener, self.quiet = clock, listener, quiet
        self.nodes, self.best, self.bound, self.discarded = 0, inf, -inf, False
        self.history: list[tuple[float, float, float]] = []
        self._shown_at = -inf

    def credible(self, objective: float, bound: float, scale: float, allowance: float = 0.0) -> bool:
        """`allowance` is how far the pricing rule can put an answer below the optimum; `scale` a typical objective."""
        if bound <= objective + allowance + BOUND_ROUNDING * max(abs(objective), scale):
            return True
        if not self.discarded:
            logger.warning("%s: %.10g against %.10g", DISCARDED, bound, objective)
        self.discarded = True
        return False

    def record(self, objective: float, bound: float, scale: float = 0.0, allowance: float = 0.0) -> None:
        """A bound that contradicts a checked answer proves nothing, and the one before it stands if it does not."""
        kept = next((value for value in (bound, self.bound) if self.credible(objective, value, scale, allowance)), -inf)
        improved, self.best, self.bound = objective < self.best, objective, min(kept, objective)
        if not self.history or self.history[-1][1:] != (objective, self.bound):
            self.history.append((self.clock.seconds, objective, self.bound))
        if self.listener:
            self.listener(self.nodes, objective, self.bound)
        if not self.quiet and (improved or self.clock.seconds > self._shown_at + _LINE_SECONDS):
            self.show("*" if improved else "")

    def show(self, mark: str = "") -> None:
        if self._shown_at == -inf:
            logger.info("  %8s %8s %16s %16s %9s", "seconds", "nodes", "best answer", "bound", "gap")
        self._shown_at, gap = self.clock.seconds, (self.best - self.bound) / (abs(self.best) or 1.0)
        logger.info(
            "%1s %8.2f %8d %16.2f %16.2f %9.1e",
            mark,
            self._shown_at,
            self.nodes,
            self.best,
            self.bound,
            gap if gap == gap else inf,
        )

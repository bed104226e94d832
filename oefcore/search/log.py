"""What a search has reached: its history, the one rule by which a bound is accepted, and a solver-style log."""

import logging
from collections.abc import Callable
from math import inf, isfinite

from oefcore.clock import Clock
from oefcore.search.settings import BOUND_ROUNDING

logger = logging.getLogger("oefcore.search")
logging.getLogger("oefcore").addHandler(logging.NullHandler())
Listener = Callable[[int, float, float], None]  # nodes, best objective, bound
DISCARDED = "a bound was discarded, as it lay above a checked answer by more than the pricing rule explains"
_LINE_SECONDS = 1.0


class SearchLog:
    def __init__(self, clock: Clock, listener: Listener | None = None, quiet: bool = False) -> None:
        self.clock = clock
        self.listener = listener
        self.quiet = quiet
        self.nodes = 0
        self.best = inf
        self.bound = -inf  # the latest that was accepted
        self.discarded = False
        self.history: list[tuple[float, float, float]] = []  # seconds, best objective, bound
        self._shown_at = -inf

    def accepted(self, objective: float, bound: float, scale: float, allowance: float = 0.0) -> float:
        """The bound as it may be reported beside a checked answer. Every path goes by this rule.

        A bound can lie above the answer only by rounding, which goes with a typical objective of this `scale`, and by
        the `allowance` of the pricing rule. It is then lowered to meet the answer. One that lies higher is discarded.
        """
        if bound <= objective + allowance + BOUND_ROUNDING * max(abs(objective), scale):
            return min(bound, objective)
        if not self.discarded:
            logger.warning("%s: %.10g against %.10g", DISCARDED, bound, objective)
        self.discarded = True
        return -inf

    def record(self, objective: float, bound: float, scale: float, allowance: float = 0.0) -> None:
        """Note the search's state. Where its bound is discarded, the one before stands, if that is accepted."""
        accepted = self.accepted(objective, bound, scale, allowance)
        if accepted == -inf and bound > -inf:
            accepted = self.accepted(objective, self.bound, scale, allowance)
        improved = objective < self.best
        self.best = objective
        self.bound = accepted
        if not self.history or self.history[-1][1:] != (objective, accepted):
            self.history.append((self.clock.seconds, objective, accepted))
        if self.listener:
            self.listener(self.nodes, objective, accepted)
        if not self.quiet and (improved or self.clock.seconds > self._shown_at + _LINE_SECONDS):
            self.show("*" if improved else "")

    def withdraw_bounds(self) -> None:
        """For a search that turns out to have left part of the problem out."""
        self.bound = -inf
        self.history = [(seconds, objective, -inf) for seconds, objective, _ in self.history]

    def start_anew(self) -> None:
        """For a search whose answers turn out not to count."""
        self.best = inf
        self.bound = -inf
        self.history = []

    def absorb(self, part: "SearchLog") -> None:
        """Count in the search of one period or window."""
        self.nodes += part.nodes
        self.discarded |= part.discarded

    def show(self, mark: str = "") -> None:
        if self._shown_at == -inf:
            logger.info("  %8s %8s %16s %16s %9s", "seconds", "nodes", "best answer", "bound", "gap")
        self._shown_at = self.clock.seconds
        gap = (self.best - self.bound) / (abs(self.best) or 1.0) if isfinite(self.best) else inf
        logger.info("%1s %8.2f %8d %16.2f %16.2f %9.1e", mark, self._shown_at, self.nodes, self.best, self.bound, gap)

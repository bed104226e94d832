"""Under network="ac" and market pricing: the best dispatch that meets the AC equations, near the relaxed answer."""

from collections.abc import Sequence

import numpy as np

from oefcore.clock import StoppedError
from oefcore.search import settings
from oefcore.search.bilevel.answer import Answer, priced
from oefcore.search.bilevel.held_prices import deliveries_in, fixed_prices
from oefcore.search.bilevel.incumbent import Incumbent
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.subproblems.clearing import Clearing, kept_prices
from oefcore.subproblems.lazy_rows.protocol import SMALL_GRID
from oefcore.subproblems.recovery.ac import AcAttempt, local_ac, recover_ac


class AcSearch:
    """Fixes the prices but lets the units move. Where that leaves the prices' range, it tries other price steps."""

    def __init__(self, fixing: PriceFixing, relaxed: Answer, gap: float) -> None:
        self.dispatcher = fixing.dispatcher
        self.relaxed = relaxed
        self.incumbent = Incumbent()  # of AC answers
        self.attempt = AcAttempt(None, np.inf, np.empty(0, int))  # the first, for a message
        self._penalty = fixing.penalty
        self._tolerance = max(gap, settings.BOUND_ROUNDING) * abs(relaxed.objective)
        self._is_large = fixing.grid.branch_count >= SMALL_GRID  # so that each further try is dear, and gains least
        self._tried: set[bytes] = set()

    def run(self, seen: Sequence[Candidate]) -> None:
        """From the relaxed answer, and then from the best other points that its search has `seen`."""
        try:
            if self.descend(self.relaxed.clearings) and self._is_large:
                return
            for candidate in (*sorted(seen, key=lambda item: item.estimate), *self._at_smaller_burns()):
                is_promising = candidate.estimate < self.incumbent.objective - self._tolerance
                is_cut_short = self.dispatcher.solver.clock.interrupted and self.incumbent.answer
                if is_promising and not is_cut_short and len(self._tried) <= settings.AC_CANDIDATES:
                    self.descend(candidate.clearings)
        except StoppedError:
            if not self.incumbent.answer:
                raise

    def descend(self, clearings: list[Clearing]) -> bool:
        """Look for AC points on these clearings' price steps. Returns whether it soon paid the prices that it held."""
        if not all(item.pricing.usable for item in clearings) or not self._is_new(clearings):
            return False
        kept: list[bool] = []
        for _ in range(settings.DESCENT_STEPS):
            before = self.incumbent.objective
            is_curved = any(item.is_curved for item in clearings)
            if is_curved:
                kept.append(self._solve(clearings, rigid=False))
            if not (is_curved and kept[-1]):
                kept.append(self._solve(clearings, rigid=True))
            best = self.incumbent.answer
            is_settled = kept[-1] and (self._is_large or not is_curved)
            if is_settled or not best or best.objective > before - settings.SETTLED * self._tolerance:
                break
            clearings = best.clearings
        return any(kept[:2])

    def _at_smaller_burns(self) -> list[Candidate]:
        clearings = self.relaxed.clearings
        return [
            Candidate(self.relaxed.objective, [item.market.clear(share * item.burn) for item in clearings])
            for share in settings.AC_SHARES
        ]

    def _is_new(self, clearings: list[Clearing]) -> bool:
        """Whether these price steps are tried for the first time."""
        step = b"".join(flags.tobytes() for item in clearings for flags in item.binding)
        is_new = step not in self._tried
        self._tried.add(step)
        return is_new

    def _solve(self, held: list[Clearing], rigid: bool) -> bool:
        """Offer the AC point at the prices held. Returns whether there is one, and it pays those prices."""
        copies = self.relaxed.deliveries
        side = fixed_prices(held, rigid, self._penalty, copies)
        start = (self.incumbent.answer or self.relaxed).dispatch
        if self.attempt.mismatch == np.inf and len(self._tried) == 1:  # only the first is worth the slow, sure way
            without_copies = fixed_prices(held, rigid, self._penalty) if copies else None
            self.attempt = recover_ac(self.dispatcher, start, side, without_copies)
            dispatch = self.attempt.feasible
        else:
            dispatch = local_ac(self.dispatcher, start, side)
        if not dispatch:
            return False
        answer = priced(self.dispatcher, self.relaxed.markets, dispatch, deliveries_in(dispatch, copies))
        self.incumbent.offer(answer)
        pairs = zip(held, answer.clearings, strict=True)
        return answer.objective < np.inf and all(kept_prices(old, new, self._tolerance) for old, new in pairs)

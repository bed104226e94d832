"""Under network="ac" and market pricing: the best dispatch that meets the AC equations, near the relaxed answer."""

from collections.abc import Sequence

import numpy as np

from oefcore.clock import StoppedError
from oefcore.formulations.coupling import GasSide
from oefcore.search import settings
from oefcore.search.bilevel.incumbent import Answer
from oefcore.search.bilevel.price_fixing import PriceFixing, fixed_prices
from oefcore.subproblems.clearing import Clearing, kept_prices
from oefcore.subproblems.lazy_rows.protocol import SMALL_GRID
from oefcore.subproblems.recovery.ac import AcAttempt, local_ac, recover_ac


class AcSearch:
    """Fixes the prices but lets the units move. Where that leaves the prices' range, it tries other price steps."""

    def __init__(self, fixing: PriceFixing, relaxed: Answer, gap: float) -> None:
        self.fixing, self.incumbent, self.relaxed = fixing, fixing.incumbent, relaxed
        self.tolerance = max(gap, settings.BOUND_ROUNDING) * abs(relaxed.objective)
        self.best: Answer | None = None
        self.attempt = AcAttempt(None, np.inf, np.empty(0, int))  # the first, for a message
        self._tried: set[bytes] = set()
        fixing.copies = relaxed.deliveries

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else np.inf

    def run(self, seen: Sequence[tuple[float, list[Clearing]]]) -> None:
        try:
            kept = self.descend(self.relaxed.clearings)
            if kept and self.incumbent.grid.branch_count >= SMALL_GRID:  # each further try is dear, and gains least
                return
            smaller = [
                [item.market.clear(share * item.burn) for item in self.relaxed.clearings]
                for share in settings.AC_SHARES
            ]
            steps = [*sorted(seen, key=lambda item: item[0]), *((self.relaxed.objective, item) for item in smaller)]
            for estimate, clearings in steps:
                if len(self._tried) <= settings.AC_CANDIDATES and estimate < self.objective - self.tolerance:
                    self.descend(clearings)
        except StoppedError:
            if not self.best:
                raise

    def descend(self, clearings: list[Clearing]) -> bool:
        """Returns whether the first step paid the prices that it held."""
        if not all(item.pricing.usable for item in clearings):
            return False
        if (step := b"".join(flags.tobytes() for item in clearings for flags in item.binding)) in self._tried:
            return False
        self._tried.add(step)
        kept = []
        for _ in range(settings.DESCENT_STEPS):
            before, curved = self.objective, any(item.is_curved for item in clearings)
            for rigid in (False, True) if curved else (True,):
                answer = self._solve(
                    self.fixing.side(clearings, rigid), fixed_prices(clearings, rigid, self.fixing.penalty)
                )
                pairs = zip(clearings, answer.clearings if answer else (), strict=False)
                kept.append(bool(answer) and all(kept_prices(old, new, self.tolerance) for old, new in pairs))
                if kept[-1]:
                    break
            settled = kept[-1] and (not curved or self.incumbent.grid.branch_count >= SMALL_GRID)
            if settled or not self.best or self.objective > before - settings.SETTLED * self.tolerance:
                break
            clearings = self.best.clearings
        return any(kept[:2])

    def _solve(self, side: GasSide, without_copies: GasSide) -> Answer | None:
        dispatcher, start = self.incumbent.dispatcher, (self.best or self.relaxed).dispatch
        if self.attempt.mismatch == np.inf and len(self._tried) == 1:  # only the first is worth the slow, sure way
            self.attempt = recover_ac(dispatcher, start, side, without_copies if self.fixing.copies else None)
            dispatch = self.attempt.feasible
        else:
            dispatch = local_ac(dispatcher, start, side)
        return self.offer(self.incumbent.priced(dispatch, self.fixing.deliveries(dispatch))) if dispatch else None

    def offer(self, answer: Answer) -> Answer | None:
        if answer.objective < self.objective:
            self.best = answer
        return answer if answer.objective < np.inf else None

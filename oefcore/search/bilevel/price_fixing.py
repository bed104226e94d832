"""Better answers from a priced point, by fixing its prices: with their limits kept binding, the problem is convex."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import Solution
from oefcore.search import settings
from oefcore.search.bilevel.answer import Answer, estimated, markets_of, per_burn, priced
from oefcore.search.bilevel.held_prices import deliveries_in, fixed_prices, smoothed_payments
from oefcore.search.bilevel.incumbent import Incumbent
from oefcore.search.master import Master
from oefcore.subproblems.clearing import Clearing, Market, kept_prices
from oefcore.subproblems.dispatch import Dispatch, Dispatcher
from oefcore.subproblems.recovery.gas import Delivery


class Candidate(NamedTuple):
    """A priced point of the master, which the grid has yet to check."""

    estimate: float  # its objective on the master
    clearings: list[Clearing]
    copies: Sequence[Delivery] = ()  # where exact flows are required: a guess at each market's

    @property
    def is_curved(self) -> bool:
        return any(clearing.is_curved for clearing in self.clearings)

    @property
    def key(self) -> bytes:
        """The same for candidates whose burns agree."""
        return b"".join((clearing.burn.round(settings.BURN_DIGITS) + 0.0).tobytes() for clearing in self.clearings)


class PriceFixing:
    """Moves on the master, where solves are cheap, and on the grid, whose answers it offers to the incumbent."""

    def __init__(self, dispatcher: Dispatcher, master: Master, incumbent: Incumbent) -> None:
        self.dispatcher = dispatcher
        self.master = master
        self.incumbent = incumbent
        self.grid = dispatcher.grid
        self.solver = dispatcher.solver
        self.penalty = settings.FIRST_PENALTY  # on a burn that leaves the prices held
        self.on_grid_solve: Callable[[], None] = lambda: None  # hears that one is about to begin
        self._settled: Answer | None = None  # the last whose prices were to be settled

    def raise_penalty(self) -> None:
        self.penalty = min(settings.PENALTY_GROWTH * self.penalty, settings.MOST_PENALTY)

    def consider(self, markets: Sequence[Market], dispatch: Dispatch, deliveries: Sequence[Delivery] = ()) -> Answer:
        """Learn from a dispatch that was found elsewhere, price it, and offer it."""
        self.master.learn(dispatch)
        answer = priced(self.dispatcher, markets, dispatch, deliveries)
        self.incumbent.offer(answer)
        return answer

    def on_grid(self, candidate: Candidate, tolerance: float, rigid: bool = False) -> list[Answer]:
        """Find the best dispatch at a candidate's prices. Returns all the answers met, kept or not."""
        answer = self._solve_grid(candidate, rigid)
        if not answer:
            return []
        if rigid or not candidate.is_curved or self.solver.clock.spent:
            return [answer]
        pairs = zip(candidate.clearings, answer.clearings, strict=True)
        payments = sum(old.payment_near(new.burn) for old, new in pairs)
        expected = self.grid.injections.total_cost(answer.dispatch.injections) + payments
        slipped_over_a_step = answer.objective > expected + tolerance / 2
        if slipped_over_a_step and expected < self.incumbent.objective - tolerance / 2:
            again = self._solve_grid(candidate, rigid=True)
            return [answer, again] if again else [answer]
        return [answer]

    def settle_prices(self, exact: bool) -> None:
        """Where gas prices follow a curve, bus prices must come from a solve that lets them.

        If the incumbent takes only `exact` answers, that solve holds an exact flow too.
        """
        answer = self.incumbent.answer
        if not answer or answer.follows_curves or answer is self._settled:
            return
        self._settled = answer
        candidate = Candidate(answer.objective, answer.clearings, answer.deliveries if exact else ())
        if candidate.is_curved:
            self._solve_grid(candidate, rigid=False, rounding=settings.SAME_COST * abs(answer.objective))

    def descend(self, start: Candidate, tolerance: float) -> Candidate:
        """The best point that a few steps on the master reach."""
        best = start
        for _ in range(settings.DESCENT_STEPS):
            reached = self._best_step(best, tolerance)
            if not reached.estimate < best.estimate:
                break
            gain = best.estimate - reached.estimate
            best = reached
            if gain < settings.SETTLED * tolerance or not best.is_curved:
                break
        return best

    def smoothing(self, clearings: list[Clearing]) -> Iterator[Candidate]:
        """Priced points of the master, under ever less blurred price steps."""
        markets = markets_of(clearings)
        for share in settings.SMOOTHING_SHARES:
            last = np.inf
            for _ in range(settings.DESCENT_STEPS):
                if self.solver.clock.spent or not (side := smoothed_payments(clearings, share)):
                    return
                solution = self.solver(self.master.with_gas(side))
                if not solution.usable:
                    return
                estimate, clearings = estimated(self.dispatcher, markets, self.master.injections(solution))
                if abs(estimate - last) <= settings.SAME_ESTIMATE * abs(estimate):
                    break
                last = estimate
            yield Candidate(estimate, clearings)

    def on_master(self, clearings: list[Clearing]) -> tuple[Candidate, list[Floats]] | None:
        """The master's best point at these clearings' prices, and by market what each burn earns there."""
        for rigid in (False, True):
            reached, solution = self.step(Candidate(np.inf, clearings), rigid)
            if reached.estimate < np.inf and (rigid or _kept_all(clearings, reached.clearings, 0.0)):
                return reached, per_burn(self.grid, self.master.earnings(solution), markets_of(clearings))
        return None

    def step(self, held: Candidate, rigid: bool) -> tuple[Candidate, Solution]:
        """One solve of the master at a candidate's prices. The estimate is infinite if it fails."""
        last = self.dispatcher.last
        side = fixed_prices(held.clearings, rigid, self.penalty, held.copies)
        solution = self.solver(self.master.with_gas(side, last.injections if last else None))
        if not solution.usable:
            return Candidate(np.inf, [], held.copies), solution
        estimate, clearings = estimated(self.dispatcher, markets_of(held.clearings), self.master.injections(solution))
        return Candidate(estimate, clearings, held.copies), solution

    def _best_step(self, held: Candidate, tolerance: float) -> Candidate:
        """Along the prices' curves if that works, and else with the prices rigid."""
        if not held.is_curved:
            return self.step(held, rigid=True)[0]
        along, _ = self.step(held, rigid=False)
        if along.estimate < held.estimate and _kept_all(held.clearings, along.clearings, tolerance):
            return along
        rigid, _ = self.step(held, rigid=True)
        return rigid if rigid.estimate < along.estimate else along

    def _solve_grid(self, held: Candidate, rigid: bool, rounding: float = 0.0) -> Answer | None:
        gas_side = fixed_prices(held.clearings, rigid, self.penalty, held.copies)
        self.on_grid_solve()
        dispatch = self.dispatcher.solve(gas_side)
        if dispatch.solution.usable:
            self.master.learn(dispatch)
        if not dispatch.is_sound:
            return None
        deliveries = deliveries_in(dispatch, held.copies)
        to_beat = self.incumbent.objective + rounding
        answer = priced(self.dispatcher, markets_of(held.clearings), dispatch, deliveries, to_beat)
        answer = replace(answer, follows_curves=not rigid)
        self.incumbent.offer(answer, rounding)
        return answer


def _kept_all(held: Sequence[Clearing], reached: Sequence[Clearing], allowance: float) -> bool:
    """Whether no market slipped over a price step."""
    pairs = zip(held, reached, strict=True)
    return all(kept_prices(old, new, max(allowance, settings.SLIPPED * abs(old.payment))) for old, new in pairs)

"""Checked answers: a dispatch of the real grid, priced by clearing each market at its burn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import Solution
from oefcore.methods.clearing import Clearing, Market, kept_prices
from oefcore.methods.dispatch import Dispatch, Dispatcher, burns, dispatch_cost, held_side
from oefcore.methods.effort import Effort
from oefcore.methods.master import Master

MOST_VIOLATION = 1e-6


@dataclass(frozen=True, eq=False)
class Answer:
    dispatch: Dispatch
    clearings: list[Clearing]
    objective: float


class Incumbent:
    """Keeps the best answer, and teaches the master every grid solve made on the way."""

    def __init__(self, dispatcher: Dispatcher, markets: Sequence[Market], effort: Effort) -> None:
        self.dispatcher, self.markets, self.effort = dispatcher, markets, effort
        self.master = Master(dispatcher.grid)
        self.answer: Answer | None = None
        self.penalty = 10.0
        self._prices_follow_curve = False

    @property
    def objective(self) -> float:
        return self.answer.objective if self.answer else np.inf

    def _clear(self, injections: Floats, thorough: bool) -> tuple[float, list[Clearing]]:
        """The objective at a dispatch, or infinity where a market cannot follow it."""
        grid = self.dispatcher.grid
        clearings = [market.clear(burns(grid, market.net, injections)) for market in self.markets]
        if not all(self.effort.map(lambda item: item.valid if thorough else item.plausible, clearings)):
            return np.inf, clearings
        return dispatch_cost(grid, injections) + sum(clearing.payment for clearing in clearings), clearings

    def priced(self, dispatch: Dispatch) -> Answer:
        objective, clearings = self._clear(dispatch.injections, thorough=True)
        return Answer(dispatch, clearings, objective)

    def consider(self, dispatch: Dispatch, allowance: float = 0.0) -> Answer | None:
        """Price a dispatch, and keep it unless it is dearer than the best by `allowance` or more."""
        if not dispatch.solution.usable:
            return None
        self.master.learn(dispatch)
        if dispatch.solution.violation > MOST_VIOLATION:
            return None
        answer = self.priced(dispatch)
        if answer.objective < self.objective + allowance:
            self.answer, self._prices_follow_curve = answer, False
        return answer

    def hold(self, clearings: Sequence[Clearing], tolerance: float, rigid: bool = False) -> None:
        """Find the best dispatch at these clearings' prices."""
        curved = not rigid and any(clearing.is_curved for clearing in clearings)
        dispatch = self.dispatcher.solve(held_side(clearings, rigid, self.penalty))
        answer = self.consider(dispatch)
        if answer is self.answer:
            self._prices_follow_curve = curved
        if curved and answer and not self.effort.spent:
            expected = dispatch_cost(self.dispatcher.grid, dispatch.injections) + sum(
                old.payment_near(new.burn) for old, new in zip(clearings, answer.clearings, strict=True)
            )
            if answer.objective > expected + tolerance / 2 and expected < self.objective - tolerance / 2:
                self.hold(clearings, tolerance, rigid=True)  # it slipped over a price step

    def polish(self, estimate: float, clearings: list[Clearing], tolerance: float) -> tuple[float, list[Clearing]]:
        """Descend from a priced point on the master, where solves are cheap."""
        for _ in range(4):
            curved = any(clearing.is_curved for clearing in clearings)
            for rigid in (False, True) if curved else (True,):
                value, reached, _ = self._step(clearings, rigid)
                if value < estimate:
                    break
            if not value < estimate:
                break
            gain, estimate, clearings = estimate - value, value, reached
            if gain < tolerance / 20 or not any(clearing.is_curved for clearing in clearings):
                break
        return estimate, clearings

    def settle_prices(self) -> None:
        """Where gas prices follow a curve, bus prices must come from a solve that lets them."""
        if self.answer and not self._prices_follow_curve and any(item.is_curved for item in self.answer.clearings):
            dispatch = self.dispatcher.solve(held_side(self.answer.clearings, False, self.penalty))
            self.consider(dispatch, allowance=1e-7 * abs(self.objective))

    def burn_values(self, dispatch: Dispatch) -> list[Floats]:
        """By market: what one more unit of each burn earns at the dispatch's bus prices."""
        grid = self.dispatcher.grid
        buses = grid.injections.p_terms[0][grid.unit_outputs]
        return self._per_burn(dispatch.solution.duals[dispatch.power.p_balance[buses]])

    def hold_on_master(self, clearings: list[Clearing]) -> tuple[list[Clearing], list[Floats] | None]:
        """The master's best point at these clearings' prices, and its `burn_values`."""
        for rigid in (False, True):
            value, reached, solution = self._step(clearings, rigid)
            if value < np.inf and (
                rigid
                or all(
                    kept_prices(old, new, 1e-3 * abs(old.payment)) for old, new in zip(clearings, reached, strict=True)
                )
            ):
                return reached, self._per_burn(self.master.unit_prices(solution))
        return clearings, None

    def _step(self, clearings: list[Clearing], rigid: bool) -> tuple[float, list[Clearing], Solution]:
        solution = self.dispatcher.solver(self.master.with_gas(held_side(clearings, rigid, self.penalty)))
        if not solution.usable:
            return np.inf, [], solution
        return *self._clear(solution.x[: len(self.dispatcher.grid.injections.cost)], thorough=False), solution

    def _per_burn(self, bus_prices: Floats) -> list[Floats]:
        grid = self.dispatcher.grid
        earned = bus_prices - grid.injections.cost[grid.unit_outputs]
        return [earned[item.net.units.place] / (item.net.units.burn_per_mw * grid.base) for item in self.markets]

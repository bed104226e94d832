"""Checked answers: a dispatch of the real grid, priced by clearing each market at its burn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from oefcore.arrays import Floats
from oefcore.formulations.coupling import burns
from oefcore.formulations.grid.data import Grid
from oefcore.search.flows.orientation import market_choice
from oefcore.search.master import Master
from oefcore.subproblems.clearing import STEP_BACK, Clearing, Market
from oefcore.subproblems.dispatch import Dispatch, Dispatcher
from oefcore.subproblems.recovery.gas import Delivery


@dataclass(frozen=True, eq=False)
class Answer:
    grid: Grid
    dispatch: Dispatch
    clearings: list[Clearing]
    objective: float
    deliveries: list[Delivery] = field(default_factory=list)  # its exact flows, where those are required

    @property
    def markets(self) -> list[Market]:
        return [clearing.market for clearing in self.clearings]

    @cached_property
    def burn_values(self) -> list[Floats]:
        """By market: what one more unit of each burn earns on the grid."""
        dispatch = self.dispatch
        duals = np.where(
            np.arange(len(dispatch.solution.duals)) < dispatch.power.network_rows.stop, dispatch.solution.duals, 0.0
        )
        earnings = (dispatch.program.matrix.T @ duals)[dispatch.power.injection]
        return per_burn(self.grid, earnings, self.markets)

    @cached_property
    def pricing_allowance(self) -> float:
        """How far below the optimum it can lie by being priced at a slightly smaller burn.

        That burn is an answer in its own right, dearer by what the rest earns, and by the price's own slope.
        """
        pairs = zip(self.burn_values, self.clearings, strict=True)
        return STEP_BACK * sum(
            float(np.abs(values) @ np.abs(item.burn)) + 2 * abs(item.payment) for values, item in pairs
        )


def per_burn(grid: Grid, earnings: Floats, markets: Sequence[Market]) -> list[Floats]:
    earned = (earnings - grid.injections.cost)[grid.unit_outputs]
    return [earned[market.net.units.place] / (market.net.units.burn_per_mw * grid.base) for market in markets]


class Incumbent:
    """Keeps the best answer, and teaches the master every grid solve made on the way."""

    def __init__(self, dispatcher: Dispatcher, markets: Sequence[Market], master: Master) -> None:
        self.dispatcher, self.markets, self.master = dispatcher, markets, master
        self.grid, self.clock = dispatcher.grid, dispatcher.solver.clock
        self.answer: Answer | None = None
        self.other_directions: list[list[Market]] = []  # that the markets chose at some burn

    @property
    def objective(self) -> float:
        return self.answer.objective if self.answer else np.inf

    @property
    def allowance(self) -> float:
        return self.answer.pricing_allowance if self.answer else 0.0

    def estimate(self, injections: Floats) -> tuple[float, list[Clearing]]:
        """The objective at injections that the markets are known to carry, in the directions being searched."""
        clearings = self._clearings(injections)
        return self._objective(injections, clearings, self.clock.map(lambda item: item.plausible, clearings)), clearings

    def _clearings(self, injections: Floats) -> list[Clearing]:
        return [market.clear(burns(self.grid, market.net, injections)) for market in self.markets]

    def _objective(self, injections: Floats, clearings: list[Clearing], cleared: list[bool]) -> float:
        if not all(cleared):
            return np.inf
        return self.grid.injections.total_cost(injections) + sum(clearing.payment for clearing in clearings)

    def priced(self, dispatch: Dispatch, deliveries: Sequence[Delivery] = ()) -> Answer:
        """With an infinite objective where a market cannot follow it."""
        clearings = self.clock.map(market_choice, self._clearings(dispatch.injections))
        if (markets := [clearing.market for clearing in clearings]) != list(self.markets):
            self.other_directions.append(markets)
        objective = self._objective(dispatch.injections, clearings, self.clock.map(lambda item: item.valid, clearings))
        return Answer(self.grid, dispatch, clearings, objective, list(deliveries))

    def consider(
        self, dispatch: Dispatch, deliveries: Sequence[Delivery] = (), allowance: float = 0.0
    ) -> Answer | None:
        """Price a dispatch, and keep it unless it is dearer than the best by `allowance` or more."""
        if dispatch.solution.usable:
            self.master.learn(dispatch)
        if not dispatch.is_sound:
            return None
        answer = self.priced(dispatch, deliveries)
        if answer.objective < self.objective + allowance:
            self.answer = answer
        return answer

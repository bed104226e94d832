"""Answers to the bi-level problem: a dispatch of the real grid, priced by clearing each market at its burn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from oefcore.arrays import Floats
from oefcore.formulations.coupling import burns
from oefcore.formulations.grid.data import Grid
from oefcore.search.flows.market_choice import market_choice
from oefcore.subproblems.clearing import STEP_BACK, Clearing, Market
from oefcore.subproblems.dispatch import Dispatch, Dispatcher
from oefcore.subproblems.recovery.gas import Delivery


@dataclass(frozen=True, eq=False)
class Answer:
    grid: Grid
    dispatch: Dispatch
    clearings: list[Clearing]
    objective: float  # infinite where a market cannot follow the dispatch
    deliveries: list[Delivery] = field(default_factory=list)  # its exact flows, where those are required
    follows_curves: bool = False  # its solve let the gas prices follow their curves

    @property
    def markets(self) -> list[Market]:
        return markets_of(self.clearings)

    @cached_property
    def burn_values(self) -> list[Floats]:
        """By market: what one more unit of each burn earns on the grid."""
        dispatch = self.dispatch
        duals = dispatch.solution.duals.copy()
        duals[dispatch.power.network_rows.stop :] = 0.0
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


def markets_of(clearings: Sequence[Clearing]) -> list[Market]:
    return [clearing.market for clearing in clearings]


def per_burn(grid: Grid, earnings: Floats, markets: Sequence[Market]) -> list[Floats]:
    """From earnings by injection to net earnings by market, for each unit of scaled burn."""
    earned = (earnings - grid.injections.cost)[grid.unit_outputs]
    return [earned[market.net.units.place] / (market.net.units.burn_per_mw * grid.base) for market in markets]


def estimated(dispatcher: Dispatcher, markets: Sequence[Market], injections: Floats) -> tuple[float, list[Clearing]]:
    """The objective at injections that the markets are known to carry, in the directions being searched."""
    clearings = _clearings(dispatcher.grid, markets, injections)
    if not all(dispatcher.solver.clock.map(lambda item: item.plausible, clearings)):
        return np.inf, clearings
    return _objective(dispatcher.grid, injections, clearings), clearings


def priced(
    dispatcher: Dispatcher,
    markets: Sequence[Market],
    dispatch: Dispatch,
    deliveries: Sequence[Delivery] = (),
    to_beat: float = np.inf,
) -> Answer:
    """The dispatch with what it pays, once each real market has chosen its own directions.

    That choice is dear. So a dispatch that costs `to_beat` or more in these markets is priced in them as they are.
    """
    grid = dispatcher.grid
    clock = dispatcher.solver.clock
    if to_beat < np.inf and any(market.real.net.choices.any() for market in markets):
        estimate, clearings = estimated(dispatcher, markets, dispatch.injections)
        if to_beat <= estimate < np.inf:
            return Answer(grid, dispatch, clearings, estimate, list(deliveries))
    real_markets = [market.real for market in markets]
    clearings = clock.map(market_choice, _clearings(grid, real_markets, dispatch.injections))
    carried = all(clock.map(lambda item: item.valid, clearings))
    objective = _objective(grid, dispatch.injections, clearings) if carried else np.inf
    return Answer(grid, dispatch, clearings, objective, list(deliveries))


def _clearings(grid: Grid, markets: Sequence[Market], injections: Floats) -> list[Clearing]:
    return [market.clear(burns(grid, market.net, injections)) for market in markets]


def _objective(grid: Grid, injections: Floats, clearings: list[Clearing]) -> float:
    return grid.injections.total_cost(injections) + sum(clearing.payment for clearing in clearings)

"""The whole bi-level search for one goal: which tree it takes, in which directions, and the bound that results."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Indices
from oefcore.clock import StoppedError
from oefcore.conic.builder import Builder
from oefcore.formulations.coupling import no_gas
from oefcore.formulations.gas.equations import GasColumns
from oefcore.formulations.gas.network import GasNetwork
from oefcore.options import Options
from oefcore.search.bilevel.cut_and_branch import CutAndBranch
from oefcore.search.bilevel.directions import scope_of, search_directions
from oefcore.search.bilevel.master_search import Goal, MasterSearch
from oefcore.search.bilevel.misocp import PaperSearch
from oefcore.search.bilevel.over_time import SearchOverTime
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.log import SearchLog
from oefcore.search.master import Master
from oefcore.solvers.base import Accuracy
from oefcore.solvers.choice import Solver
from oefcore.subproblems.clearing import Market


class Proof(NamedTuple):
    bound: float = -inf
    scope: str = "all"
    seen: Sequence[Candidate] = ()  # the points priced on the way
    stalled: bool = False

    @property
    def for_all(self) -> float:
        """The bound over all directions."""
        return self.bound if self.scope == "all" else -inf


@dataclass(eq=False)
class BilevelSearch:
    """Improves the incumbent of `fixing`.

    `floor` is a bound over all directions that is known already. `relaxed` is an earlier search among more burns, whose
    bounds therefore hold here too.
    """

    fixing: PriceFixing
    goal: Goal
    options: Options
    log: SearchLog
    floor: float = -inf
    relaxed: "BilevelSearch | None" = None
    _trees: dict[tuple[bytes, ...], MasterSearch | PaperSearch] = field(default_factory=dict)  # by scope
    _stalled: bool = False  # the last search

    def run(self, markets: Sequence[Market]) -> Proof:
        bound = -inf
        scope = "all"
        with suppress(StoppedError):
            if not markets:
                bound = self.fixing.dispatcher.solve(no_gas).solution.bound
            elif _has_choices(markets):
                bound, scope = search_directions(self.fixing.incumbent, markets, self.search, self.goal.gap)
            else:
                self.search(markets, inf)
                bound = self.log.bound
        if bound <= self.floor:
            bound = self.floor
            scope = "all"
        self._record(bound)
        seen = [candidate for tree in self._trees.values() for candidate in tree.seen]
        return Proof(self.log.bound, scope, seen, self._stalled)

    def search(self, markets: Sequence[Market], most_solves: float) -> float:
        """Search the markets in the directions that they have. Returns the bound in those.

        A search that was begun in them goes on where it stopped.
        """
        scope = scope_of(markets)
        if scope not in self._trees:
            self._trees[scope] = self._search_of(markets)
        search = self._trees[scope]
        search.resume(self.relaxed.bound_in(scope) if self.relaxed else -inf)
        nodes_before = self.log.nodes - search.solves

        def record() -> None:
            self.log.nodes = nodes_before + search.solves
            self._record(self.floor if _has_choices(markets) else max(search.bound, self.floor))

        with suppress(StoppedError):
            search.run(most_solves, record)
            self.fixing.settle_prices(self.goal.exact)
        record()
        self._stalled = search.has_stalled
        return search.bound

    def bound_in(self, scope: tuple[bytes, ...]) -> float:
        return self._trees[scope].bound if scope in self._trees else -inf

    def _search_of(self, markets: Sequence[Market]) -> MasterSearch | PaperSearch:
        if self.options.method == "misocp" and not self.goal.exact:
            return PaperSearch(self.fixing, markets, self.goal, self.options.resolution)
        if len(self.fixing.grid.buses.system.hours) > 1:
            is_scouting = any(market.has_open_returns for market in markets)
            earlier = [tree.crossed_at for tree in self._trees.values() if isinstance(tree, SearchOverTime)]
            return SearchOverTime(self.fixing, markets, self.goal, inf if is_scouting else min(earlier, default=inf))
        return CutAndBranch(self.fixing, markets, self.goal)

    def _record(self, bound: float) -> None:
        incumbent = self.fixing.incumbent
        self.log.record(incumbent.objective, bound, self.goal.scale, incumbent.allowance)


def _has_choices(markets: Sequence[Market]) -> bool:
    return any(market.real.net.choices.any() for market in markets)


def bound_at_price_floor(master: Master, net: GasNetwork, solver: Solver) -> float:
    """With all gas bought at the price floor, and sold at the cap. It is weak, but holds in any directions."""
    units = net.units
    prices = np.where(units.burn_per_mw < 0, net.price_cap, net.price_floor) * net.node_money[units.node]

    def buying(builder: Builder, outputs: Indices, base: float) -> list[GasColumns]:
        builder.cost(outputs, prices * units.burn_per_mw * base)
        builder.constant += float(prices @ units.fixed_burn)
        return []

    return solver(master.with_gas(buying), Accuracy.BOUND).bound

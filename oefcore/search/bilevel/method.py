"""The whole bi-level search for one goal: which tree it takes, in which directions, and the bound that results."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from oefcore.clock import StoppedError
from oefcore.formulations.coupling import no_gas
from oefcore.options import Options
from oefcore.search import settings
from oefcore.search.bilevel.cut_and_branch import CutAndBranch
from oefcore.search.bilevel.directions import Visit, search_directions
from oefcore.search.bilevel.master_search import Goal, MasterSearch
from oefcore.search.bilevel.misocp import PaperSearch
from oefcore.search.bilevel.over_time import SearchOverTime
from oefcore.search.bilevel.price_fixing import Candidate, PriceFixing
from oefcore.search.log import SearchLog
from oefcore.subproblems.clearing import Market


class Proof(NamedTuple):
    bound: float = -inf
    scope: str = "all"
    seen: Sequence[Candidate] = ()  # the points priced on the way

    @property
    def for_all(self) -> float:
        """The bound over all directions."""
        return self.bound if self.scope == "all" else -inf


@dataclass(eq=False)
class BilevelSearch:
    """Improves the incumbent of `fixing`. `floor` is a bound over all directions that is known already."""

    fixing: PriceFixing
    goal: Goal
    options: Options
    log: SearchLog
    floor: float = -inf
    _seen: list[Candidate] = field(default_factory=list)

    def run(self, markets: Sequence[Market]) -> Proof:
        scope = "all"
        if not markets:
            bound = self.fixing.dispatcher.solve(no_gas).solution.bound
        elif _has_choices(markets):
            bound, scope = search_directions(self.fixing.incumbent, markets, self.visit, self.goal.gap)
        else:
            self.visit(markets, short=False)
            bound = self.log.bound
        with suppress(StoppedError):
            self.fixing.settle_prices()
        self._record(bound)
        return Proof(self.log.bound, scope, self._seen)

    def visit(self, markets: Sequence[Market], short: bool) -> Visit:
        """Search the markets in the directions that they have."""
        search = self._search_of(markets)
        nodes_before = self.log.nodes

        def record() -> None:
            self.log.nodes = nodes_before + search.solves
            self._record(-inf if _has_choices(markets) else max(search.bound, self.floor))

        with suppress(StoppedError):
            search.run(settings.SHORT_SEARCH if short else inf, record)
        record()
        self._seen += search.seen
        return Visit(search.bound, search.turned_to)

    def _search_of(self, markets: Sequence[Market]) -> MasterSearch | PaperSearch:
        if self.options.method == "misocp" and not self.goal.exact:
            return PaperSearch(self.fixing, markets, self.goal, self.options.resolution)
        if len(self.fixing.grid.buses.system.hours) > 1:
            return SearchOverTime(self.fixing, markets, self.goal)
        return CutAndBranch(self.fixing, markets, self.goal)

    def _record(self, bound: float) -> None:
        incumbent = self.fixing.incumbent
        self.log.record(incumbent.objective, bound, self.goal.scale, incumbent.allowance)


def _has_choices(markets: Sequence[Market]) -> bool:
    return any(market.net.choices.any() for market in markets)

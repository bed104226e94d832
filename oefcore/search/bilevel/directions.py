"""The bi-level search where arcs may turn, and what its bound then covers.

1. Short searches look for answers: in the first answer's directions, then with gas allowed to return against each
   two-way arc, and then in the directions that the markets choose at other burns.
2. Where few sets of directions are possible, each is searched, for a bound over all of them.
3. Else the answer's own directions are searched, with the returns barred. They then leave out of the bound the points
   at which an idle two-way arc points from a higher price to a lower one. A market would turn such an arc if it could.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import inf, prod

import numpy as np

from oefcore.arrays import Flags
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.formulations.gas.returns import splitting_arcs, with_returns
from oefcore.search import settings
from oefcore.search.bilevel.answer import Answer, markets_of
from oefcore.search.bilevel.incumbent import Incumbent
from oefcore.search.flows.branching import branch_flows
from oefcore.search.flows.market_choice import directed_market, market_choice
from oefcore.subproblems.clearing import STEP_BACK, Clearing, Market

NO_IDLE_SPLITS = "no_idle_splits"  # the scope of step 3
_NO_SAVING = 1e-9  # relative
Search = Callable[[Sequence[Market], float], float]  # the bound in these markets, after at most so many solves in all


def directions_of(markets: Sequence[Market]) -> bytes:
    return b"".join(market.net.backwards.tobytes() for market in markets)


def scope_of(markets: Sequence[Market]) -> tuple[bytes, ...]:
    """The same for stand-ins that give the same search."""
    links = [item for market in markets for item in (market.net.links.start, market.net.links.end, market.barred)]
    return directions_of([market.real for market in markets]), *(item.tobytes() for item in links)


def search_directions(incumbent: Incumbent, start: Sequence[Market], search: Search, gap: float) -> tuple[float, str]:
    """The bound and its scope."""
    every_set = _every_set(start)
    if not every_set or len(every_set) > 1:
        _look_around(incumbent, start, search, gap)
    if every_set is not None:
        bound = _bound_over(every_set, incumbent, search)
        if not incumbent.answer or bound >= incumbent.objective - gap * abs(incumbent.objective):
            return bound, "all"
    if not incumbent.answer:
        search(start, inf)
    return bound_around_answer(incumbent, search), NO_IDLE_SPLITS


def bound_around_answer(incumbent: Incumbent, search: Search) -> float:
    """Step 3, again for each better answer that lies outside the scope searched."""
    for _ in range(settings.MOST_DIRECTION_SETS):
        if not (before := incumbent.answer):
            break
        markets = [without_idle_splits(clearing) for clearing in before.clearings]
        bound = search(markets, inf)
        if incumbent.answer is before or _covers(markets, incumbent.answer):
            return bound
    return -inf


def _covers(markets: Sequence[Market], answer: Answer | None) -> bool:
    """Whether the answer lies within the scope that these stand-ins give."""
    if not answer or directions_of(answer.markets) != directions_of([market.real for market in markets]):
        return False
    return all(map(_pays_the_same, markets, answer.clearings))


def without_idle_splits(clearing: Clearing) -> Market:
    """The clearing's market with barred returns, beside all two-way arcs but those that split its own prices."""
    real = clearing.market
    if not real.net.choices.any():
        return real
    market = _with_returns(real, real.net.choices, barred=True)
    if _pays_the_same(market, clearing):
        return market
    solution = clearing.pricing
    splitting = splitting_arcs(real.net, real.columns, solution.x, solution.duals[real.columns.balance])
    return _with_returns(real, real.net.choices & ~splitting, barred=True)


def _with_returns(real: Market, arcs: Flags, barred: bool) -> Market:
    returns = len(real.net.links.row) + np.arange(np.count_nonzero(arcs))
    return Market(with_returns(real.net, arcs), real.solver, real=real, barred=returns if barred else None)


def _pays_the_same(market: Market, clearing: Clearing) -> bool:
    """Whether the returns would save the market nothing, so that the clearing's prices are also theirs."""
    if market is clearing.market:
        return True
    cost = clearing.pricing.objective
    with_returns = market.clear(clearing.burn)
    same_cost = with_returns.pricing.objective >= cost - _NO_SAVING * max(abs(cost), 1.0)
    return bool(same_cost and with_returns.payment <= clearing.payment + STEP_BACK * abs(clearing.payment))


def _look_around(incumbent: Incumbent, start: Sequence[Market], search: Search, gap: float) -> None:
    """Step 1. It leaves the time that a search in new directions would need for its bound."""
    clock = start[0].solver.clock
    started = clock.seconds
    if answer := incumbent.answer:
        search([without_idle_splits(clearing) for clearing in answer.clearings], settings.SCOUTING_NODES)
    spare_seconds = clock.seconds_left - (clock.seconds - started)
    with clock.allowing(settings.SCOUTING_SHARE * spare_seconds):
        for _ in range(settings.MOST_SCOUTS):
            markets = incumbent.answer.markets if incumbent.answer else start
            before = incumbent.objective
            for others in _scouts(incumbent, markets):
                search(others, settings.SCOUTING_NODES)
            answer = incumbent.answer
            has_gained = answer and answer.objective < before - gap * abs(answer.objective)
            if not (answer and has_gained and directions_of(answer.markets) != directions_of(markets)):
                return


def _scouts(incumbent: Incumbent, markets: Sequence[Market]) -> Iterator[list[Market]]:
    """Stand-ins for the markets that are worth a short search, for as long as there is time."""
    clock = markets[0].solver.clock
    if not clock.spent:
        yield [_with_returns(real, real.net.choices, barred=False) for real in markets]
    met = {directions_of(markets)}
    arcs = sum(len(market.net.choices) for market in markets)
    for step in settings.PROBING_STEPS[: settings.PROBING_WORK // arcs]:
        if clock.spent or not incumbent.answer:
            return
        probes = [market_choice(_moved(clearing, step)) for clearing in incumbent.answer.clearings]
        directions = directions_of(markets_of(probes))
        if directions not in met and all(probe.valid for probe in probes):
            met.add(directions)
            yield [without_idle_splits(probe) for probe in probes]


def _moved(clearing: Clearing, step: float) -> Clearing:
    """With the burn moved by this share of the way to its upper limit, or to its lower one if the step is negative."""
    units = clearing.market.net.units
    limit = units.upper if step > 0 else units.lower
    return clearing.market.clear(clearing.burn + abs(step) * (limit - clearing.burn))


def _bound_over(sets: list[list[Market]], incumbent: Incumbent, search: Search) -> float:
    """The answer's own directions are searched in full, and the others briefly."""
    bounds = {}
    if answer := incumbent.answer:
        bounds[directions_of(answer.markets)] = search(answer.markets, inf)
    for markets in sets:
        if directions_of(markets) not in bounds:
            if bounds and markets[0].solver.clock.spent:
                return -inf
            bounds[directions_of(markets)] = search(markets, settings.SHORT_SEARCH)
    return min(bounds.values(), default=inf)


def _every_set(markets: Sequence[Market]) -> list[list[Market]] | None:
    """All the directions that propagation leaves, if they are few."""
    choices = []
    for market in markets:
        if (own := _possible_directions(FlowHull(market.net.as_drawn(), exact=False))) is None:
            return None
        choices.append(own)
    if prod(map(len, choices)) > settings.MOST_DIRECTION_SETS:
        return None
    return [list(map(directed_market, markets, backwards)) for backwards in product(*choices)]


def _possible_directions(hull: FlowHull) -> list[Flags] | None:
    waiting = [hull.whole_box()]
    found: list[Flags] = []
    while waiting:
        if len(found) + len(waiting) > settings.MOST_DIRECTION_SETS + 1:
            return None
        box = waiting.pop()
        if box and box.direction.all():
            found.append(box.direction < 0)
        elif box:
            waiting += branch_flows(hull, box, None)
    return found

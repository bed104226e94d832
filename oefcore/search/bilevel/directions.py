"""The bi-level search over the directions that the markets may choose, one set of directions at a time."""

from collections.abc import Callable, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags
from oefcore.formulations.gas.flow_hull import FlowHull
from oefcore.search import settings
from oefcore.search.bilevel.incumbent import Incumbent
from oefcore.search.flows.branching import branch_flows
from oefcore.search.flows.orientation import directed_market, market_choice
from oefcore.subproblems.clearing import Clearing, Market


def directions_of(markets: Sequence[Market]) -> bytes:
    return b"".join(market.net.backwards.tobytes() for market in markets)


class Visit(NamedTuple):
    """What a search in one set of directions has found."""

    bound: float
    turned_to: list[list[Market]]  # other directions, which the markets chose at some burn


def search_directions(
    incumbent: Incumbent, start: Sequence[Market], search: Callable[[Sequence[Market], bool], Visit], gap: float
) -> tuple[float, str]:
    """The bound and its scope. The flag of `search` asks for a short one."""
    bounds: dict[bytes, float] = {}
    turned_to: list[list[Market]] = []
    clock = start[0].solver.clock
    hulls = [FlowHull(market.net.as_drawn(), exact=False) for market in start]

    def visit(markets: Sequence[Market], short: bool) -> None:
        if directions_of(markets) not in bounds and not (bounds and clock.spent):
            found = search(markets, short)
            bounds[directions_of(markets)] = found.bound
            turned_to.extend(found.turned_to)

    def answered() -> Sequence[Market]:
        return incumbent.answer.markets if incumbent.answer else start

    visit(first := answered(), False)
    waiting = _at_other_burns(first)
    while not clock.spent and len(bounds) < settings.MOST_DIRECTION_SETS:
        near = _neighbours(incumbent.answer.clearings, hulls) if incumbent.answer else []
        unseen = [
            markets for markets in (answered(), *turned_to, *waiting, *near) if directions_of(markets) not in bounds
        ]
        if not unseen:
            break
        visit(unseen[0], directions_of(unseen[0]) != directions_of(answered()))
    every = _every_set(first, hulls)
    for markets in every or ():
        visit(markets, True)
    visit(answered(), False)
    if every is not None and all(directions_of(markets) in bounds for markets in every):
        bound = min(bounds.values())
        if not incumbent.answer or bound >= incumbent.objective - gap * abs(incumbent.objective):
            return bound, "all"
    return bounds.get(directions_of(answered()), -np.inf), "directions"


def _at_other_burns(markets: Sequence[Market]) -> list[list[Market]]:
    """The markets' own directions at the least, a middle and the greatest burn."""
    found = []
    for share in (0.0, 0.5, 1.0):
        units = [market.net.units for market in markets]
        burns = [
            np.maximum(item.lower, -1.0) * (1 - share) + share * np.minimum(item.upper, settings.WIDEST)
            for item in units
        ]
        found.append([market_choice(market.clear(burn)).market for market, burn in zip(markets, burns, strict=True)])
    return found


def _neighbours(clearings: Sequence[Clearing], hulls: Sequence[FlowHull]) -> list[list[Market]]:
    """With the arcs turned that are idle at the answer, yet could carry gas the other way: all, and then each."""
    markets, found = [clearing.market for clearing in clearings], []
    for k, (clearing, hull) in enumerate(zip(clearings, hulls, strict=True)):
        net, flow, v = clearing.market.net, clearing.flow, hull.columns
        if box := hull.whole_box():
            ahead = np.append(box.upper[v.gas.flow], box.upper[v.gas.link_flow])
            behind = np.append(-box.lower[v.gas.flow], box.upper[v.back])
            idle = net.choices & (np.append(flow.flow, flow.link_flow) < settings.IDLE)
            idle &= np.where(net.backwards, ahead, behind) > settings.IDLE
            singles = [np.arange(len(idle)) == arc for arc in np.flatnonzero(idle)[: settings.MOST_NEIGHBOURS]]
            for turn in [idle] * (len(singles) > 1) + singles:
                found.append([*markets[:k], directed_market(markets[k], net.backwards ^ turn), *markets[k + 1 :]])
    return found


def _every_set(markets: Sequence[Market], hulls: Sequence[FlowHull]) -> list[list[Market]] | None:
    """All the directions that propagation leaves, if they are few."""
    choices: list[list[Flags]] = []
    for hull in hulls:
        waiting = [hull.whole_box()]
        found: list[Flags] = []
        while waiting:
            if len(found) + len(waiting) > settings.MOST_DIRECTION_SETS + 1:
                return None
            if (box := waiting.pop()) and box.direction.all():
                found.append(box.direction < 0)
            elif box:
                waiting += branch_flows(hull, box, None)
        choices.append(found)
    if prod(map(len, choices)) > settings.MOST_DIRECTION_SETS:
        return None
    return [list(map(directed_market, markets, backwards)) for backwards in product(*choices)]

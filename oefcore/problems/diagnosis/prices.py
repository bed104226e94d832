"""Why no dispatch keeps gas prices within the floor and cap."""

from collections.abc import Callable

from oefcore.arrays import Flags, Floats
from oefcore.errors import listing
from oefcore.problems.diagnosis.wording import NEAR
from oefcore.subproblems.clearing import Clearing
from oefcore.tables.system import System


def explain_price_limits(system: System, joint: list[Clearing], exact: bool) -> str:
    """The systems can be operated, yet no dispatch keeps the units' prices within the floor and cap."""
    found = []
    for clearing in joint:
        net = clearing.market.net
        for name, burn, when, beyond in _extremes(clearing):
            free = Clearing(clearing.market, burn, limited=False)
            if free.pricing.usable and (outside := beyond(free.unit_prices)).any():
                ids = system.names("gas_nodes")[net.nodes.row[net.units.node[outside]]]
                prices = free.unit_prices[outside] * net.price_unit
                nodes = listing(
                    [f"{price:.6g} at gas node {node}" for node, price in dict(zip(ids, prices, strict=True)).items()]
                )
                found.append(
                    f"the {name.replace('_', ' ')} is the cause: {name} is {getattr(system, name):g}, "
                    f"but {when} the price is {nodes}"
                )
                break
    dispatch = "dispatch with an exact gas flow" if exact else "dispatch"
    return "; ".join(found) or f"no {dispatch} keeps the units' gas prices between price_floor and price_cap"


def _extremes(clearing: Clearing) -> list[tuple[str, Floats, str, Callable[[Floats], Flags]]]:
    """What to try, in order: a limit's name, a burn, the words for that burn, and which prices lie beyond."""
    net = clearing.market.net

    def dear(price: Floats) -> Flags:
        return price > net.price_cap + NEAR

    def cheap(price: Floats) -> Flags:
        return price < net.price_floor - NEAR

    return [
        ("price_cap", net.units.lower, "even at the least burn", dear),
        ("price_cap", clearing.burn, "at the burn of the cheapest dispatch", dear),
        ("price_floor", clearing.burn, "at the burn of the cheapest dispatch", cheap),
    ]

"""Wells, and buyers as wells of negative supply."""

from math import inf

from oefcore.elements.kind import Kind, Output
from oefcore.elements.offer import Offer
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, reference
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    reference("node", "gas_nodes", "where it feeds in"),
    Column("supply_min", "gas/h", "least supply; below 0 it buys at its price", 0),
    Column("supply_max", "gas/h", "greatest supply", inf),
    Column("price", "money/gas", "at no supply"),
    Column("price_slope", "money/gas per gas/h", "rise in price with supply", 0, optional=True, rule="not negative"),
    IN_SERVICE,
)
OUTPUTS = (Output("supply", "gas/h", "fed in"),)


def supply(wells: Rows, offer: Offer) -> None:
    flow = offer.variables("supply", wells, "supply_min", "supply_max")
    offer.cost(flow, wells.price, wells.price_slope)
    offer.feed("gas", wells.at("node"), flow)


KIND = Kind("wells", Layout("well", COLUMNS), "gas", OUTPUTS, usual=True, supply=supply)

"""Gas nodes, and the demand that goes unserved at them."""

from math import inf, nan

from oefcore.elements.kind import COORDINATES, Kind, Output
from oefcore.elements.offer import Offer
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    Column("pressure_min", "pressure", "lowest absolute pressure", 0, rule="not negative"),
    Column("pressure_max", "pressure", "highest absolute pressure", inf, rule="positive"),
    Column("demand", "gas/h", "firm demand"),
    IN_SERVICE,
    Column(
        "pressure_initial",
        "pressure",
        "before the first period; empty: line pack is cyclic",
        nan,
        optional=True,
        rule="not negative",
        fixed=True,
        format=2,
    ),
    *COORDINATES,
)
OUTPUTS = (
    Output("pressure", "pressure", "absolute", nan),
    Output("price", "money/gas", "what one more unit of demand costs; empty if none can be served", nan),
    Output("unserved", "gas/h", "demand shed"),
)


def shed(nodes: Rows, offer: Offer) -> None:
    if (price := nodes.system.unserved_gas_price) is not None:
        loaded = nodes[nodes.demand > 0]
        unserved = offer.variables("unserved", loaded, 0.0, loaded.demand)
        offer.cost(unserved, price)
        offer.feed("gas", loaded.place, unserved)


KIND = Kind(
    "gas_nodes",
    Layout("gas node", COLUMNS),
    "gas",
    OUTPUTS,
    usual=True,
    supply=shed,
)

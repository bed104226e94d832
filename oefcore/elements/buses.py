"""Buses, and the demand that goes unserved at them."""

from math import inf, nan

from oefcore.elements.kind import COORDINATES, Kind, Output
from oefcore.elements.offer import Offer
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, flag
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    flag("reference", "its angle is 0; an island without one takes its first bus", False, optional=False),
    Column("p_demand", "MW", "active demand"),
    Column("q_demand", "MVAr", "reactive demand", 0),
    Column("g_shunt", "MW", "drawn at 1 pu", 0),
    Column("b_shunt", "MVAr", "injected at 1 pu", 0),
    Column("v_min", "pu", "lowest voltage", 0, rule="not negative"),
    Column("v_max", "pu", "highest voltage", inf, rule="positive"),
    IN_SERVICE,
    *COORDINATES,
)
OUTPUTS = (
    Output("voltage", "pu", "0 in a dead island", nan),
    Output("angle", "degrees", "voltage angle", nan),
    Output("price", "money/MWh", "what one more MW costs; empty if none can be served", nan),
    Output("unserved", "MW", "demand shed"),
)


def shed(buses: Rows, offer: Offer) -> None:
    """Unserved demand keeps its bus's power factor."""
    if (price := buses.system.unserved_power_price) is not None:
        loaded = buses[buses.p_demand > 0]
        unserved = offer.variables("unserved", loaded, 0.0, loaded.p_demand)
        offer.cost(unserved, price)
        offer.feed("active", loaded.place, unserved)
        offer.feed("reactive", loaded.place, unserved, loaded.q_demand / loaded.p_demand)


KIND = Kind("buses", Layout("bus", COLUMNS), "power", OUTPUTS, usual=True, dispatch=shed)

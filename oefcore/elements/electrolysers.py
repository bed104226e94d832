"""Electrolysers, which turn power into gas that the operator sells."""

from math import inf, nan

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements.kind import Kind, Output, Trade, Values
from oefcore.elements.offer import Offer
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, reference
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    reference("bus", "buses", "where it draws power"),
    reference("node", "gas_nodes", "where it delivers gas"),
    Column("p_max", "MW", "greatest draw", inf, rule="not negative"),
    Column("gas_per_mwh", "gas/MWh", "gas made from each MWh", rule="positive"),
    Column("cost", "money/MWh", "of running", 0, optional=True),
    IN_SERVICE,
)
OUTPUTS = (
    Output("p", "MW", "drawn"),
    Output("gas", "gas/h", "delivered"),
    Output("price", "money/gas", "received", nan),
    Output("revenue", "money/h", "gas times price"),
)


def dispatch(electrolysers: Rows, offer: Offer) -> None:
    p = offer.variables("p", electrolysers, 0.0, "p_max")
    offer.cost(p, electrolysers.cost)
    offer.feed("active", electrolysers.at("bus"), p, -1.0)


def trade(electrolysers: Rows) -> Trade:
    nothing = np.zeros(len(electrolysers))
    return Trade(electrolysers.at("node"), -electrolysers.gas_per_mwh, electrolysers, nothing, electrolysers.p_max)


def report(electrolysers: Rows, value: Values) -> dict[str, Floats]:
    gas = -value("bought")
    return {"p": gas / electrolysers.gas_per_mwh, "gas": gas, "price": value("price"), "revenue": -value("paid")}


KIND = Kind(
    "electrolysers",
    Layout("electrolyser", COLUMNS),
    "gas",
    OUTPUTS,
    format=2,
    dispatch=dispatch,
    trade=trade,
    report=report,
)

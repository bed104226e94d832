"""Generators that buy their fuel at a gas node."""

from math import nan

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements.kind import Inspector, Kind, Output, Trade, Values
from oefcore.elements.offer import Offer
from oefcore.tables.columns import IN_SERVICE, Column, Layout, reference
from oefcore.tables.system import Rows

COLUMNS = (
    reference("generator", "generators", "the generator that burns gas"),
    reference("node", "gas_nodes", "where it buys"),
    Column("heat_rate", "gas/MWh", "burn for each MWh", rule="positive"),
    Column("non_fuel_cost", "money/MWh", "paid in place of the generator's own costs", 0, optional=True),
    IN_SERVICE,
)
OUTPUTS = (
    Output("p", "MW", "output"),
    Output("burn", "gas/h", "bought"),
    Output("price", "money/gas", "paid", nan),
    Output("payment", "money/h", "burn times price"),
)


def check(units: Inspector) -> None:
    p_min = units.target("generator", "p_min")
    units.flag("generator", (p_min < 0) & np.isfinite(p_min), "a gas-fired unit's p_min must not be negative")


def dispatch(units: Rows, offer: Offer) -> None:
    offer.cost(offer.find("p", units.via("generator")), units.non_fuel_cost)


def trade(units: Rows) -> Trade:
    generators = units.via("generator")
    return Trade(units.at("node"), units.heat_rate, generators, np.maximum(generators.p_min, 0.0), generators.p_max)


def report(units: Rows, value: Values) -> dict[str, Floats]:
    burn = value("bought")
    return {"p": burn / units.heat_rate, "burn": burn, "price": value("price"), "payment": value("paid")}


KIND = Kind(
    "gas_units",
    Layout("gas unit", COLUMNS),
    "gas",
    OUTPUTS,
    usual=True,
    check=check,
    dispatch=dispatch,
    trade=trade,
    report=report,
)

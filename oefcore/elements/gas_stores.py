"""Gas stores, which the market runs."""

from math import inf, nan

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements.kind import Inspector, Kind, Movement, Output, Past, Store, Values
from oefcore.elements.offer import Offer
from oefcore.elements.storage import balance_levels, check_levels, level_variables
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, reference
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    reference("node", "gas_nodes", "where it is connected"),
    Column("capacity", "gas", "greatest level", rule="not negative"),
    Column("injection_max", "gas/h", "fastest filling", inf, rule="not negative"),
    Column("withdrawal_max", "gas/h", "fastest emptying", inf, rule="not negative"),
    Column(
        "level_initial",
        "gas",
        "level before the first period; empty: cyclic",
        nan,
        optional=True,
        rule="not negative",
        fixed=True,
    ),
    Column("cost", "money/gas", "of withdrawing", 0, optional=True, rule="not negative"),
    Column(
        "level_final", "gas", "least level after the last period", nan, optional=True, rule="not negative", fixed=True
    ),
    IN_SERVICE,
    Column("level_min", "gas", "least level at a period's end", 0, optional=True, rule="not negative", format=3),
    Column(
        "level_value",
        "money/gas",
        "credit for the level after the last period",
        0,
        optional=True,
        rule="not negative",
        fixed=True,
        format=3,
    ),
)
OUTPUTS = (
    Output("injection", "gas/h", "taken from the node"),
    Output("withdrawal", "gas/h", "fed into the node"),
    Output("level", "gas", "at the period's end", nan),
)


def movement(stores: Rows) -> Movement:
    return Movement(
        kept=np.ones(len(stores)),
        inflow=np.zeros(len(stores)),
        fill=stores.hours * stores.injection_max,
        drain=stores.hours * stores.withdrawal_max,
    )


STORE = Store("level", "level_min", "capacity", "level_initial", "level_final", "level_value", movement)


def check(stores: Inspector) -> None:
    check_levels(stores, STORE)


def supply(stores: Rows, offer: Offer) -> None:
    injection = offer.variables("injection", stores, 0.0, "injection_max")
    withdrawal = offer.variables("withdrawal", stores, 0.0, "withdrawal_max")
    level = level_variables(offer, stores, STORE)
    offer.cost(withdrawal, stores.cost)
    for variables, weight in ((injection, -1.0), (withdrawal, 1.0), (level, 0.0)):
        offer.feed("gas", stores.at("node"), variables, weight)
    gains = [(injection, stores.hours), (withdrawal, -stores.hours)]
    balance_levels(offer, stores, STORE, level, 1.0, gains)


def report(stores: Rows, value: Values) -> dict[str, Floats]:
    """A store without losses or cost may do both at once for nothing; only the difference means anything."""
    net = value("injection") - value("withdrawal")
    return {"injection": np.maximum(net, 0.0), "withdrawal": np.maximum(-net, 0.0)}


def carry(past: Past) -> dict[str, Floats]:
    return {"level_initial": past.latest("level", past.table["level_initial"])}


KIND = Kind(
    "gas_stores",
    Layout("gas store", COLUMNS),
    "gas",
    OUTPUTS,
    format=2,
    check=check,
    supply=supply,
    report=report,
    stores=lambda table: np.ones(len(table), bool),
    store=STORE,
    carry=carry,
)

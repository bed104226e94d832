"""Gas stores, which the market runs."""

from math import inf, nan

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements.kind import Kind, Output, Values
from oefcore.elements.offer import Offer, store_levels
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
)
OUTPUTS = (
    Output("injection", "gas/h", "taken from the node"),
    Output("withdrawal", "gas/h", "fed into the node"),
    Output("level", "gas", "at the period's end", nan),
)


def supply(stores: Rows, offer: Offer) -> None:
    injection = offer.variables("injection", stores, 0.0, "injection_max")
    withdrawal = offer.variables("withdrawal", stores, 0.0, "withdrawal_max")
    level = offer.variables("level", stores, 0.0, "capacity", stock=True)
    offer.cost(withdrawal, stores.cost)
    for variables, weight in ((injection, -1.0), (withdrawal, 1.0), (level, 0.0)):
        offer.feed("gas", stores.at("node"), variables, weight)
    gains = [(injection, stores.hours), (withdrawal, -stores.hours)]
    last = store_levels(offer, stores, level, stores.level_initial, 1.0, gains) & (stores.level_final > 0)
    offer.limit("level_final", stores[last], [(level[last], 1.0)], -stores.level_final[last])


def report(stores: Rows, value: Values) -> dict[str, Floats]:
    """A store without losses or cost may do both at once for nothing; only the difference means anything."""
    net = value("injection") - value("withdrawal")
    return {"injection": np.maximum(net, 0.0), "withdrawal": np.maximum(-net, 0.0)}


KIND = Kind(
    "gas_stores",
    Layout("gas store", COLUMNS),
    "gas",
    OUTPUTS,
    format=2,
    supply=supply,
    report=report,
    stores=lambda table: np.ones(len(table), bool),
    carried=("level", "level_initial", "level_final"),
)

"""Pools of spinning reserve, which generators fill from the room above their output."""

from math import nan

import numpy as np

from oefcore.arrays import Indices
from oefcore.elements.kind import Kind, Output
from oefcore.elements.offer import Offer
from oefcore.tables.columns import ID, Column, Layout
from oefcore.tables.ids import positions
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    Column("requirement", "MW", "reserve that its generators hold together", rule="not negative"),
    Column(
        "shortage_price",
        "money/h per MW",
        "paid for reserve that is lacking; empty: none may lack",
        nan,
        optional=True,
        rule="not negative",
    ),
)
OUTPUTS = (
    Output("held", "MW", "by its generators"),
    Output("shortage", "MW", "lacking"),
    Output("price", "money/h per MW", "what one more MW of requirement costs; empty if none can be held", nan),
)


def pool_of(generators: Rows) -> Indices:
    """The row of `reserves` that each offers to in its own period, or -1."""
    system = generators.system
    count = system.count("reserves")
    if not count:
        return np.full(len(generators), -1)
    named = system.generators.reserve_pool[: system.count("generators")]
    pool = positions(system.reserves.id[:count], named)[generators.index % max(len(named), 1)]
    return np.where(pool < 0, -1, pool + count * generators.period)


def dispatch(pools: Rows, offer: Offer) -> None:
    """Σ reserve + shortage ≥ requirement."""
    holders, reserve = offer.made("reserve", pools.system.on("generators"))
    priced = np.flatnonzero(~np.isnan(pools.shortage_price))
    shortage = offer.variables("shortage", pools[priced], 0.0, np.inf)
    offer.cost(shortage, pools.shortage_price[priced])
    offer.limit("requirement", pools, [(pool_of(holders), reserve, 1.0), (priced, shortage, 1.0)], -pools.requirement)


KIND = Kind("reserves", Layout("reserve pool", COLUMNS), "power", OUTPUTS, format=3, dispatch=dispatch)

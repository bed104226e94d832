"""Lines and transformers. Their flow laws are the grid's, in formulations/grid/equations.py."""

from math import inf, nan

import numpy as np

from oefcore.arrays import Floats
from oefcore.elements.kind import BUS_ENDS, Inspector, Kind, Output
from oefcore.elements.offer import Offer
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    *BUS_ENDS,
    Column("r", "pu", "series resistance"),
    Column("x", "pu", "series reactance"),
    Column("b", "pu", "total charging", 0),
    Column("rating", "MVA", "at each end", inf, rule="positive", hint=" (leave it empty for no limit)"),
    Column("tap", "", "ratio at the from end", 1, rule="positive", hint=" (a line has 1)"),
    Column("shift", "degrees", "phase shift at the from end; whole turns do not count", 0),
    Column("angle_min", "degrees", "least angle across it", -inf),
    Column("angle_max", "degrees", "greatest angle across it", inf),
    IN_SERVICE,
    Column(
        "rating_emergency",
        "MW",
        "after an outage; empty: `rating`",
        nan,
        optional=True,
        rule="positive",
        hint=" (leave it empty for the rating)",
        format=3,
    ),
)
END_FLOWS = tuple(
    Output(f"{power}_{end}", unit, f"into it at its {end} end")
    for end in ("from", "to")
    for power, unit in (("p", "MW"), ("q", "MVAr"))
)
OUTPUTS = (
    *END_FLOWS,
    Output("loading", "", "the larger apparent power over `rating`; 0 without one", added_later=True),
    Output("loading_after", "", "its largest active flow after an outage, over `rating_emergency`", format=3),
    Output("worst_outage", "", "the outage that causes it; empty if none raises its flow", format=3),
    Output("overload", "MW", "by which that flow passes `rating_emergency`", format=3),
)
TOTAL_OVERLOAD = "branches", "total overload"  # the table and name of that variable


def check(branches: Inspector) -> None:
    branches.flag("angle_min", branches.table.angle_min >= 360, "must be below 360 degrees")
    branches.flag("angle_max", branches.table.angle_max <= -360, "must be above -360 degrees")


def emergency_rating(branches: Rows) -> Floats:
    return np.where(np.isnan(branches.rating_emergency), branches.rating, branches.rating_emergency)


def dispatch(branches: Rows, offer: Offer) -> None:
    """What all branches together pass their emergency ratings by. The first branch of each period stands for them."""
    if (price := branches.system.overload_price) is not None:
        first = branches[np.unique(branches.period, return_index=True)[1]]
        offer.cost(offer.variables(TOTAL_OVERLOAD[1], first, 0.0, inf), price)


KIND = Kind("branches", Layout("branch", COLUMNS), "power", OUTPUTS, usual=True, check=check, dispatch=dispatch)

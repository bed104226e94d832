"""Lines and transformers. Their flow laws are the grid's, in formulations/grid/equations.py."""

from math import inf

from oefcore.elements.kind import BUS_ENDS, Inspector, Kind, Output
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout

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
)
END_FLOWS = tuple(
    Output(f"{power}_{end}", unit, f"into it at its {end} end")
    for end in ("from", "to")
    for power, unit in (("p", "MW"), ("q", "MVAr"))
)
OUTPUTS = (
    *END_FLOWS,
    Output("loading", "", "the larger apparent power over `rating`; 0 without one", added_later=True),
)


def check(branches: Inspector) -> None:
    branches.flag("angle_min", branches.table.angle_min >= 360, "must be below 360 degrees")
    branches.flag("angle_max", branches.table.angle_max <= -360, "must be above -360 degrees")


KIND = Kind("branches", Layout("branch", COLUMNS), "power", OUTPUTS, usual=True, check=check)

"""Regulators, which let the pressure down."""

from math import nan

from oefcore.elements.kind import FLOW_MAX, NODE_ENDS, Inspector, Kind, Link, Output, Ways
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, flag
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    *NODE_ENDS,
    Column("ratio_min", "", "lowest outlet over inlet pressure", 0, optional=True, rule="not negative"),
    Column("ratio_max", "", "highest outlet over inlet pressure", 1, optional=True, rule="positive"),
    FLOW_MAX,
    flag("bypass", "gas may flow back at equal pressures", False),
    IN_SERVICE,
)
OUTPUTS = (
    Output("flow", "gas/h", "negative backwards"),
    Output("ratio", "", "outlet over inlet pressure", nan),
    Output("direction", "", "1 or -1"),
)


def check(regulators: Inspector) -> None:
    regulators.flag("ratio_max", regulators.table.ratio_max > 1, "a regulator cannot raise the pressure")


def ways(regulators: Rows) -> Ways:
    return Ways(
        Link(1.0, regulators.ratio_min, regulators.ratio_max), Link(), regulators.bypass, one_way_column="bypass"
    )


KIND = Kind("regulators", Layout("regulator", COLUMNS), "gas", OUTPUTS, check=check, ways=ways)

"""Valves and short pipes, which level the pressures at their ends."""

from oefcore.elements.kind import FLOW_MAX, NODE_ENDS, Kind, Link, Output, Ways
from oefcore.tables.columns import ID, IN_SERVICE, Layout, flag

COLUMNS = (
    ID,
    *NODE_ENDS,
    flag("open", "a closed valve ties nothing", True, fixed=False),
    FLOW_MAX,
    flag("two_way", "gas may flow back", True),
    IN_SERVICE,
)
OUTPUTS = (Output("flow", "gas/h", "positive from → to"),)

KIND = Kind("valves", Layout("valve", COLUMNS), "gas", OUTPUTS, ways=lambda valves: Ways(Link(), signed=valves.two_way))

"""Compressors, which burn a share of their intake."""

from math import inf, nan

import numpy as np

from oefcore.elements.kind import FLOW_MAX, NODE_ENDS, Kind, Link, Output, Ways
from oefcore.tables.columns import ID, IN_SERVICE, Column, Layout, flag
from oefcore.tables.system import Rows

COLUMNS = (
    ID,
    *NODE_ENDS,
    Column("ratio_max", "", "highest outlet over inlet pressure", inf, rule="positive"),
    Column("fuel_fraction", "", "share of its intake that it burns", 0, rule="not negative"),
    Column("ratio_min", "", "lowest outlet over inlet pressure", 0, optional=True, rule="not negative"),
    FLOW_MAX,
    flag("two_way", "it compresses either way", False),
    flag("bypass", "gas may flow back uncompressed", False),
    IN_SERVICE,
)
OUTPUTS = (
    Output("flow", "gas/h", "at the inlet; negative backwards"),
    Output("ratio", "", "outlet over inlet pressure", nan),
    Output("fuel", "gas/h", "burnt"),
    Output("direction", "", "1 or -1"),
)


def ways(compressors: Rows) -> Ways:
    forwards = Link(1 - compressors.fuel_fraction, compressors.ratio_min, compressors.ratio_max)
    backwards = Link(*(np.where(compressors.two_way, value, 1.0) for value in forwards))
    return Ways(forwards, backwards, compressors.two_way | compressors.bypass)


KIND = Kind("compressors", Layout("compressor", COLUMNS), "gas", OUTPUTS, usual=True, ways=ways)

"""The range of each voltage, as pandapower's OPF sets it."""

import numpy as np

from oefcore.arrays import Floats
from oefcore.formats.pandapower.converter import Matrices
from oefcore.formats.pandapower.frames import Reading, flags, numbers

_LOWEST, _HIGHEST = 0.0, 2.0  # where a bus states none


def voltage_limits(reading: Reading, matrices: Matrices) -> tuple[Floats, Floats]:
    """The lowest and highest voltage of each node."""
    net, node_of = reading.net, matrices.node_of_bus
    low = matrices.node["VMIN"].copy()  # the converter's own stay only behind open switches
    high = matrices.node["VMAX"].copy()
    low[node_of[net.bus.index]] = -np.inf
    high[node_of[net.bus.index]] = np.inf
    _tighten(reading, "bus", node_of[net.bus.index], low, high)
    for table, column in (("xward", "bus"), ("trafo3w", "hv_bus")):
        outer = node_of[net[table][column].to_numpy(int)]
        low[matrices.inner_nodes[table]] = low[outer]
        high[matrices.inner_nodes[table]] = high[outer]
    _note_spreading_minimum(reading, low[node_of[net.gen.bus.to_numpy(int)]])
    _tighten(reading, "gen", node_of[net.gen.bus.to_numpy(int)], low, high)
    _hold_set_points(reading, matrices, low, high)
    return low, high


def _tighten(reading: Reading, table: str, nodes: np.ndarray, low: Floats, high: Floats) -> None:
    """Apply the limits of a table's rows to their nodes. Where several rows share one, pandapower heeds only one."""
    frame = reading.net[table]
    counts = flags(frame, "in_service", True) | (table == "bus")
    for name, default, limits, tighter in (
        ("min_vm_pu", _LOWEST, low, np.maximum),
        ("max_vm_pu", _HIGHEST, high, np.minimum),
    ):
        if table == "gen" and name not in frame:
            continue
        own = numbers(frame, name, default)
        before = limits[nodes]
        tighter.at(limits, nodes[counts], own[counts])
        overruled = limits[nodes] != tighter(before, own)
        what = f"the tightest {name} at a busbar holds, where pandapower's OPF heeds only one"
        reading.note(what, table, frame, overruled)
        if table == "gen":
            erases = np.isnan(numbers(frame, name, np.nan)) & (before != default)
            reading.note(f"an empty {name} leaves the bus's limit, which pandapower's OPF drops", table, frame, erases)


def _note_spreading_minimum(reading: Reading, at_buses: Floats) -> None:
    """pandapower mixes up the gens' minimums once one is below its bus's, as those at a DC line's ends are."""
    gens = reading.net.gen
    own = numbers(gens, "min_vm_pu", _LOWEST)
    if (own < at_buses).any() or len(reading.net.dcline):
        what = "min_vm_pu holds at its own bus only, where pandapower's OPF may apply it to other buses"
        reading.note(what, "gen", gens, own > at_buses)


def _hold_set_points(reading: Reading, matrices: Matrices, low: Floats, high: Floats) -> None:
    """What is not controllable holds its `vm_pu`, whatever the limits. Of two at one node, the last does."""
    held = []
    for table, controllable in (("ext_grid", False), ("gen", True)):
        frame = reading.net[table]
        frame = frame[flags(frame, "in_service", True) & ~flags(frame, "controllable", controllable)]
        held.append((table, frame, matrices.node_of_bus[frame.bus.to_numpy(int)], numbers(frame, "vm_pu", 1)))
    for table, frame, nodes, points in held:
        outside = (points < low[nodes]) | (points > high[nodes])
        reading.note("vm_pu is held, though it is outside min_vm_pu and max_vm_pu", table, frame, outside)
    for _, _, nodes, points in held:
        low[nodes] = high[nodes] = points
    for table, frame, nodes, points in held:
        reading.note("vm_pu gives way to another that is held at the same bus", table, frame, low[nodes] != points)

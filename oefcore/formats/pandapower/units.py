"""What a net's OPF can dispatch: generators and DC lines."""

from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.formats.pandapower.costs import CONSUMERS, cost_points, dc_line_costs, note_other_costs, unit_costs
from oefcore.formats.pandapower.frames import Reading, flags, names_or, numbers, own_ids, texts

_REGULATING = ("ext_grid", "gen")  # always dispatched; the others only if they are controllable
_CONNECTIONS = ("wye", "delta")  # a `type` that says nothing of the technology


def dispatched(net: Any) -> dict[str, Any]:
    """The rows of each table that become generators."""
    frames = {table: net[table] for table in _REGULATING}
    return frames | {table: net[table][flags(net[table], "controllable")] for table in ("sgen", *CONSUMERS)}


def add_generators(reading: Reading, xward_buses: list[str]) -> None:
    """`xward_buses` are the inner buses of the extended wards."""
    net, draft = reading.net, reading.draft
    frames = dispatched(net)
    keys = [(table, index) for table, frame in frames.items() for index in frame.index]
    names = [name for frame in frames.values() for name in texts(frame, "name")]
    ids = dict(zip(keys, names_or(names, [f"{table}_{index}" for table, index in keys]), strict=True))
    parts = [_generators(reading, table, frame) for table, frame in frames.items()]
    parts.append(_xward_sources(net.xward, xward_buses, parts[0]))
    generators: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    generators["id"] = [*ids.values(), *(f"xward_{index}" for index in net.xward.index)]
    if net.poly_cost.empty and net.pwl_cost.empty:
        draft.left_out(reading.file, "there are no costs, so 1 per MWh stands in for every generator's")
        draft.to_fill.append("generators.csv: the costs")
        generators["cost_linear"] = 1.0
    draft.add(reading.file, generators=generators, cost_points=cost_points(reading, ids))
    note_other_costs(reading, ids)


def _generators(reading: Reading, table: str, frame: Any) -> dict[str, Any]:
    columns = {
        "bus": np.array(reading.buses_of(frame.bus), object),
        "in_service": flags(frame, "in_service", True),
        "carrier": np.array(_carriers(table, frame), object),
        "emission": numbers(frame, "emission", 0) if table != "load" else np.zeros(len(frame)),
    }
    return columns | _limits(reading, table, frame) | unit_costs(reading, table, frame)


def _carriers(table: str, frame: Any) -> list[str]:
    """A column named `carrier` is the user's own, and goes before pandapower's `type`."""
    if table == "load":
        return [""] * len(frame)
    kinds = ["" if kind in _CONNECTIONS else kind for kind in texts(frame, "type")]
    return [carrier or kind for carrier, kind in zip(texts(frame, "carrier"), kinds, strict=True)]


def _limits(reading: Reading, table: str, frame: Any) -> dict[str, Floats]:
    """A limit that is missing is no limit. A gen that is not controllable keeps its active power."""
    limits = {}
    for power, unit in (("p", "mw"), ("q", "mvar")):
        low = numbers(frame, f"min_{power}_{unit}", -np.inf)
        high = numbers(frame, f"max_{power}_{unit}", np.inf)
        limits[f"{power}_min"] = -high if table in CONSUMERS else low
        limits[f"{power}_max"] = -low if table in CONSUMERS else high
    if table == "gen":
        held = ~flags(frame, "controllable", True)
        scaling = numbers(frame, "scaling", 1)
        for side in ("p_min", "p_max"):
            limits[side] = np.where(held, numbers(frame, "p_mw", 0) * scaling, limits[side])
        what = "scaling counts, as in pandapower's power flow but not in its OPF"
        reading.note(what, table, frame, held & (scaling != 1))
    if table != "ext_grid":
        unlimited = np.isinf(limits["p_min"]) | np.isinf(limits["p_max"])
        reading.note("a missing min_p_mw or max_p_mw is no limit, as in pandapower's OPF", table, frame, unlimited)
    return limits


def _xward_sources(xwards: Any, buses: list[str], like: dict[str, Any]) -> dict[str, Any]:
    """The voltage source behind an extended ward gives any reactive power, and no active power."""
    count = len(xwards)
    return {name: np.zeros(count) for name in like} | {
        "bus": np.array(buses, object),
        "in_service": flags(xwards, "in_service", True),
        "carrier": np.full(count, "", object),
        "q_min": np.full(count, -np.inf),
        "q_max": np.full(count, np.inf),
    }


def add_dc_lines(reading: Reading) -> None:
    """A line runs only the way of its `p_mw`, and `max_p_mw` limits what it is sent."""
    lines = reading.net.dcline
    setting = numbers(lines, "p_mw", 0)
    backwards = setting < 0
    most = numbers(lines, "max_p_mw", np.inf)
    loss_mw = numbers(lines, "loss_mw", 0)
    # pandapower's OPF has: sent = (1 + loss_percent / 100) * delivered + loss_mw.
    kept = 1 / (1 + numbers(lines, "loss_percent", 0) / 100)
    columns = {
        "id": own_ids(lines),
        "p_min": np.where(backwards, -(most - loss_mw) * kept, loss_mw),
        "p_max": np.where(backwards, 0.0, most),
        "loss_fixed": np.where(backwards, loss_mw, loss_mw * kept),
        "loss_fraction": 1 - kept,
        "cost_linear": dc_line_costs(reading),
        "in_service": flags(lines, "in_service", True),
    }
    for end in ("from", "to"):
        columns[f"{end}_bus"] = reading.buses_of(lines[f"{end}_bus"])
        columns[f"q_{end}_min"] = numbers(lines, f"min_q_{end}_mvar", -np.inf)
        columns[f"q_{end}_max"] = numbers(lines, f"max_q_{end}_mvar", np.inf)
    reading.draft.add(reading.file, dc_lines=columns)
    what = "loss_mw is in MW, where pandapower's OPF multiplies it by the net's sn_mva"
    reading.note(what, "dcline", lines, (loss_mw != 0) & (reading.net.sn_mva != 1))
    what = "with a p_mw of 0 the flow is forwards, where pandapower's OPF may take it as backwards"
    reading.note(what, "dcline", lines, setting == 0)
    what = "loss_percent and loss_mw are lost on the way backwards too, where pandapower's OPF gains power"
    reading.note(what, "dcline", lines, backwards & ((kept < 1) | (loss_mw > 0)))

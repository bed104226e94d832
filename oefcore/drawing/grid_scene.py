"""What the map of the grid shows."""

import numpy as np

from oefcore.arrays import Indices
from oefcore.case.case import Case
from oefcore.drawing.scene import LIMIT_COLOUR, OUTAGE_COLOUR, SHED_COLOUR, Look, Mark, Readings, Scene
from oefcore.results.result import Result

_LOADING_STEPS = (0.7, 0.9, 0.999)  # between the first four looks
_LOOKS = [
    Look("below 70% or unrated", "#b5b5b5", 0.8),
    Look("70 to 90% of the rating", "#444444", 1.4),
    Look("90% or more", "#ff9900", 2.2),
    Look("at a limit", LIMIT_COLOUR, 3.2),
    Look("DC line", "#7b3fbf", 1.5, "dashed"),
    Look("out of service", "#000000", 1.0, "dotted"),
    Look("at its limit after an outage", LIMIT_COLOUR, 3.2, "dashed"),
    Look("its loss binds", OUTAGE_COLOUR, 3.2),
]
_AT_LIMIT, _DC_LINE, _OUT, _AT_LIMIT_AFTER, _LOSS_BINDS = range(3, 8)
_ARCS = ("branches", "dc_lines")


def grid_scene(case: Case, result: Result, periods: Indices) -> Scene:
    read = Readings(case, result, "buses", periods)
    ends = np.array([np.concatenate([read.vertex_of(name, end) for name in _ARCS]) for end in ("from_bus", "to_bus")])
    loading = read.found("branches", "loading")
    branch_look = np.searchsorted(_LOADING_STEPS, np.nan_to_num(loading), "right")
    branch_look[read.binding("branches", "rating", "angle_min", "angle_max")] = _AT_LIMIT
    if "loading_after" in result.branches.columns:
        limited_after = read.found("branches", "loading_after") >= _LOADING_STEPS[-1]
        branch_look[limited_after & (np.nan_to_num(loading) < _LOADING_STEPS[-1])] = _AT_LIMIT_AFTER
        branch_look[read.loss_binds("branches")] = _LOSS_BINDS
    lines = read.in_service("dc_lines").shape
    is_out = ~np.hstack([read.in_service(name) for name in _ARCS])
    unserved = read.unserved("buses", "p_demand")
    return Scene(
        noun="bus",
        ids=case.buses.id,
        places=read.places("buses", ends),
        prices=read.found("buses", "price"),
        price_unit="money per MWh",
        shedding_price=case.unserved_power_price,
        unserved=unserved,
        flow_unit="MW",
        details={} if result.network == "dc" else {"voltage, pu": read.found("buses", "voltage")},
        marks=[Mark("load is shed", "ring", SHED_COLOUR, (0, 0), unserved > 0)],
        arc_names=[f"{read.system.layouts[name].element} {own}" for name in _ARCS for own in getattr(case, name).id],
        ends=ends,
        flows=np.hstack([read.found(name, "p_from") for name in _ARCS]),
        arc_details={"loading, %": np.hstack([100 * loading, np.full(lines, np.nan)])},
        looks=_LOOKS,
        look=np.where(is_out, _OUT, np.hstack([branch_look, np.full(lines, _DC_LINE)])),
        is_out=is_out,
    )

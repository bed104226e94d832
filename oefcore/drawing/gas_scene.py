"""What the map of the gas networks shows."""

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.case.case import Case
from oefcore.drawing.scene import LIMIT_COLOUR, OUTAGE_COLOUR, SHED_COLOUR, Look, Mark, Readings, Scene
from oefcore.results.result import Result

_NEAR = 1e-5  # relative; closer than this to a limit is on it, and a flow of less is none
_PLAIN = "#555555"
_ARCS = {
    "pipes": Look("pipe", _PLAIN, 1.2),
    "compressors": Look("compressor", _PLAIN, 3.5),
    "valves": Look("valve", "#999999", 1.2),
    "regulators": Look("regulator", _PLAIN, 1.2, "dashed"),
}
# What each state adds to the look of an arc's kind. Of several that hold, the last is shown.
_STATES: dict[str, dict[str, str]] = {
    "": {},
    "reversed": {"colour": "#7b3fbf"},
    "that throttles": {"colour": "#ff9900"},
    "at its limit": {"colour": LIMIT_COLOUR},
    "whose loss binds": {"colour": OUTAGE_COLOUR},
    "out of service": {"colour": "#000000", "dash": "dotted"},
}
_LOOKS = [
    Look(f"{kind.label} {state}".strip(), own.get("colour", kind.colour), kind.width, own.get("dash", kind.dash))
    for kind in _ARCS.values()
    for state, own in _STATES.items()
]


def gas_scene(case: Case, result: Result, periods: Indices) -> Scene:
    read = Readings(case, result, "gas_nodes", periods)
    ends = np.array([np.concatenate([read.vertex_of(name, end) for name in _ARCS]) for end in ("from_node", "to_node")])
    pressure = read.found("gas_nodes", "pressure")
    at_max = read.binding("gas_nodes", "pressure_max") | _reaches(pressure, read.stated("gas_nodes", "pressure_max"))
    at_min = read.binding("gas_nodes", "pressure_min") | _reaches(read.stated("gas_nodes", "pressure_min"), pressure)
    flows = _flows(read)
    looks = [
        number * len(_STATES) + _states(read, name, flows[name], at_max, at_min) for number, name in enumerate(_ARCS)
    ]
    unserved = read.unserved("gas_nodes", "demand")
    return Scene(
        noun="gas node",
        ids=case.gas_nodes.id,
        places=read.places("gas_nodes", ends),
        prices=read.found("gas_nodes", "price"),
        price_unit=f"money per {case.gas_unit}",
        shedding_price=case.unserved_gas_price,
        unserved=unserved,
        flow_unit=f"{case.gas_unit}/h",
        details={f"pressure, {case.pressure_unit}": pressure},
        marks=[
            *_plant_marks(read),
            Mark("at pressure_max", "triangle-up", LIMIT_COLOUR, (0, 1), at_max),
            Mark("at pressure_min", "triangle-down", LIMIT_COLOUR, (0, -1), at_min),
            Mark("gas is shed", "ring", SHED_COLOUR, (0, 0), unserved > 0),
        ],
        arc_names=[f"{kind.label} {own}" for name, kind in _ARCS.items() for own in getattr(case, name).id],
        ends=ends,
        flows=np.hstack(list(flows.values())),
        arc_details={},
        looks=_LOOKS,
        look=np.hstack(looks),
        is_out=~np.hstack([read.in_service(name) for name in _ARCS]),
    )


def _reaches(values: Floats, limits: Floats) -> Flags:
    return values >= limits * (1 - _NEAR)


def _flows(read: Readings) -> dict[str, Floats]:
    """By table, with 0 in place of the solver's rounding."""
    flows = {name: read.found(name, "flow") for name in _ARCS}
    least = _NEAR * np.abs(np.hstack(list(flows.values()))).max(axis=1, keepdims=True, initial=0.0)
    return {name: np.where(np.abs(values) > least, values, 0.0) for name, values in flows.items()}


def _states(read: Readings, table: str, flow: Floats, at_max: Flags, at_min: Flags) -> Indices:
    """Each arc's position in _STATES.

    Only a limit of the arc's own counts. Every pipe on a congested route has a price in the result's limits, but a
    pipe is full only if its inlet is at the highest pressure and its outlet at the lowest.
    """
    at_limit = read.binding(table, "flow_max", "ratio_max") | _reaches(np.abs(flow), read.stated(table, "flow_max"))
    throttles = np.zeros(flow.shape, bool)
    if table == "pipes":
        start = read.vertex_of(table, "from_node")
        end = read.vertex_of(table, "to_node")
        at_limit |= np.where(flow > 0, at_max[:, start] & at_min[:, end], at_max[:, end] & at_min[:, start])
        throttles = read.found(table, "throttle") != 0
    holds = {
        "reversed": flow < 0,
        "that throttles": throttles,
        "at its limit": at_limit & (flow != 0),
        "whose loss binds": read.loss_binds(table),
        "out of service": ~read.in_service(table),
    }
    states = np.zeros(flow.shape, int)
    for state, chosen in holds.items():
        states[chosen] = list(_STATES).index(state)
    return states


def _plant_marks(read: Readings) -> list[Mark]:
    def at_nodes(table: str, chosen: Flags) -> Flags:
        shown = np.zeros(read.in_service("gas_nodes").shape, bool)
        periods, elements = np.nonzero(chosen & read.in_service(table))
        shown[periods, read.vertex_of(table, "node")[elements]] = True
        return shown

    full = _reaches(read.found("wells", "supply"), read.stated("wells", "supply_max"))
    return [
        Mark("well", "square", "#000000", (-0.75, 0.75), at_nodes("wells", ~full)),
        Mark("well at its limit", "square", LIMIT_COLOUR, (-0.75, 0.75), at_nodes("wells", full)),
        Mark("well whose loss binds", "ring", OUTAGE_COLOUR, (0, 0), at_nodes("wells", read.loss_binds("wells"))),
        Mark("gas-fired unit", "diamond", "#ff7f0e", (0.75, 0.75), at_nodes("gas_units", read.in_service("gas_units"))),
        Mark("store", "hexagon", "#2ca02c", (-0.75, -0.75), at_nodes("gas_stores", read.in_service("gas_stores"))),
    ]

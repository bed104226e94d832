"""Buses, with the loads and shunts that hang on them."""

from typing import NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats, Indices, joined
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.tables import Part
from oefcore.graphs import components

_VOLTAGE_BAND = 0.1  # either side of the set point, where PyPSA's limits are its placeholders


class Islands(NamedTuple):
    """How lines and transformers join the buses. Both by bus."""

    label: Indices
    has_branch: Flags


def bus_rows(buses: Component, component: Component, attribute: str) -> Indices:
    """The row of each element's bus. One that names no bus is refused, and takes the first meanwhile."""
    row_of = {name: row for row, name in enumerate(buses.names)}
    rows = np.array([row_of.get(name, -1) for name in component.texts(attribute)], np.int64)
    component.refuse(attribute, "no such bus", rows < 0)
    return np.maximum(rows, 0)


def islands_of(buses: Component, branches: list[Component]) -> Islands:
    start = joined([bus_rows(buses, part, "bus0")[part.active] for part in branches], np.int64)
    end = joined([bus_rows(buses, part, "bus1")[part.active] for part in branches], np.int64)
    return Islands(components(len(buses), start, end), buses.at(np.append(start, end)))


def read_buses(buses: Component, loads: Component, shunts: Component, islands: Islands) -> Part:
    drawn = -loads.constant("sign")
    conductance = shunts.stated("g_pu")
    shunts.warn("g draws power under dc too, where PyPSA's optimisation leaves it out,", conductance != 0)
    v_min, v_max = _voltage_limits(buses, islands)
    x = buses.stated("x")
    y = buses.stated("y")
    is_placed = x.any() or y.any()
    columns = {
        "id": buses.names,
        "reference": _references(buses, islands),
        "p_demand": _summed(buses, loads, drawn * loads.values("p_set", gap=0.0)),
        "q_demand": _summed(buses, loads, drawn * loads.values("q_set", gap=0.0)),
        "g_shunt": _summed(buses, shunts, conductance[None]),
        "b_shunt": _summed(buses, shunts, shunts.stated("b_pu")[None]),
        "v_min": v_min,
        "v_max": v_max,
        "x": x if is_placed else np.nan,
        "y": y if is_placed else np.nan,
    }
    return Part(buses.element, columns)


def _summed(buses: Component, component: Component, values: Floats) -> Floats:
    """By snapshot and bus, over the active elements."""
    total = np.zeros((len(buses), len(values)))
    active = component.active
    np.add.at(total, bus_rows(buses, component, "bus")[active], values.T[active])
    return total.T


def _references(buses: Component, islands: Islands) -> Flags:
    """The first slack bus of each island. A second would hold two angles equal, which PyPSA does not."""
    slack = np.flatnonzero(buses.texts("control") == "Slack")
    first = np.unique(islands.label[slack], return_index=True)[1]
    return buses.at(slack[first])


def _voltage_limits(buses: Component, islands: Islands) -> tuple[Floats, Floats]:
    """Taken as meant, PyPSA's 0 and infinity would let the voltage rise until nothing is lost."""
    low = buses.constant("v_mag_pu_min", gap=0.0)
    high = buses.constant("v_mag_pu_max", gap=np.inf)
    set_point = buses.checked("v_mag_pu_set", lambda pu: pu > 0, "must be positive")
    buses.refuse("v_mag_pu_min", "is above v_mag_pu_max", low > high)
    what = (
        f"voltages stay within {_VOLTAGE_BAND:.0%} of v_mag_pu_set on all networks but dc,"
        " as v_mag_pu_min or v_mag_pu_max is not set,"
    )
    buses.warn(what, ((low == 0) | np.isinf(high)) & islands.has_branch)
    centre = np.clip(set_point, low, high)
    v_min = np.where(low == 0, (1 - _VOLTAGE_BAND) * centre, low)
    v_max = np.where(np.isinf(high), (1 + _VOLTAGE_BAND) * centre, high)
    return v_min, v_max

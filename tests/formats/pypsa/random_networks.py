"""Small networks with every kind of element, changed in attributes that are drawn from PyPSA's own lists."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

SNAPSHOTS = 4
BUSES = ["a", "b", "c", "d", "plus", "minus", "return"]
# By table: the elements that may be changed. They are all in use, so that a change shows in the optimum.
ELEMENTS = {
    "buses": {name: {"v_nom": 220.0, "carrier": "AC" if len(name) == 1 else "DC"} for name in BUSES},
    "carriers": {"fuel": {}},
    "line_types": {"wire": {"r_per_length": 0.05, "x_per_length": 0.3, "c_per_length": 10.0}},
    "transformer_types": {"core": {"s_nom": 60.0, "vsc": 12.0, "vscr": 0.3, "tap_step": 1.5}},
    "lines": {
        "ab": {"bus0": "a", "bus1": "b", "x": 30.0, "r": 3.0, "s_nom": 50.0},
        "ac": {"bus0": "a", "bus1": "c", "type": "wire", "length": 90.0, "s_nom": 60.0},
        "pm": {"bus0": "plus", "bus1": "minus", "r": 2.0, "s_nom": 15.0},
        "pr": {"bus0": "plus", "bus1": "return", "r": 1.0, "x": 9.0, "s_nom": 40.0},
        "rm": {"bus0": "return", "bus1": "minus", "r": 2.0, "s_nom": 40.0},
    },
    "transformers": {
        "bc": {"bus0": "b", "bus1": "c", "x": 0.05, "s_nom": 70.0},
        "cb": {"bus0": "c", "bus1": "b", "type": "core"},
    },
    "links": {
        "cable": {"bus0": "a", "bus1": "d", "p_nom": 30.0},
        "rectifier": {"bus0": "a", "bus1": "plus", "p_nom": 40.0},
    },
    "generators": {
        "coal": {"bus": "a", "p_nom": 140.0, "marginal_cost": 10.0, "carrier": "fuel"},
        "gas": {"bus": "c", "p_nom": 60.0, "marginal_cost": 45.0, "carrier": "fuel"},
    },
    "loads": {
        "town": {"bus": "b", "p_set": [40.0, 150.0, 20.0, 110.0]},
        "isle": {"bus": "d", "p_set": [10.0, 45.0, 25.0, 35.0]},
        "works": {"bus": "minus", "p_set": 30.0},
    },
    "storage_units": {"lake": {"bus": "b", "p_nom": 20.0, "max_hours": 1.5, "state_of_charge_initial": 10.0}},
    "stores": {"tank": {"bus": "d", "e_nom": 20.0, "e_initial": 5.0}},
    "shunt_impedances": {"bank": {"bus": "b"}},
}
# With these, any demand can be met and any surplus dumped, so that no price is negative.
ALWAYS_THERE = {
    "generators": {
        **{f"backstop {bus}": {"bus": bus, "p_nom": 1e3, "marginal_cost": 200.0} for bus in BUSES},
        **{f"dump {bus}": {"bus": bus, "p_nom": 1e3, "p_min_pu": -1.0, "p_max_pu": 0.0} for bus in BUSES},
    }
}
COMPANIONS = {"overnight_cost": {"discount_rate": 0.05, "lifetime": 20.0}}  # PyPSA refuses the one without the others
# Where a value near the usual one would mean little. An attribute without an entry is drawn by its type.
RANGES = {
    **dict.fromkeys(("p_max_pu", "s_max_pu", "e_max_pu"), (0.3, 1.1)),
    **dict.fromkeys(("efficiency", "efficiency_store", "efficiency_dispatch"), (0.6, 1.02)),
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"), (0.1, 0.5)),
    **dict.fromkeys(("standing_loss", "marginal_cost_quadratic", "e_min_pu"), (0.01, 0.2)),
    **dict.fromkeys(("p_set", "p_init", "inflow", "marginal_cost", "v_ang_max"), (1.0, 15.0)),
    **dict.fromkeys(("phase_shift", "phase_shift_min", "v_ang_min"), (-3.0, -0.5)),
    **dict.fromkeys(("e_sum_max", "e_sum_min"), (100.0, 200.0)),
    "p_min_pu": (-0.6, 0.3),
    "tap_ratio": (0.9, 1.1),
}
CURVES = {
    "marginal_cost": [{0.0: 0.0, 0.4: 5.0, 1.0: 60.0}, {0.0: 0.0, 1.0: 20.0}, {0.0: 0.0, 0.5: 50.0, 1.0: 5.0}],
    "efficiency": [{0.0: 0.0, 0.3: 0.95, 1.0: 0.7}, {0.0: 0.0, 0.5: 0.5, 1.0: 0.7}],
}


class Change(NamedTuple):
    table: str
    element: str
    attribute: str
    value: Any


def inputs(pypsa):
    """Every input of the tables above, as the installed PyPSA lists them, but for names and buses."""
    components = pypsa.Network().components
    return [
        (table, attribute, described)
        for table in ELEMENTS
        for attribute, described in components[table].defaults.iterrows()
        if described.status != "Output" and attribute not in ("name", "bus", "bus0", "bus1")
    ]


def draw(table, attribute, described, random, with_curves):
    element = str(random.choice(list(ELEMENTS[table])))
    usual = ELEMENTS[table][element].get(attribute, described.default)
    if described.typ is bool:
        value = not usual
    elif described.typ is int:
        value = int(usual) + 1
    elif described.typ is str:
        value = {"type": usual, "control": "Slack", "model": "pi"}.get(attribute, "other")
    elif with_curves and "piecewise" in described.type:
        value = CURVES[attribute][random.integers(len(CURVES[attribute]))]
    else:
        value = _numbers(attribute, np.mean(usual), described.varying, random)
    return Change(table, element, attribute, value)


def _numbers(attribute, usual, may_vary, random):
    near = sorted((0.6 * usual, 1.4 * usual)) if usual and np.isfinite(usual) else (0.001, 0.9)
    values = random.uniform(*RANGES.get(attribute, near), SNAPSHOTS).round(4)
    if not may_vary or random.random() < 0.4:
        return float(values[0])
    if random.random() < 0.3:
        values[random.integers(SNAPSHOTS)] = np.nan
    return list(values)


def build(pypsa, changes, hours=1.0):
    network = pypsa.Network()
    network.set_snapshots(range(SNAPSHOTS))
    for column in network.snapshot_weightings:
        network.snapshot_weightings[column] = hours
    for table, elements in ELEMENTS.items():
        rows = {name: dict(attributes) for name, attributes in (elements | ALWAYS_THERE.get(table, {})).items()}
        for change in changes:
            if change.table == table:
                rows[change.element] |= COMPANIONS.get(change.attribute, {}) | {change.attribute: change.value}
        _add(network, network.components[table], rows)
    return network


def _add(network, component, rows):
    """All in one call, since each call is slow. Only an element with a curve needs its own."""
    with_curve = [name for name, row in rows.items() if dict in map(type, row.values())]
    for name in with_curve:
        network.add(component.name, name, **rows.pop(name))
    constants = [{key: value for key, value in row.items() if not isinstance(value, list)} for row in rows.values()]
    default = component.defaults.default
    columns = {key: [row.get(key, default[key]) for row in constants] for key in set().union(*constants)}
    if rows:
        network.add(component.name, list(rows), **{key: pd.Series(cells, list(rows)) for key, cells in columns.items()})
    for name, row in rows.items():
        for attribute, value in row.items():
            if isinstance(value, list):
                component.dynamic[attribute][name] = value

"""Names all that a network states and that the reader has not used.

The attributes come from the installed PyPSA's own lists. Only those listed here may go unused without a warning, so one
that a later release adds is named until somebody has looked at it.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from oefcore.arrays import Flags
from oefcore.formats.pypsa.component import Component

_LABELS = {"type", "carrier", "unit", "location", "color", "nice_name", "references", "weight", "terrain_factor"}
_POWER_FLOW_ONLY = {"control"}
# These only choose a capacity. Capacities are fixed here, and an extendable one has a warning of its own.
_EXPANSION = {
    *(f"{size}_nom_{part}" for size in "pse" for part in ("min", "max", "mod")),
    *("capital_cost", "overnight_cost", "discount_rate", "fom_cost", "max_growth", "max_relative_growth"),
}
# These only act across investment periods, and a network with those is refused.
_INVESTMENT_PERIODS = {
    *("build_year", "lifetime", "e_initial_per_period", "e_cyclic_per_period"),
    *("state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
}
_NO_EFFECT = _LABELS | _POWER_FLOW_ONLY | _EXPANSION | _INVESTMENT_PERIODS
_NO_EFFECT_IN = {
    "generators": {"q_set"},  # reactive output is dispatched
    "links": {"length", "cyclic_delay"},  # a delay itself is named
    "global_constraints": {"bus"},  # a constraint that has use for it is named
    "line_types": {"i_nom", "mounting", "cross_section"},
    "transformer_types": {"f_nom", "v_nom_0", "v_nom_1", "tap_min", "tap_max"},
}
# PyPSA itself turns these into the impedances that are read.
_USED_BY_PYPSA = {
    "buses": {"v_nom"},
    "lines": {"r", "x", "g", "b", "length", "num_parallel"},
    "transformers": {"r", "x", "g", "b", "model", "num_parallel", "tap_position"},
    "shunt_impedances": {"g", "b"},
    "line_types": {"f_nom", "r_per_length", "x_per_length", "c_per_length"},
    "transformer_types": {"s_nom", "vsc", "vscr", "pfe", "i0", "phase_shift", "tap_side", "tap_neutral", "tap_step"},
}
# Attributes that act only on elements that have the switch on.
_BEHIND_A_SWITCH = {
    **dict.fromkeys(("start_up_cost", "shut_down_cost", "stand_by_cost"), "committable"),
    **dict.fromkeys(("min_up_time", "min_down_time", "up_time_before", "down_time_before"), "committable"),
    **dict.fromkeys(("maintenance_duration", "maintenance_pu", "maintenance_events"), "maintainable"),
}
# What `include` would read, by table and attribute.
_ON_REQUEST = {
    **{("generators", name): "commitment" for name, switch in _BEHIND_A_SWITCH.items() if switch == "committable"},
    ("generators", "e_sum_max"): "energy_limits",
    ("storage_units", "state_of_charge_set"): "energy_limits",
    ("stores", "e_min_pu"): "energy_limits",
    ("stores", "e_set"): "energy_limits",
}
_ADDED_BY_PYPSA = {"v_nom"}  # to lines and shunts, though their lists lack it
_TABLES_WITHOUT_EFFECT = {"shapes", "sub_networks"}
_TABLES_READ = {
    *("buses", "carriers", "generators", "loads", "links", "storage_units", "stores", "global_constraints"),
    *("lines", "line_types", "transformers", "transformer_types", "shunt_impedances"),
}


def name_what_is_unread(component: Component) -> None:
    if component.table in _TABLES_WITHOUT_EFFECT or not len(component):
        return
    if component.table not in _TABLES_READ:
        component.draft.left_out(
            component.file, f"{component.table} are left out", component.concerned(component.active)
        )
        return
    _name_attributes(component)
    _name_series(component)
    _name_curves(component)
    _name_unknown_columns(component)


def _inputs(component: Component) -> list[str]:
    status = component.attributes.status
    return list(status.index[status != "Output"])


def _is_harmless(table: str, attribute: str) -> bool:
    return attribute in _NO_EFFECT or attribute in _NO_EFFECT_IN.get(table, ())


def _name_attributes(component: Component) -> None:
    """Attributes that concern the same elements share a warning."""
    accounted = component.read | _USED_BY_PYPSA.get(component.table, set())
    by_elements = defaultdict(list)
    for attribute in _inputs(component):
        if attribute in accounted or _is_harmless(component.table, attribute):
            continue
        given = differs_from_default(component, attribute)
        if attribute in _BEHIND_A_SWITCH:
            given &= differs_from_default(component, _BEHIND_A_SWITCH[attribute])
        if names := component.concerned(given):
            by_elements[tuple(names), _ON_REQUEST.get((component.table, attribute))].append(attribute)
    for (elements, choice), attributes in by_elements.items():
        subject = f"{', '.join(attributes)} {'is' if len(attributes) == 1 else 'are'}"
        what = f"{subject} left out for {component.table}"
        if choice and choice not in component.draft.include:
            component.draft.left_out_unless_included(choice, component.file, what, elements)
        else:
            component.draft.left_out(component.file, what, elements)


def differs_from_default(component: Component, attribute: str) -> Flags:
    """By element, in its table or in any snapshot of its series."""
    default = component.attributes.default[attribute]
    differs = np.zeros(len(component), bool)
    if attribute in component.static:
        differs |= _differs(component.static[[attribute]], default)[:, 0]
    if attribute in component.series:
        frame = component.series[attribute]
        differs |= component.static.index.isin(frame.columns[_differs(frame, default).any(axis=0)])
    return differs


def _differs(frame: Any, default: Any) -> Flags:
    is_empty = frame.isna() | (frame == "")
    return (~is_empty & (frame != default)).to_numpy(bool)


def _name_series(component: Component) -> None:
    inputs = _inputs(component)
    for attribute, frame in component.series.items():
        if component.knows(attribute) and attribute not in inputs:
            continue
        if component.may_vary(attribute):
            what = f"series of {attribute} are left out that belong to none of the {component.table}"
            names = frame.columns.difference(component.static.index)
        else:
            what = f"the installed PyPSA has no series {attribute}, so it is left out for {component.table}"
            names = frame.columns
        component.draft.left_out(component.file, what, list(names))


def _name_curves(component: Component) -> None:
    for attribute, by_name in component.all_curves.items():
        if attribute not in component.curves_read and not _is_harmless(component.table, attribute):
            component.warn(f"piecewise {attribute} is left out", np.isin(component.names, list(by_name)))
        what = f"curves of {attribute} are left out that belong to none of the {component.table}"
        component.draft.left_out(component.file, what, sorted(set(by_name) - set(component.names)))


def _name_unknown_columns(component: Component) -> None:
    """Such a column may be a remark, but also a slip, or an attribute of a later release."""
    unknown = component.static.columns.difference([*component.attributes.index, *component.read, *_ADDED_BY_PYPSA])
    filled = _differs(component.static[unknown], None).any(axis=0)
    what = f"columns of {component.table} that the installed PyPSA does not know are left out"
    component.draft.left_out(component.file, what, list(unknown[filled]))

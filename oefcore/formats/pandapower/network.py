"""The buses and branches of a net."""

from contextlib import suppress
from json import loads
from typing import Any

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.formats.pandapower.converter import Matrices
from oefcore.formats.pandapower.frames import Reading, flags, names_or, numbers, texts
from oefcore.formats.pandapower.voltages import voltage_limits

_WINDINGS = ("hv", "mv", "lv")
_AT_BUSES = "ext_grid gen sgen load storage motor ward xward asymmetric_load asymmetric_sgen"


def add_network(reading: Reading, matrices: Matrices) -> Array:
    """Returns the id of the bus that stands for each node.

    Every bus of the net is kept. Of those that share a node, the first takes its load and branches, and the others
    hang on it by branches without impedance.
    """
    own_nodes = matrices.node_of_bus[reading.net.bus.index]
    ends = np.append(matrices.branch["F_BUS"], matrices.branch["T_BUS"]).astype(int)
    inner_nodes = np.setdiff1d(ends, own_nodes)
    nodes = np.append(own_nodes, inner_nodes)
    ids = np.array([*reading.bus_ids.values(), *(f"inner_{node}" for node in inner_nodes)], object)
    is_first = np.zeros(len(nodes), bool)
    is_first[np.unique(nodes, return_index=True)[1]] = True
    node_ids = np.full(len(matrices.is_supplied), "", object)
    node_ids[nodes[is_first]] = ids[is_first]

    shunts = matrices.node["GS"] + 1j * matrices.node["BS"] + _branch_shunts(matrices) * reading.net.sn_mva
    summed = {
        "p_demand": matrices.node["PD"],
        "q_demand": matrices.node["QD"],
        "g_shunt": shunts.real,
        "b_shunt": shunts.imag,
    }
    low, high = voltage_limits(reading, matrices)
    places = np.vstack([_coordinates(reading.net.bus), np.full((len(inner_nodes), 2), np.nan)])
    buses = {
        "id": ids,
        **{name: np.where(is_first, column[nodes], 0.0) for name, column in summed.items()},
        "reference": matrices.is_reference[nodes] & is_first,
        "in_service": matrices.is_supplied[nodes],
        "v_min": low[nodes],
        "v_max": high[nodes],
        "x": places[:, 0],
        "y": places[:, 1],
    }
    switches = [
        {"id": f"switch_to_{bus}", "from_bus": first, "to_bus": bus, "r": 0, "x": 0}
        for first, bus in zip(node_ids[nodes[~is_first]], ids[~is_first], strict=True)
    ]
    reading.draft.add(reading.file, buses=buses, branches=_branches(reading.net, matrices, node_ids) + switches)
    _note_what_is_cut_off(reading, matrices)
    _note_other_models(reading)
    return node_ids


def _coordinates(buses: Any) -> Floats:
    places = np.full((len(buses), 2), np.nan)
    for row, place in enumerate(buses.get("geo", ())):
        with suppress(TypeError, ValueError, KeyError):
            places[row] = (loads(place) if isinstance(place, str) else place)["coordinates"][:2]
    return places


def _taps(matrices: Matrices) -> Floats:
    return np.where(matrices.branch["TAP"] == 0, 1.0, matrices.branch["TAP"])


def _branch_shunts(matrices: Matrices) -> Array:
    """Conductance, and charging that differs between the ends, go to the nodes. In per unit."""
    branch = matrices.branch
    start, end = branch["F_BUS"].astype(int), branch["T_BUS"].astype(int)
    live = matrices.branch_in_service & matrices.is_supplied[start] & matrices.is_supplied[end]
    at_start = branch["BR_G"] / _taps(matrices) ** 2
    at_end = branch["BR_G"] + branch["BR_G_ASYM"] + 1j * branch["BR_B_ASYM"]
    # A branch whose ends a switch joins carries nothing, but is still charged.
    at_end += np.where(start == end, 2j * branch["BR_B"], 0)
    shunts = np.zeros(len(matrices.is_supplied), complex)
    np.add.at(shunts, start[live], at_start[live] / 2)
    np.add.at(shunts, end[live], at_end[live] / 2)
    return shunts


def _branches(net: Any, matrices: Matrices, node_ids: Array) -> list[dict[str, Any]]:
    branch = matrices.branch
    count = len(matrices.branch_in_service)
    keys = [f"branch_{row}" for row in range(count)]
    names = [""] * count
    ratings = np.full(count, np.inf)
    for table, (first, end) in matrices.branch_rows.items():
        frame = net[table]
        if table == "trafo3w":
            keys[first:end] = [f"trafo3w_{index}_{side}" for side in _WINDINGS for index in frame.index]
        elif len(frame) == end - first:
            keys[first:end] = [f"{table}_{index}" for index in frame.index]
            names[first:end] = texts(frame, "name")
        ratings[first:end] = _ratings(net, table)
    columns = {
        "id": names_or([name or key for name, key in zip(names, keys, strict=True)], keys),
        "from_bus": node_ids[branch["F_BUS"].astype(int)],
        "to_bus": node_ids[branch["T_BUS"].astype(int)],
        "r": branch["BR_R"],
        "x": branch["BR_X"],
        "b": branch["BR_B"],
        "rating": ratings,
        "tap": _taps(matrices),
        "shift": branch["SHIFT"],
        "in_service": matrices.branch_in_service & (branch["F_BUS"] != branch["T_BUS"]),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _ratings(net: Any, table: str) -> Floats | float:
    """As in pandapower, lines and transformers have none without `max_loading_percent`."""
    frame = net[table]
    share = numbers(frame, "max_loading_percent", np.nan) / 100
    if table == "line":
        nominal = np.sqrt(3) * net.bus.vn_kv.loc[frame.from_bus].to_numpy() * numbers(frame, "max_i_ka", np.nan)
        sizes = nominal * share * numbers(frame, "df", 1) * numbers(frame, "parallel", 1)
    elif table == "trafo":
        sizes = numbers(frame, "sn_mva", np.nan) * share * numbers(frame, "df", 1) * numbers(frame, "parallel", 1)
    elif table == "trafo3w":
        sizes = np.concatenate([numbers(frame, f"sn_{side}_mva", np.nan) * share for side in _WINDINGS])
    elif table == "impedance":
        sizes = numbers(frame, "sn_mva", np.nan)
    else:
        return np.inf
    return np.where(sizes > 0, sizes, np.inf)


def _note_what_is_cut_off(reading: Reading, matrices: Matrices) -> None:
    for table in _AT_BUSES.split():
        frame = reading.net[table]
        cut_off = (
            flags(frame, "in_service", True) & ~matrices.is_supplied[matrices.node_of_bus[frame.bus.to_numpy(int)]]
        )
        what = (
            f"every {table} is left out at buses that are out of service, or cut off from all external grids and slacks"
        )
        reading.draft.left_out(reading.file, what, reading.buses_of(frame.bus[cut_off].unique()))
    lines = reading.net.dcline
    ends = matrices.node_of_bus[lines[["from_bus", "to_bus"]].to_numpy(int)]
    reading.note("an end is cut off, so nothing flows", "dcline", lines, ~matrices.is_supplied[ends].all(axis=1))


def _note_other_models(reading: Reading) -> None:
    """Name what is used, but not quite as pandapower's OPF uses it."""
    net = reading.net
    rated = [
        f"{table}.{'sn_mva' if table == 'impedance' else 'max_loading_percent'}"
        for table in ("line", "trafo", "trafo3w", "impedance")
        if np.isfinite(_ratings(net, table)).any()
    ]
    what = "ratings limit apparent power, where runopp limits the current; the two agree at 1 pu"
    reading.draft.left_out(reading.file, what, rated)
    leaks = {"line": "g_us_per_km", "trafo": "pfe_kw", "trafo3w": "pfe_kw", "impedance": "gf_pu gt_pu"}
    leaking = [
        f"{table}.{name}"
        for table, names in leaks.items()
        for name in names.split()
        if numbers(net[table], name, 0).any()
    ]
    what = 'these losses become shunts, and so count under network="dc", though not in rundcopp'
    reading.draft.left_out(reading.file, what, leaking)
    for forwards, backwards in (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu")):
        differs = numbers(net.impedance, forwards, 0) != numbers(net.impedance, backwards, 0)
        reading.note(f"{forwards} stands in for {backwards}", "impedance", net.impedance, differs)
    has_impedance = (net.switch.et == "b") & flags(net.switch, "closed") & (numbers(net.switch, "z_ohm", 0) > 0)
    what = "z_ohm has r = 2x, as in runopp; rundcopp takes r = x/2"
    reading.note(what, "switch", net.switch, has_impedance.to_numpy(bool))
    for table in ("asymmetric_load", "asymmetric_sgen"):
        reading.note(
            "the sum of the phases counts, as in pandapower's power flow but not in its OPF", table, net[table]
        )

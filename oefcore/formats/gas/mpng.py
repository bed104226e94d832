"""MPNG's gas and link files. Their flows are per day; ours become MMSCF per hour."""

from typing import Any

import numpy as np

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.matlab.statements import Script
from oefcore.tables.ids import id_text, positions

_HOURS = 24
_GAS_DRIVEN = 2
_BASES = {"version", "pbase", "fbase", "wbase"}  # of MPNG's own scaling: the file's values are not per unit
_WIDTHS = {"node.info": 11, "well": 7, "pipe": 9, "comp": 14}
_KNOWN = {*_BASES, *_WIDTHS, "node.dem", "node.demcost", "sto"}
_DAY = ("power.time", "power.demands.pd", "power.demands.qd", "power.energy")


def add_mpng_gas(script: Script, draft: Draft) -> None:
    file = script.file
    # The columns that are not read hold a starting point, sizes that K stands for, or costs that are named below.
    node = script.matrix("node.info", 10, unread=(1, 2, 5, 6, 7, 8))
    classes = script.matrix("node.dem", 1)
    well = script.matrix("well", 7, unread=(1, 2))
    pipe = script.matrix("pipe", 9, unread=(2, 4, 5))
    comp = script.matrix("comp", 14, unread=(3, 4, 5))
    store = script.matrix("sto", 1)
    if len(classes) not in (0, len(node)):
        raise CaseError(Fault(file, f"has {len(classes)} rows for {len(node)} nodes", field="node.dem"))
    demand = classes.sum(axis=1) if len(classes) else node[:, 9]
    pipe_ids = np.arange(1, len(pipe) + 1)
    comp_ids = np.arange(1, len(comp) + 1)
    burns = comp[:, 2] == _GAS_DRIVEN
    highest = comp[:, 6]  # also under 1, where the station lets pressure down and burns nothing
    with np.errstate(all="ignore"):
        fuel = np.where(burns, comp[:, 10] * comp[:, 7] * (np.maximum(highest, 1.0) ** comp[:, 8] - 1), 0.0)
    draft.add(
        file,
        gas_nodes={"id": node[:, 0], "pressure_min": node[:, 4], "pressure_max": node[:, 3], "demand": demand / _HOURS},
        wells={
            "id": np.arange(1, len(well) + 1),
            "node": well[:, 0],
            "supply_min": well[:, 4] / _HOURS,
            "supply_max": well[:, 3] / _HOURS,
            "price": well[:, 6],
            "in_service": well[:, 5] > 0,
        },
        pipes={
            "id": pipe_ids,
            "from_node": pipe[:, 0],
            "to_node": pipe[:, 1],
            "weymouth": pipe[:, 3] / _HOURS,
            "flow_max": np.maximum(pipe[:, 6], -pipe[:, 7]) / _HOURS,
            "two_way": pipe[:, 7] < 0,
        },
        compressors={
            "id": comp_ids,
            "from_node": comp[:, 0],
            "to_node": comp[:, 1],
            "ratio_min": np.where(highest < 1, 0.0, 1.0),
            "ratio_max": highest,
            "fuel_fraction": fuel / (1 + fuel),
            "flow_max": comp[:, 12] / _HOURS,
        },
    )
    draft.parts.update(gas_unit="MMSCF", pressure_unit="psia")
    for what, ids in (
        (
            "the demand in node.info differs from the sum of node.dem, which is used, at nodes",
            [f"{n:g}" for n in node[~np.isclose(demand, node[:, 9], rtol=1e-3), 0]],
        ),
        ("transport costs are left out for pipes", pipe_ids[pipe[:, 8] != 0]),
        (
            "only the largest size of the flow is limited for pipes",
            pipe_ids[(pipe[:, 7] != 0) & (pipe[:, 7] != -pipe[:, 6])],
        ),
        ("operating costs are left out for compressors", comp_ids[comp[:, 13] != 0]),
        ("fuel is taken as at the largest ratio for compressors", comp_ids[burns]),
        (
            "the constant and quadratic fuel terms are left out for compressors",
            comp_ids[burns & comp[:, [9, 11]].any(axis=1)],
        ),
        ("the electric load is left out for compressors", comp_ids[~burns]),
        ("storage is left out at nodes", [f"{n:g}" for n in store[store[:, 1:].any(axis=1), 0]]),
        (
            "fields that are not modelled were left out",
            [n for n in script.fields if n not in _KNOWN and not n.endswith("names")] + script.strays,
        ),
    ):
        draft.left_out(file, what, ids)
    draft.left_out(file, "columns that are not known were left out", script.spare_columns(_WIDTHS))
    draft.left_out(
        file, "the prices of unserved gas and of passing pressure limits are left out: demands and limits are firm"
    )


def add_mpng_links(script: Script, draft: Draft) -> None:
    units = script.matrix("interc.term", 3)
    if "generators" in draft.parts:
        draft.add(script.file, gas_units={"generator": units[:, 0], "node": units[:, 1], "heat_rate": units[:, 2]})
    else:
        links = [
            f"generator {generator:g} at node {node:g}, {rate:g} per MWh" for generator, node, rate in units[:, :3]
        ]
        draft.left_out(script.file, "there is no grid, so the links are left out", links)
    given = [name for name, value in script.fields.items() if name not in ("version", "interc.term") and len(value)]
    day = [name for name in given if name in _DAY]
    if "energy_limits" in draft.include and "generators" in draft.parts:
        _add_day(script, draft)
    elif "energy_limits" in draft.include:
        draft.left_out(script.file, "there is no grid, so the day is left out", day)
    what = "one hour at the grid file's own demand is modelled, without the day and its energy limits"
    draft.left_out_unless_included("energy_limits", script.file, what, day)
    others = [name for name in given if name not in _DAY] + script.spare_columns({"interc.term": 3, "power.energy": 2})
    draft.left_out(script.file, "fields that are not modelled were left out", others + script.strays)


def _add_day(script: Script, draft: Draft) -> None:
    """The energy limits are for a day, so they come with its periods and demands."""
    generators, buses = draft.parts["generators"], draft.parts["buses"]
    if not (isinstance(generators, dict) and isinstance(buses, dict)) or "periods" in draft.parts:
        raise CaseError(Fault(script.file, "its day needs a grid of one period, from MATPOWER", field="power.energy"))
    hours = script.matrix("power.time", 0).ravel() if "power.time" in script.fields else np.array([_HOURS])
    periods: dict[str, Any] = {"id": np.arange(1, len(hours) + 1), "hours": hours}
    for name, column in (("power.demands.pd", "p_demand"), ("power.demands.qd", "q_demand")):
        demands = script.matrix(name, len(hours))
        if len(demands) and demands.shape != (len(buses["id"]), len(hours)):
            message = f"needs a row for each of {len(buses['id'])} buses, and a column for each of {len(hours)} periods"
            raise CaseError(Fault(script.file, message, field=name))
        for bus, own, row in zip(buses["id"], buses[column], demands, strict=False):
            if (row != own).any():
                periods[f"buses.{id_text(bus)}.{column}"] = row
    draft.add(script.file, periods=periods)

    limits = script.matrix("power.energy", 2)
    names = np.array([id_text(number) for number in limits[:, 0]], str)
    rows = positions(np.array([id_text(name) for name in generators["id"]]), names)
    if (rows < 0).any():
        raise CaseError(Fault(script.file, f"no generator has the id {names[rows < 0][0]}", field="power.energy"))
    generators["energy_max"] = np.full(len(generators["id"]), np.inf)
    np.minimum.at(generators["energy_max"], rows, limits[:, 1])
    draft.left_out(script.file, "gas is balanced in each period, where MPNG balances it over the day")

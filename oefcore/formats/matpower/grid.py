"""MATPOWER grids: .m and .mat files, and PYPOWER dicts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.matlab.matfile import is_mat_file, read_mat_fields
from oefcore.formats.matlab.statements import Script, read_script
from oefcore.formats.ratings import emergency_rating
from oefcore.formats.text import decode, read_bytes
from oefcore.graphs import components
from oefcore.tables.ids import positions

_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "genfuel"}
# Labels and stored results: they say nothing of the physics or the costs.
_DESCRIPTIVE = {
    "areas",
    "gentype",
    "order",
    "success",
    "et",
    "iterations",
    "f",
    "x",
    "bus_geo",
    "branch_length",
}
# With the columns of a solved case. Those that are neither read nor named hold set points, labels and results.
_WIDTHS = {"bus": 17, "gen": 25, "branch": 21, "dcline": 23}
_RAMPS = {"RAMP_AGC": 16, "RAMP_10": 17, "RAMP_30": 18, "RAMP_Q": 19}
_LARGEST_COST = 1e15
_PIECEWISE, _POLYNOMIAL = 1, 2
_ISOLATED, _REFERENCE = 4, 3


def read_power_file(path: Path, draft: Draft) -> None:
    data = read_bytes(path)
    if is_mat_file(data):
        add_grid(script_from_dict(read_mat_fields(data, path.name), path.name), draft)
    else:
        add_grid(read_script(decode(data, path.name).content, path.name), draft)


def script_from_dict(struct: Mapping[str, Any], file: str) -> Script:
    fields: dict[str, Any] = {}
    for name, value in struct.items():
        try:
            fields[str(name)] = np.array(value, float, ndmin=2)
            if fields[str(name)].ndim > 2:
                raise ValueError
        except (TypeError, ValueError):
            fields[str(name)] = _cells(value)
    return Script(file, fields)


def _cells(value: Any) -> list[list[Any]]:
    """A list of texts is a column, as in a MATLAB cell array."""
    if isinstance(value, list | tuple | np.ndarray):
        cells = np.ravel(np.array(value, object)).tolist() if isinstance(value, np.ndarray) else value
        if all(isinstance(cell, str) for cell in cells):
            return [[cell] for cell in cells]
    return [[value]]


def add_grid(script: Script, draft: Draft) -> None:
    file = script.file
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in script.fields]:
        raise CaseError(Fault(file, f"is not a MATPOWER case of version 2: it sets no mpc.{', mpc.'.join(missing)}"))
    if _is_version_1(script):
        raise CaseError(Fault(file, "version 1 has other columns; save the case again with MATPOWER", field="version"))
    bus = script.matrix("bus", 13, unread=(6, 7, 8, 9, 10))
    gen = script.matrix("gen", 10, unread=(1, 2, 5, 6))
    generators = {
        "id": np.arange(1, len(gen) + 1),
        **_columns(gen, bus=0, q_max=3, q_min=4, p_max=8, p_min=9),
        "in_service": gen[:, 7] > 0,
        "carrier": _fuels(script, len(gen), draft),
    }
    buses = {
        **_columns(bus, id=0, p_demand=2, q_demand=3, g_shunt=4, b_shunt=5, v_max=11, v_min=12),
        "reference": bus[:, 1] == _REFERENCE,
        "in_service": bus[:, 1] != _ISOLATED,
    }
    branches = _branches(script)
    draft.add(file, base_mva=script.number("baseMVA"), buses=buses, generators=generators, branches=branches)
    draft.add(file, cost_points=_add_costs(script, generators, draft), dc_lines=_dc_lines(script, draft))
    _add_commitment(script, generators, draft)
    _note_buses(file, buses, branches, draft)
    _note_generators(file, gen, draft)
    others = [
        name
        for name, value in script.fields.items()
        if name not in _READ | _DESCRIPTIVE and not name.endswith("_name") and len(value)
    ]
    draft.left_out(file, "fields that are not modelled were left out", others + script.strays)
    draft.left_out(file, "columns that are not known were left out", script.spare_columns(_WIDTHS))


def _is_version_1(script: Script) -> bool:
    """It matters only for a solved case, whose results stand where version 2 has limits."""
    version = script.fields.get("version", "2")
    is_first = version == "1" if isinstance(version, str) else np.array_equal(version, [[1]])
    return is_first and script.matrix("branch", 0).shape[1] > 13


def _fuels(script: Script, count: int, draft: Draft) -> list[str]:
    given = script.fields.get("genfuel", [])
    fuels = [given] if isinstance(given, str) else [cell for row in given for cell in row]
    if len(fuels) == count and all(isinstance(fuel, str) for fuel in fuels):
        return ["" if fuel == "unknown" else fuel for fuel in fuels]
    if fuels:
        draft.left_out(script.file, "genfuel is left out, as it does not hold one name for each generator")
    return [""] * count


def _note_buses(file: str, buses: dict[str, Any], branches: dict[str, Any], draft: Draft) -> None:
    cut_off = ~buses["in_service"] & ((buses["p_demand"] != 0) | (buses["q_demand"] != 0))
    draft.left_out(file, "the load of isolated buses (type 4) is left out", [f"{n:g}" for n in buses["id"][cut_off]])
    references = np.flatnonzero(buses["reference"])
    if len(references) > 1:
        start = positions(buses["id"], branches["from_bus"])
        end = positions(buses["id"], branches["to_bus"])
        live = branches["in_service"] & (start >= 0) & (end >= 0)
        island = components(len(buses["id"]), start[live], end[live])
        further = np.delete(references, np.unique(island[references], return_index=True)[1])
        what = "an island has one reference, so the angle (VA) is not held at buses"
        draft.left_out(file, what, [f"{n:g}" for n in buses["id"][further]])


def _note_generators(file: str, gen: Floats, draft: Draft) -> None:
    ids = np.arange(1, len(gen) + 1)
    whole = np.nan_to_num(_widened(gen, _WIDTHS["gen"]), posinf=0)
    curve = whole[:, 10:16]
    sloped = (curve[:, 0] != curve[:, 1]) & curve[:, 2:].any(axis=1)
    draft.left_out(file, "PQ capability curves are left out for generators", ids[sloped])
    loads = (gen[:, 9] < 0) & (gen[:, 8] == 0) & gen[:, 3:5].any(axis=1) & (gen[:, 7] > 0)
    draft.left_out(file, "the fixed power factor is left out for dispatchable loads", ids[loads])
    ramps = [name for name, place in _RAMPS.items() if whole[:, place].any()]
    draft.left_out(
        file, "ramp rates are left out, as in MATPOWER's OPF; over periods, set ramp_up and ramp_down", ramps
    )


def _widened(table: Floats, width: int) -> Floats:
    """With zeros for the optional columns that are absent."""
    return np.pad(table, ((0, 0), (0, max(width - table.shape[1], 0))))


def _columns(table: Floats, **places: int) -> dict[str, Any]:
    return {name: table[:, place] for name, place in places.items()}


def _branches(script: Script) -> dict[str, Any]:
    branch = script.matrix("branch", 11, unread=(6, 7))
    low, high = _widened(branch, 13)[:, 11:13].T
    unset = (low == 0) & (high == 0)
    has_no_upper_limit = unset | (high >= 360) | (branch.shape[1] < 13)
    return {
        "id": np.arange(1, len(branch) + 1),
        **_columns(branch, from_bus=0, to_bus=1, r=2, x=3, b=4, shift=9),
        "rating": np.where(branch[:, 5] == 0, np.inf, branch[:, 5]),
        "rating_emergency": emergency_rating(branch[:, 5], branch[:, 6], branch[:, 7]),
        "tap": np.where(branch[:, 8] == 0, 1.0, branch[:, 8]),
        "angle_min": np.where(unset | (low <= -360), -np.inf, low),
        "angle_max": np.where(has_no_upper_limit, np.inf, high),
        "in_service": branch[:, 10] > 0,
    }


def _add_costs(script: Script, generators: dict[str, Any], draft: Draft) -> list[dict[str, Any]]:
    """Put polynomial costs in `generators`, and return the points of piecewise ones."""
    table, count = script.matrix("gencost", 4, unread=(1, 2)), len(generators["id"])
    if not len(table):
        draft.left_out(script.file, "there is no cost table, so every generator costs nothing")
        draft.to_fill.append("generators.csv: the costs")
        return []
    if len(table) not in (count, 2 * count):
        raise CaseError(Fault(script.file, f"has {len(table)} rows for {count} generators", field="gencost"))
    polynomial, points = np.zeros((2 * count, 3)), []
    for row, (model, values) in enumerate(_cost_rows(table, script.file, "gencost", draft)):
        element = f"generator {row % count + 1}"
        if model == _PIECEWISE:
            points += [
                {"generator": row % count + 1, "reactive": row >= count, "output": output, "cost": cost}
                for output, cost in values.reshape(-1, 2).tolist()
            ]
        elif values[:-3].any():
            draft.faults.append(
                Fault(script.file, "a cost above the second degree is not modelled", element, "gencost")
            )
        elif len(values):
            polynomial[row, -len(values[-3:]) :] = values[-3:]
    generators.update(_columns(polynomial[:count], cost_quadratic=0, cost_linear=1))
    generators.update(_columns(polynomial[count:], q_cost_quadratic=0, q_cost_linear=1))
    generators["cost_fixed"] = polynomial[:count, 2] + polynomial[count:, 2]
    return points


def _add_commitment(script: Script, generators: dict[str, Any], draft: Draft) -> None:
    """Start-up and shut-down costs. They count only for committable units, which the user must ask for."""
    ids = generators["id"]
    costs = script.matrix("gencost", 0)[: len(ids)]
    if len(costs):
        for column, name, place in (("start_cost", "STARTUP", 1), ("stop_cost", "SHUTDOWN", 2)):
            given = np.where(np.isnan(costs[:, place]), 0.0, costs[:, place])
            is_valid = (given >= 0) & (given < _LARGEST_COST)
            generators[column] = np.where(is_valid, given, 0.0)
            draft.left_out(script.file, f"{name} is negative or infinite, and left out, for generators", ids[~is_valid])
    if "commitment" in draft.include:
        is_bounded = np.isfinite(generators["p_min"]) & np.isfinite(generators["p_max"])
        generators["committable"] = is_bounded & (generators["p_min"] >= 0) & (generators["p_max"] > 0)


def _cost_rows(table: Floats, file: str, name: str, draft: Draft) -> list[tuple[int, Floats]]:
    """Each row's model and the values that it counts. Spare columns are padding."""
    rows = []
    for number, row in enumerate(table, 1):
        used = row[3] * (2 if row[0] == _PIECEWISE else 1)
        if row[0] not in (_PIECEWISE, _POLYNOMIAL) or not 0 <= used <= len(row) - 4 or row[3] % 1:
            problem = f"model {row[0]:g} with {row[3]:g} terms does not fit the row"
        else:
            problem = "" if np.isfinite(row[4 : 4 + int(used)]).all() else "a cost is not finite"
        if problem:
            draft.faults.append(Fault(file, problem, f"row {number}", name))
        rows.append((_POLYNOMIAL, row[:0]) if problem else (int(row[0]), row[4 : 4 + int(used)]))
    return rows


def _dc_lines(script: Script, draft: Draft) -> dict[str, Any]:
    line, costs = script.matrix("dcline", 17, unread=(3, 4, 5, 6, 7, 8)), script.matrix("dclinecost", 4, unread=(1, 2))
    if len(costs) not in (0, len(line)):
        raise CaseError(Fault(script.file, f"has {len(costs)} rows for {len(line)} DC lines", field="dclinecost"))
    linear = np.zeros(len(line))
    for row, (model, values) in enumerate(_cost_rows(costs, script.file, "dclinecost", draft)):
        if model == _PIECEWISE or values[:-2].any() or values[-1:].any():
            message = "only a cost in proportion to the flow is modelled"
            draft.faults.append(Fault(script.file, message, f"DC line {row + 1}", "dclinecost"))
        elif len(values) > 1:
            linear[row] = values[-2]
    return {
        "id": np.arange(1, len(line) + 1),
        **_columns(line, from_bus=0, to_bus=1, p_min=9, p_max=10, q_from_min=11, q_from_max=12),
        **_columns(line, q_to_min=13, q_to_max=14, loss_fixed=15, loss_fraction=16),
        "cost_linear": linear,
        "in_service": line[:, 2] > 0,
    }

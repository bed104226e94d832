"""A pandapower net. Its own converter gives the admittances; what can be dispatched is read from its tables."""

import copy
from contextlib import suppress
from json import loads
from typing import Any

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.errors import require
from oefcore.formats.draft import Draft
from oefcore.formats.packages.foreign import foreign_errors
from oefcore.tables.ids import id_text

_SOURCES = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # the sign of what they feed in
_LEFT_OUT = ("svc", "tcsc", "ssc", "vsc", "line_dc", "b2b_vsc", "bi_vsc", "controller")


def add_pandapower(source: Any, file: str, draft: Draft) -> None:
    """`source` is a net, or the text of its JSON file."""
    package = require("pandapower", "pandapower")
    with foreign_errors(file, "pandapower"):
        net = package.from_json_string(source, convert=True) if isinstance(source, str) else copy.deepcopy(source)
        _Reader(net, file, draft).read()


def _column(frame: Any, name: str, default: Any) -> Any:
    values = np.full(len(frame), np.nan) if name not in frame else frame[name].to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def _ids(names: list[Any], fallback: list[str]) -> list[str]:
    """The users' names, if each element has one of its own."""
    texts = [id_text(name) for name in names]
    return texts if len(set(texts) - {"", "<NA>"}) == len(texts) else fallback


class _Reader:
    def __init__(self, net: Any, file: str, draft: Draft) -> None:
        self.net, self.file, self.draft = net, file, draft
        self.bus_ids = dict(zip(net.bus.index, _ids(list(net.bus.name), list(map(str, net.bus.index))), strict=True))

    def read(self) -> None:
        net, draft = self.net, self.draft
        for table in _LEFT_OUT:
            if table in net:
                draft.left_out(self.file, f"the table {table} is left out", list(net[table].index))
                net[table] = net[table].iloc[:0]
        varying = [name for name in net.load if name.startswith("const_") and _column(net.load, name, 0).any()]
        draft.left_out(self.file, "loads are taken as constant power, in spite of", varying)
        draft.left_out(self.file, "voltage control is left out for xward", list(net.xward.index))
        draft.add(self.file, base_mva=float(net.sn_mva), dc_lines=self._dc_lines())
        self._generators()
        self._network()

    def _buses_of(self, indices: Any) -> list[str]:
        return [self.bus_ids[index] for index in indices]

    def _dc_lines(self) -> dict[str, Any]:
        lines, self.net.dcline = self.net.dcline, self.net.dcline.iloc[:0]
        return {
            "id": _ids(list(lines.name), list(map(str, lines.index))),
            **{f"{end}_bus": self._buses_of(lines[f"{end}_bus"]) for end in ("from", "to")},
            **{
                f"q_{end}_{side}": _column(lines, f"{side}_q_{end}_mvar", 0)
                for end in ("from", "to")
                for side in ("min", "max")
            },
            "p_min": np.zeros(len(lines)),
            "p_max": _column(lines, "max_p_mw", _column(lines, "p_mw", 0)),
            "loss_fixed": _column(lines, "loss_mw", 0),
            "loss_fraction": _column(lines, "loss_percent", 0) / 100,
            "cost_linear": self._costs("dcline", lines.index, 1)["cost_linear"],
            "in_service": lines.in_service.to_numpy(bool),
        }

    def _costs(self, table: str, index: Any, sign: int) -> dict[str, Floats]:
        rows = self.net.poly_cost[self.net.poly_cost.et == table].set_index("element").reindex(index)
        return {
            "cost_fixed": _column(rows, "cp0_eur", 0) + _column(rows, "cq0_eur", 0),
            "cost_linear": sign * _column(rows, "cp1_eur_per_mw", 0),
            "cost_quadratic": _column(rows, "cp2_eur_per_mw2", 0),
            "q_cost_linear": sign * _column(rows, "cq1_eur_per_mvar", 0),
            "q_cost_quadratic": _column(rows, "cq2_eur_per_mvar2", 0),
        }

    def _generators(self) -> None:
        """What is not controllable stays in the net, and so becomes demand."""
        net, parts, keys, names = self.net, [], list[str](), list[Any]()
        for table, sign in _SOURCES.items():
            regulating = table in ("ext_grid", "gen")
            frame = net[table][regulating | (_column(net[table], "controllable", 0) > 0)]
            own = {"bus": self._buses_of(frame.bus), "in_service": frame.in_service.to_numpy(bool)}
            parts.append(own | _limits(frame, table, sign) | self._costs(table, frame.index, sign))
            keys, names = keys + [f"{table}_{index}" for index in frame.index], names + list(frame.name)
            if not regulating:
                net[table] = net[table].drop(frame.index)
        ids = dict(zip(keys, _ids(names, keys), strict=True))
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self.draft.add(self.file, generators={"id": list(ids.values()), **columns}, cost_points=self._cost_points(ids))
        if net.poly_cost.empty and net.pwl_cost.empty:
            self.draft.left_out(self.file, "there are no costs, so 1 per MWh stands in for every generator's")
            self.draft.parts["generators"]["cost_linear"] = 1.0
            self.draft.to_fill.append("generators.csv: the costs")

    def _cost_points(self, ids: dict[str, str]) -> list[dict[str, Any]]:
        """Each piece is a start, an end and a slope. The first, extended, costs nothing at no output."""
        points = []
        for row in self.net.pwl_cost.itertuples():
            if not (name := ids.get(f"{row.et}_{row.element}")):
                self.draft.left_out(self.file, f"the piecewise cost of {row.et} {row.element} is left out")
                continue
            start, end, slope = np.array(row.points, float).T
            costs = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
            own = {"generator": name, "reactive": row.power_type == "q"}
            points += [
                own | {"output": _SOURCES[row.et] * x, "cost": y} for x, y in zip([start[0], *end], costs, strict=True)
            ]
        return points

    def _network(self) -> None:
        net, convert = self.net, require("pandapower.converter.pypower", "pandapower").to_ppc
        convert(net, init="flat", mode="pf", check_connectivity=False, voltage_depend_loads=False)
        # That sets the options, but drops what is out of service and the columns that MATPOWER lacks.
        whole = require("pandapower.pd2ppc", "pandapower")._pd2ppc(net)[0]
        bus, branch, place = whole["bus"].real, whole["branch"].real, net._pd2ppc_lookups["bus"][net.bus.index]
        # Buses joined by closed switches are one to the converter, which also adds inner ones of its own.
        first, used = np.unique(place, return_index=True)[1], np.unique(branch[:, :2]).astype(int)
        inner, own = np.setdiff1d(used, place), np.isin(np.arange(len(place)), first)
        names, rows = np.full(len(bus), "", object), np.append(place, inner)
        ids = np.array([*self.bus_ids.values(), *(f"inner_{k}" for k in inner)], object)
        leads = np.append(own, np.ones(len(inner), bool))
        names[rows[leads]] = ids[leads]
        shunts = bus[:, 4] + 1j * bus[:, 5] + self._branch_shunts(branch, len(bus))
        values = {"p_demand": bus[:, 2], "q_demand": bus[:, 3], "g_shunt": shunts.real, "b_shunt": shunts.imag}
        buses = {"id": ids, **{name: column[rows] * leads for name, column in values.items()}}
        buses |= {"reference": (bus[rows, 1] == 3) & leads, "in_service": bus[rows, 1] != 4}
        x, y = self._coordinates()
        for name, column in (
            ("v_min", _column(net.bus, "min_vm_pu", 0.9)),
            ("v_max", _column(net.bus, "max_vm_pu", 1.1)),
            ("x", x),
            ("y", y),
        ):
            buses[name] = np.append(column, np.full(len(inner), np.nan))
        joined = [(names[place[k]], ids[k]) for k in np.flatnonzero(~own)]
        self.draft.add(self.file, buses=buses, branches=self._branches(branch, names, joined))

    def _coordinates(self) -> Floats:
        places = np.full((len(self.net.bus), 2), np.nan)
        for row, place in enumerate(self.net.bus.get("geo", ())):
            with suppress(TypeError, ValueError, KeyError):
                places[row] = (loads(place) if isinstance(place, str) else place)["coordinates"][:2]
        return places.T

    def _branch_shunts(self, branch: Floats, count: int) -> Array:
        """Conductance, and charging that differs between the ends, go to the buses."""
        at, shunts = require("pandapower.pypower.idx_brch", "pandapower"), np.zeros(count, complex)
        conductance, more = branch[:, at.BR_G], branch[:, at.BR_G_ASYM] + 1j * branch[:, at.BR_B_ASYM]
        for end, admittance in (
            (0, conductance / np.where(branch[:, 8], branch[:, 8], 1) ** 2),
            (1, conductance + more),
        ):
            np.add.at(shunts, branch[:, end].astype(int), admittance / 2 * branch[:, 10] * self.net.sn_mva)
        if branch[:, [at.BR_R_ASYM, at.BR_X_ASYM]].any():
            self.draft.left_out(self.file, "an impedance that differs by direction is taken at its from end's value")
        return shunts

    def _branches(self, branch: Floats, names: Array, joined: list[tuple[str, str]]) -> list[dict[str, Any]]:
        keys, given, rating = (
            [f"branch_{k}" for k in range(len(branch))],
            [None] * len(branch),
            np.full(len(branch), np.inf),
        )
        for table, (first, end) in self.net._pd2ppc_lookups["branch"].items():
            frame = self.net[table]
            if table == "trafo3w":
                keys[first:end] = [f"trafo3w_{index}_{side}" for side in ("hv", "mv", "lv") for index in frame.index]
            elif len(frame) == end - first:
                keys[first:end], given[first:end] = [f"{table}_{index}" for index in frame.index], frame.name
            rating[first:end] = self._ratings(table, frame)
        ids = _ids([name if id_text(name) else key for name, key in zip(given, keys, strict=True)], keys)
        rows = [
            {
                "id": name,
                "from_bus": names[int(row[0])],
                "to_bus": names[int(row[1])],
                "r": row[2],
                "x": row[3],
                "b": row[4],
            }
            | {"rating": limit, "tap": row[8] or 1.0, "shift": row[9], "in_service": row[10] > 0 and row[0] != row[1]}
            for name, row, limit in zip(ids, branch, rating, strict=True)
        ]
        return rows + [
            {"id": f"switch_to_{end}", "from_bus": start, "to_bus": end, "r": 0, "x": 0} for start, end in joined
        ]

    def _ratings(self, table: str, frame: Any) -> Any:
        """As in pandapower, there is none without `max_loading_percent`. A current counts at the nominal voltage."""
        share = (
            _column(frame, "max_loading_percent", np.inf)
            / 100
            * _column(frame, "df", 1)
            * _column(frame, "parallel", 1)
        )
        if table == "line":
            sizes = np.sqrt(3) * self.net.bus.vn_kv.loc[frame.from_bus].to_numpy() * frame.max_i_ka.to_numpy() * share
        elif table in ("trafo", "trafo3w"):
            columns = ["sn_mva"] if table == "trafo" else ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]
            sizes = (frame[columns].to_numpy().T * share).ravel()
        else:
            return np.inf
        return np.where(sizes > 0, sizes, np.inf)


def _limits(frame: Any, table: str, sign: int) -> dict[str, Floats]:
    """Without a limit an external grid is free, as is a regulating unit's q. All else stays at its set point."""
    limits, scaling = {}, _column(frame, "scaling", 1)
    for power, unit in (("p", "mw"), ("q", "mvar")):
        point = _column(frame, f"{power}_{unit}", 0) * scaling
        free = table == "ext_grid" or (table == "gen" and (power == "q" or _column(frame, "slack", 0) > 0))
        held = (table, power) == ("gen", "p") and _column(frame, "controllable", 1) == 0
        ends = [
            np.where(held, point, _column(frame, f"{side}_{power}_{unit}", np.where(free, way * np.inf, point)))
            for side, way in (("min", -1), ("max", 1))
        ]
        limits[f"{power}_min"], limits[f"{power}_max"] = (sign * end for end in ends[::sign])
    return limits

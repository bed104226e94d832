"""A PyPSA network at fixed capacities, with its snapshots as periods."""

from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Floats
from oefcore.errors import CaseError, Fault, require
from oefcore.formats.draft import Draft
from oefcore.formats.packages.foreign import foreign_errors

_BASE_MVA = 100.0  # PyPSA's per unit is on 1 MVA
_LEAST_RATING = 1e-6  # a branch without capacity still ties its ends' angles
# By component: attributes that are left out, each with the value at which that changes nothing.
_NOT_MODELLED: dict[str, dict[str, float]] = {
    "generators": {"committable": 0, "e_sum_min": -np.inf, "e_sum_max": np.inf},
    "links": {
        "committable": 0,
        "ramp_limit_up": np.nan,
        "ramp_limit_down": np.nan,
        "marginal_cost_quadratic": 0,
        "delay": 0,
    },
    "storage_units": {
        **dict.fromkeys(("marginal_cost_quadratic", "marginal_cost_storage", "spill_cost"), 0),
        **dict.fromkeys(("p_set", "state_of_charge_set", "p_dispatch_set", "p_store_set"), np.nan),
    },
    "stores": {
        **dict.fromkeys(("e_min_pu", "marginal_cost", "marginal_cost_quadratic", "marginal_cost_storage"), 0),
        **dict.fromkeys(("p_set", "e_set"), np.nan),
    },
}


def is_pypsa_folder(folder: Path) -> bool:
    return (
        not (folder / "case.toml").exists() and (folder / "network.csv").is_file() and (folder / "buses.csv").is_file()
    )


def add_pypsa(source: Any, file: str, draft: Draft) -> None:
    """`source` is a network, or the path of its folder or netCDF file."""
    package = require("pypsa", "pypsa")
    with foreign_errors(file, "PyPSA"):
        if isinstance(source, Path):
            network = package.Network()
            (network.import_from_csv_folder if source.is_dir() else network.import_from_netcdf)(source)
        else:
            network = source
        _Reader(network, file, draft).read()


class _Reader:
    def __init__(self, network: Any, file: str, draft: Draft) -> None:
        self.network, self.file, self.draft = network, file, draft
        if len(network.investment_periods) or getattr(network, "has_scenarios", False):
            raise CaseError(Fault(file, "investment periods and stochastic scenarios are not modelled"))
        self.hours = network.snapshot_weightings.objective.to_numpy(float)
        self.periods: dict[str, Any] = {"id": list(network.snapshots), "hours": self.hours}

    def read(self) -> None:
        network, draft = self.network, self.draft
        network.calculate_dependent_values()
        if (len(network.storage_units) or len(network.stores)) and not np.allclose(
            self.hours, network.snapshot_weightings.stores
        ):
            raise CaseError(
                Fault(self.file, "must be the same for stores as for the objective", field="snapshot_weightings")
            )
        self._name_what_is_left_out()
        draft.add(self.file, base_mva=_BASE_MVA)
        self._table("buses", self._buses())
        self._table("generators", self._generators())
        self._table("branches", self._branches("lines"), self._branches("transformers"))
        self._table("dc_lines", self._links())
        self._table("batteries", self._storage_units(), self._stores())
        if len(self.hours) > 1 or self.hours[0] != 1:
            draft.add(self.file, periods=self.periods)

    def _name_what_is_left_out(self) -> None:
        for table in ("global_constraints", "processes"):
            self.draft.left_out(
                self.file, f"{table} are left out", list(getattr(getattr(self.network, table, None), "index", []))
            )
        for table, attributes in _NOT_MODELLED.items():
            static = getattr(self.network, table)
            for name in filter(static.columns.__contains__, attributes):
                given = ~np.isclose(self._values(table, name), attributes[name], equal_nan=True).all(axis=0)
                self.draft.left_out(self.file, f"{name} is left out for {table}", list(static.index[given]))

    def _values(self, table: str, name: str) -> Floats:
        """By snapshot and element."""
        static, dynamic = getattr(self.network, table), getattr(self.network, f"{table}_t")
        values = np.tile(static[name].to_numpy(float), (len(self.hours), 1))
        if name in dynamic and len(varying := dynamic[name].columns.intersection(static.index)):
            values[:, static.index.get_indexer(varying)] = dynamic[name][varying].to_numpy(float)
        return values

    def _capacity(self, table: str, name: str) -> Floats:
        static = getattr(self.network, table)
        free = static[f"{name}_extendable"].to_numpy(bool)
        self.draft.left_out(
            self.file, f"capacity is fixed, at {name}_opt if there is one, for {table}", list(static.index[free])
        )
        return np.where(free & (static[f"{name}_opt"] > 0), static[f"{name}_opt"], static[name])

    def _named(self, table: str, **buses: str) -> dict[str, Any]:
        static = getattr(self.network, table)
        columns = {
            "id": static.index,
            "in_service": static.active,
            **{own: static[name] for own, name in buses.items()},
        }
        return {name: values.to_numpy() for name, values in columns.items()} | {"source": table}

    def _table(self, table: str, *parts: dict[str, Any]) -> None:
        """A column that varies over the snapshots goes to the periods, for the elements where it does."""
        sources, names = [part.pop("source", "") for part in parts], [name for part in parts for name in part["id"]]
        if len(set(names)) < len(names):  # a line and a transformer may share one
            for part, source in zip(parts[1:], sources[1:], strict=True):
                part["id"] = np.array([f"{source[:-1]} {name}" for name in part["id"]], object)
        columns = {}
        for name in parts[0]:
            rows = [np.broadcast_to(part[name], (len(self.hours), len(part["id"]))) for part in parts]
            columns[name] = (values := np.concatenate(rows, axis=1))[0]
            if values.dtype.kind == "f":
                for k in np.flatnonzero(~np.isclose(values, values[0], 0, 0, equal_nan=True).all(axis=0)):
                    self.periods[f"{table}.{columns['id'][k]}.{name}"] = np.clip(values[:, k], -1e14, 1e14)
        self.draft.add(self.file, **{table: columns})

    def _at_buses(self, table: str, values: Floats) -> Floats:
        static, total = getattr(self.network, table), np.zeros((len(self.network.buses), len(self.hours)))
        if ((places := self.network.buses.index.get_indexer(static.bus)) < 0).any():
            raise CaseError(
                [Fault(self.file, "no such bus", f"{table} {name}", "bus") for name in static.index[places < 0]]
            )
        np.add.at(total, places, (values * static.active.to_numpy(bool)).T)
        return total.T

    def _buses(self) -> dict[str, Any]:
        buses, sign = self.network.buses, -self.network.loads.sign.to_numpy(float)
        placed = np.where(buses.x.any() or buses.y.any(), 1.0, np.nan)
        return {
            "id": buses.index.to_numpy(),
            "reference": (buses.control == "Slack").to_numpy(),
            **{
                f"{power}_demand": self._at_buses("loads", sign * self._values("loads", f"{power}_set"))
                for power in "pq"
            },
            **{
                f"{part}_shunt": self._at_buses("shunt_impedances", self._values("shunt_impedances", f"{part}_pu"))
                for part in "gb"
            },
            **{f"v_{end}": buses[f"v_mag_pu_{end}"].to_numpy(float) for end in ("min", "max")},
            **{axis: buses[axis].to_numpy(float) * placed for axis in "xy"},
        }

    def _range(self, table: str, size: Floats) -> tuple[Floats, Floats]:
        """A set point fixes the output. Without commitment, a committable unit may run at any level."""
        low, high, fixed = (self._values(table, name) for name in ("p_min_pu", "p_max_pu", "p_set"))
        low = np.where(getattr(self.network, table).committable, np.minimum(low, 0.0), low)
        low, high = (np.where(np.isnan(fixed), np.where(share == 0, 0.0, share * size), fixed) for share in (low, high))
        return low, high

    def _generators(self) -> dict[str, Any]:
        sign, size = self.network.generators.sign.to_numpy(float), self._capacity("generators", "p_nom")
        p_min, p_max = np.sort(sign * np.array(self._range("generators", size)), axis=0)
        # PyPSA's ramps are per snapshot.
        up, down = (
            np.nan_to_num(
                self._values("generators", f"ramp_limit_{way}") * size * abs(sign) / self.hours[:, None],
                nan=np.inf,
                posinf=np.inf,
            )
            for way in ("up", "down")
        )
        return self._named("generators", bus="bus") | {
            "p_min": p_min,
            "p_max": p_max,
            "cost_linear": self._values("generators", "marginal_cost") / sign,
            "cost_quadratic": self._values("generators", "marginal_cost_quadratic") / sign**2,
            "ramp_up": np.where(sign > 0, up, down),
            "ramp_down": np.where(sign > 0, down, up),
            "p_initial": sign * np.asarray(self.network.generators.get("p_init", np.nan), float),
        }

    def _branches(self, table: str) -> dict[str, Any]:
        static = getattr(self.network, table)
        r, x, b, g = (static[f"{name}_pu"].to_numpy(float) for name in "rxbg")
        direct = (self.network.buses.carrier.reindex(static.bus0) == "DC").to_numpy()
        self.draft.left_out(self.file, f"shunt conductance is left out for {table}", list(static.index[g != 0]))
        tap, far = np.asarray(static.get("tap_ratio", 1.0), float), np.asarray(static.get("tap_side", 0)) == 1
        return self._named(table, from_bus="bus0", to_bus="bus1") | {
            "r": _BASE_MVA * r * np.where(far, tap**2, 1),
            "x": _BASE_MVA * np.where(direct, r, x) * np.where(far, tap**2, 1),
            "b": b / _BASE_MVA / np.where(far, tap**2, 1),
            "tap": np.where(far, 1 / tap, tap),
            "shift": self._values(table, "phase_shift") if table == "transformers" else 0.0,
            "rating": np.maximum(self._capacity(table, "s_nom") * self._values(table, "s_max_pu"), _LEAST_RATING),
        }

    def _links(self) -> dict[str, Any]:
        links, efficiency = self.network.links, self._values("links", "efficiency")
        p_min, p_max = self._range("links", self._capacity("links", "p_nom"))
        ports = links[[name for name in links if name.startswith("bus") and name[3:].isdigit() and int(name[3:]) > 1]]
        for wrong, message, field in (
            ((ports.fillna("") != "").any(axis=1).to_numpy(), "a link with more than two ends is not modelled", "bus2"),
            (
                ((efficiency > 1) | (efficiency <= 0)).any(axis=0),
                "only values above 0 and up to 1 are modelled",
                "efficiency",
            ),
        ):
            self.draft.faults += [
                Fault(self.file, message, f"link {name}", field) for name in links.index[wrong & links.active]
            ]
        gaining = links.index[((p_min < 0) & (efficiency < 1)).any(axis=0)]
        self.draft.left_out(
            self.file, "run backwards, these links lose power here, where in PyPSA they make it", list(gaining)
        )
        return self._named("links", from_bus="bus0", to_bus="bus1") | {
            "p_min": p_min,
            "p_max": p_max,
            "loss_fraction": np.where((efficiency > 0) & (efficiency < 1), 1 - efficiency, 0.0),
            "cost_linear": self._values("links", "marginal_cost"),
        }

    def _level(self, table: str, initial: str, cyclic: str) -> dict[str, Any]:
        static, loss = getattr(self.network, table), self._values(table, "standing_loss")
        start = static[initial].to_numpy(float) / (1 - loss[0]) ** self.hours[0]  # PyPSA's has borne its first loss
        return {"standing_loss": loss, "energy_initial": np.where(static[cyclic], np.nan, start)}

    def _storage_units(self) -> dict[str, Any]:
        table, size = "storage_units", self._capacity("storage_units", "p_nom")
        return self._named(table, bus="bus") | {
            "energy_max": size * self._values(table, "max_hours"),
            "charge_max": -size * self._values(table, "p_min_pu") * (self._values(table, "efficiency_store") > 0),
            "discharge_max": size * self._values(table, "p_max_pu"),
            "charge_efficiency": np.where(
                self._values(table, "efficiency_store") > 0, self._values(table, "efficiency_store"), 1.0
            ),
            "discharge_efficiency": self._values(table, "efficiency_dispatch"),
            "cost": self._values(table, "marginal_cost"),
            "inflow": self._values(table, "inflow"),
            **self._level(table, "state_of_charge_initial", "cyclic_state_of_charge"),
        }

    def _stores(self) -> dict[str, Any]:
        """A store has no limit on power, beyond filling up in one snapshot."""
        size, level = (
            self._capacity("stores", "e_nom") * self._values("stores", "e_max_pu"),
            self._level("stores", "e_initial", "e_cyclic"),
        )
        power = np.fmax(size.max(axis=0), level["energy_initial"]) / self.hours.min()
        return (
            self._named("stores", bus="bus")
            | level
            | {
                "energy_max": size,
                **dict.fromkeys(("charge_max", "discharge_max"), power),
                **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 1.0),
                **dict.fromkeys(("cost", "inflow"), 0.0),
            }
        )

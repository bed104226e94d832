"""A validated, frozen system."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any
from warnings import warn

import numpy as np

from oefcore.arrays import Floats, largest
from oefcore.case.alignment import aligned, is_series
from oefcore.case.intake import drop_totals, take_in
from oefcore.case.parsing import id_text, parse_table, positions
from oefcore.case.schema import LAYOUTS, MAX_MAGNITUDE, PASCALS, SETTINGS
from oefcore.case.table import Table
from oefcore.case.topology import Topology, find_topology
from oefcore.case.validation import Inspection, parse_settings
from oefcore.errors import CaseError, CaseWarning, Fault


class Case:
    """A power system, gas networks and the units that couple them. Either side may be absent.

    Give each table as a dict of columns, a list of row dicts or a DataFrame, and the settings of case.toml, all by
    keyword. Bad input raises `CaseError` with every fault.
    """

    name: str
    warnings: tuple[str, ...]
    buses: Table
    generators: Table
    branches: Table
    cost_points: Table
    dc_lines: Table
    gas_nodes: Table
    pipes: Table
    compressors: Table
    valves: Table
    regulators: Table
    wells: Table
    gas_units: Table
    base_mva: float
    gas_unit: str
    pressure_unit: str
    price_floor: float
    price_cap: float
    unserved_power_price: float | None
    unserved_gas_price: float | None
    sound_speed: float | None
    kg_per_gas_unit: float | None
    _settings: dict[str, Any]
    _topology: Topology

    def __init__(self, name: str = "case", **parts: Any) -> None:
        _fill(self, name, parts, {}, [], [])
        for note in self.warnings:
            warn(note, CaseWarning, stacklevel=2)

    def replace(self, **parts: Any) -> Case:
        """A copy with whole tables, settings or the name replaced."""
        current = {"name": self.name, **self._settings, **{name: getattr(self, name) for name in LAYOUTS}}
        copy = Case(**{**current, **parts})
        copy.__dict__["warnings"] = self.warnings + copy.warnings
        return copy

    def changed(self, table: str, ids: Any = None, /, **values: Any) -> Case:
        """A copy with new values for the given ids, or for all rows: `case.changed("wells", 2, price=3.1)`."""
        if table not in LAYOUTS:
            raise CaseError(f"no table {table!r}; the tables are {', '.join(LAYOUTS)}")
        layout, columns = LAYOUTS[table], getattr(self, table).to_dict()
        faults = [Fault(table, "no such column", field=name) for name in values if name not in columns]
        rows: Any = np.arange(len(columns[layout.key]))
        if ids is not None:
            wanted = np.array([id_text(item) for item in ([ids] if np.isscalar(ids) else ids)])
            rows = positions(columns[layout.key], wanted)
            faults += [Fault(table, "no such id", f"{layout.element} {item}") for item in wanted[rows < 0]]
        if faults:
            raise CaseError(faults)
        keys = columns[layout.key]
        for name, given in values.items():
            same_frame = is_series(ids) and is_series(given) and ids.index.equals(given.index)
            places, value = (rows, given.tolist()) if same_frame else aligned(given, keys, rows, table, name)
            if np.shape(value) not in ((), (len(places),)):
                raise CaseError(Fault(table, f"{np.size(value)} values for {len(places)} rows", field=name))
            columns[name] = columns[name].astype(object)
            columns[name][places] = value
        return self.replace(**{table: columns})

    def scaled(self, power_load: float = 1.0, gas_load: float = 1.0) -> Case:
        """A copy with every active and reactive demand times `power_load`, and every gas demand times `gas_load`."""
        for name, factor in (("power_load", power_load), ("gas_load", gas_load)):
            if not isinstance(factor, int | float | np.number) or not 0 <= factor < MAX_MAGNITUDE:
                raise CaseError(f"{name} must be a finite number, 0 or more, not {factor!r}")
        buses, nodes = self.buses.to_dict(), self.gas_nodes.to_dict()
        buses["p_demand"] *= power_load
        buses["q_demand"] *= power_load
        nodes["demand"] *= gas_load
        copy = object.__new__(Case)
        copy.__dict__.update(self.__dict__, buses=Table(buses), gas_nodes=Table(nodes))
        return copy

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a case is frozen: change a copy with replace(), changed() or scaled()")

    def sizes(self) -> str:
        """How many rows each table has, in words."""
        return ", ".join(
            f"{len(getattr(self, name))} {name.replace('_', ' ')}" for name in LAYOUTS if len(getattr(self, name))
        )

    def __repr__(self) -> str:
        return f"<Case {self.name}: {self.sizes()}>"


def require_case(case: Any) -> Case:
    if not isinstance(case, Case):
        raise CaseError(f"expected a Case, as load_case returns, not a {type(case).__name__}")
    return case


def case_from_files(
    name: str, parts: Mapping[str, Any], files: Mapping[str, str], faults: Iterable[Fault], notes: Iterable[str]
) -> Case:
    """A case whose faults name the files in `files`, and join those that its reader found."""
    case = object.__new__(Case)
    _fill(case, name, parts, files, list(faults), list(notes))
    return case


def weymouth_constants(case: Case) -> Floats:
    """K of each pipe in the case's units: as given, or from its size."""
    pipes = case.pipes
    if not np.isnan(pipes.weymouth).any():
        return pipes.weymouth
    assert case.sound_speed and case.kg_per_gas_unit
    loss = np.nan_to_num(pipes.friction * pipes.length / pipes.diameter) + np.nan_to_num(pipes.drag)
    with np.errstate(divide="ignore"):
        kg_per_second_and_pascal = np.pi * pipes.diameter**2 / 4 / (case.sound_speed * np.sqrt(loss))
    sized = kg_per_second_and_pascal * 3600 / case.kg_per_gas_unit * PASCALS[case.pressure_unit.lower()]
    return np.where(np.isnan(pipes.weymouth), sized, pipes.weymouth)


def _fill(
    case: Case, name: str, parts: Mapping[str, Any], files: Mapping[str, str], faults: list[Fault], notes: list[str]
) -> None:
    files = {**{table: table for table in LAYOUTS}, "settings": "settings", **files}
    unreadable = {fault.file for fault in faults}
    settings = parse_settings(
        {key: value for key, value in parts.items() if key not in LAYOUTS}, files["settings"], faults
    )
    taken = {
        table: take_in(parts.get(table), layout, files[table], faults)
        for table, layout in LAYOUTS.items()
        if table in parts or files[table] not in unreadable
    }
    raw = {table: columns for table, columns in taken.items() if columns is not None}
    drop_totals(raw, files, notes)
    parsed = {table: parse_table(raw[table], LAYOUTS[table], files[table], faults, notes) for table in raw}
    tables = {table: value for table, value in parsed.items() if value is not None}
    references = Inspection(tables, files, faults).run(settings)
    cap = settings["price_cap"]
    if cap is None:
        cap = _default_cap(tables["wells"], settings) if "wells" in tables else np.inf
    if settings["price_floor"] > cap:
        faults.append(Fault(files["settings"], f"is above price_cap ({cap:g})", field="price_floor"))
    if not faults:
        topology = find_topology(tables, references)
        if not (topology.active["buses"].any() or topology.active["gas_nodes"].any()):
            faults.append(Fault(files["buses"], "the case has neither a bus nor a gas node in service"))
    if faults:
        raise CaseError(faults)
    case.__dict__.update(tables, **{key: settings[key] for key in SETTINGS})
    case.__dict__.update(name=str(name), warnings=tuple(notes), price_cap=cap, _settings=settings, _topology=topology)


def _default_cap(wells: Table, settings: Mapping[str, Any]) -> float:
    dearest = wells.price + wells.price_slope * np.where(np.isfinite(wells.supply_max), wells.supply_max, 0.0)
    return 10 * largest(np.append(dearest, settings["unserved_gas_price"] or 0.0), 1.0)

"""A validated, frozen system."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np

from oefcore.arrays import largest
from oefcore.case.intake import drop_totals, take_in
from oefcore.case.periods import PERIODS, Key, parse_periods, scale_demands, unroll
from oefcore.case.profiles import with_series, without_profiles
from oefcore.case.settings import SETTINGS, parse_settings
from oefcore.case.topology import connect
from oefcore.case.validation import Inspection
from oefcore.elements import LAYOUTS
from oefcore.elements.commitment.columns import idle_columns
from oefcore.elements.pipes import line_pack_constants
from oefcore.errors import CaseError, CaseWarning, Fault, listing
from oefcore.tables.alignment import aligned, is_series
from oefcore.tables.columns import MAX_MAGNITUDE, Layout
from oefcore.tables.html import page_html
from oefcore.tables.ids import id_text, positions
from oefcore.tables.parsing import is_column, parse_table
from oefcore.tables.system import References, System
from oefcore.tables.table import Table
from oefcore.tables.timeline import Timeline

TABLES = {**LAYOUTS, "periods": PERIODS}


class Case:
    """A power system, gas networks and the units that couple them. Either side may be absent.

    Give each table as a dict of columns, a list of row dicts or a DataFrame, and the settings of case.toml, all by
    keyword. Bad input raises `CaseError` with every fault.
    """

    name: str
    warnings: tuple[str, ...]
    periods: Table
    base_mva: float
    gas_unit: str
    pressure_unit: str
    price_floor: float
    price_cap: float
    unserved_power_price: float | None
    unserved_gas_price: float | None
    overload_price: float | None
    sound_speed: float | None
    kg_per_gas_unit: float | None
    emission_cap: float | None
    emission_price: float | None
    _settings: dict[str, Any]
    _references: References

    if TYPE_CHECKING:  # a Table for each kind of element

        def __getattr__(self, name: str) -> Table: ...

    def __init__(self, name: str = "case", **parts: Any) -> None:
        _fill(self, name, parts, {}, [], [])
        for note in self.warnings:
            warn(note, CaseWarning, stacklevel=2)

    def replace(self, **parts: Any) -> Case:
        """A copy with whole tables, settings or the name replaced."""
        current = {"name": self.name, **self._settings, **{name: getattr(self, name) for name in TABLES}}
        copy = Case(**{**current, **parts})
        copy.__dict__["warnings"] = self.warnings + copy.warnings
        return copy

    def _with_warnings(self, notes: Iterable[str]) -> Case:
        """For a copy that was just made, and that nobody else holds."""
        for note in notes:
            warn(note, CaseWarning, stacklevel=3)
            self.__dict__["warnings"] += (note,)
        return self

    def changed(self, table: str, ids: Any = None, /, **values: Any) -> Case:
        """A copy with new values for the given ids, or for all rows: `case.changed("wells", 2, price=3.1)`.

        A new value holds in every period, so it takes the place of that element's profile.

        Args:
            table: The table's name.
            ids: One id or several. None is all rows.
            **values: By column: one value, a list in the order of the ids, or a Series or dict by id.
        """
        layout, columns = layout_of(table), getattr(self, table).to_dict()
        faults = [Fault(table, "no such column", field=name) for name in values if name not in columns]
        rows: Any = np.arange(len(columns[layout.key]))
        if ids is not None:
            wanted = np.array([id_text(item) for item in ([ids] if np.isscalar(ids) else ids)])
            rows = positions(columns[layout.key], wanted)
            faults += [Fault(table, "no such id", f"{layout.element} {item}") for item in wanted[rows < 0]]
        if faults:
            raise CaseError(faults)
        keys = columns[layout.key]
        periods = self.periods
        for name, given in values.items():
            same_frame = is_series(ids) and is_series(given) and ids.index.equals(given.index)
            places, value = (rows, given.tolist()) if same_frame else aligned(given, keys, rows, table, name)
            if np.shape(value) not in ((), (len(places),)):
                raise CaseError(Fault(table, f"{np.size(value)} values for {len(places)} rows", field=name))
            columns[name] = columns[name].astype(object)
            columns[name][places] = value
            periods = without_profiles(periods, table, name, keys, places.tolist())
        if table == "periods":
            return self.replace(periods=Table(columns))
        copy = self.replace(**{table: columns, "periods": periods})
        lost = [name for name in self.periods if name not in periods.columns]
        if lost and ids is None:  # a change to a whole column may not have had them in mind
            return copy._with_warnings([f"periods: the new values take the place of the profile {listing(lost)}"])
        return copy

    def added(self, table: str, rows: Any = None, /, **values: Any) -> Case:
        """A copy with more rows: `case.added("batteries", id="north", bus=5, energy_max=100, charge_max=25)`.

        Args:
            table: The table's name.
            rows: A list of row dicts, a dict of columns or a DataFrame.
            **values: Columns of the new rows, each one value or a value for each.
        """
        layout, faults = layout_of(table), list[Fault]()
        raw = {**(take_in(rows, layout, table, faults) or {}), **values}
        if table != "periods":
            faults += [Fault(table, "no such column", field=name) for name in raw if not layout.column(name)]
        if faults or not (new := take_in(raw, layout, table, faults)):
            raise CaseError(faults or Fault(table, "no rows were given"))
        own, count = getattr(self, table), max((len(cells) for cells in new.values() if is_column(cells)), default=1)
        columns = {}
        for name in dict.fromkeys([*own, *new]):
            cells: Any = new.get(name, column.absent if (column := layout.column(name)) else None)
            old = own[name].tolist() if name in own.columns else [None] * len(own)
            columns[name] = [*old, *(cells if is_column(cells) else [cells] * count)]
        return self.replace(**{table: columns})

    def with_profile(self, table: str, column: str, values: Any, *, hours: Any = None) -> Case:
        """A copy in which one column varies by period, for many elements: `with_profile("buses", "p_demand", frame)`.

        Args:
            table: The elements' table.
            column: The column that varies.
            values: A DataFrame of periods by element ids, or a dict of lists by id. Its index must name the case's
                periods, or just count them; in a case without any, it makes them.
            hours: The periods' lengths, one value or one for each. New periods take them from their time stamps.
        """
        layout_of(table)
        periods, notes = with_series(self.periods, f"{table}.{{}}.{column}", values, hours)
        return self.replace(periods=periods)._with_warnings(notes)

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
        copy.__dict__["periods"] = scale_demands(self.periods, {"power_load": power_load, "gas_load": gas_load})
        copy.__dict__.pop("_system", None)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_system"}

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a case is frozen: change a copy with replace(), changed() or scaled()")

    def sizes(self) -> str:
        """How many rows each table has, in words."""
        counts = {name: count for name in TABLES if (count := len(getattr(self, name)))}
        return ", ".join(
            f"1 {TABLES[name].element}" if count == 1 else f"{count} {name.replace('_', ' ')}"
            for name, count in counts.items()
        )

    def _repr_html_(self) -> str:
        tables = {name: getattr(self, name) for name in TABLES}
        return page_html(f"Case {self.name}", list(stated_settings(self).items()), self.warnings, tables)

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


def layout_of(table: str) -> Layout:
    if table not in TABLES:
        raise CaseError(f"no table {table!r}; the tables are {', '.join(TABLES)}")
    return TABLES[table]


def with_warning(copy: Case, note: str) -> Case:
    """For a copy that was just made, and that nobody else holds."""
    return copy._with_warnings([note])


def system_of(case: Case) -> System:
    """The case as the models see it."""
    if "_system" not in require_case(case).__dict__:
        tables, references = {name: getattr(case, name) for name in LAYOUTS}, case._references
        if len(case.periods):
            tables, references = unroll(tables, references, case.periods, "periods", [])
        _connect(case, tables, references)
    return case.__dict__["_system"]


def stated_settings(case: Case) -> dict[str, Any]:
    """Without the defaults that follow from its tables."""
    return {name: value for name, value in case._settings.items() if value is not None}


def _connect(case: Case, tables: Mapping[str, Table], references: References) -> None:
    settings = {name: getattr(case, name) for name in SETTINGS}
    line_pack = np.tile(line_pack_constants(case.pipes, settings), max(len(case.periods), 1))
    tables = {**tables, "pipes": Table({**tables["pipes"].to_dict(), "line_pack": line_pack})}
    case.__dict__["_system"] = connect(case.name, tables, settings, references, Timeline.of(case.periods))


def _fill(
    case: Case, name: str, parts: Mapping[str, Any], files: Mapping[str, str], faults: list[Fault], notes: list[str]
) -> None:
    files = {**{table: table for table in TABLES}, "settings": "settings", **files}
    tables = _parse_tables(parts, files, faults, notes)
    periods = parse_periods(parts.get("periods"), files["periods"], faults, notes)
    given = {key: value for key, value in parts.items() if key not in TABLES}
    settings = parse_settings(given, files["settings"], faults)
    whole = inspection = Inspection(tables, settings, files, faults, {})
    for step in (inspection.resolve, inspection.check):
        for table in tables:
            step(table)
    if periods and not faults:
        whole = _inspect_periods(inspection, periods)
    cap = settings["price_cap"]
    if cap is None:
        cap = _default_cap(whole.tables, settings) if {"wells", "gas_stores"} <= set(tables) else np.inf
    if settings["price_floor"] > cap:
        faults.append(Fault(files["settings"], f"is above price_cap ({cap:g})", field="price_floor"))
    if faults:
        raise CaseError(faults)
    if not whole.tables["generators"].emission.any():
        idle = [setting for setting in ("emission_cap", "emission_price") if settings[setting] is not None]
        notes += [
            f"{files['settings']}: {setting} does nothing, since no generator has an emission" for setting in idle
        ]
    notes += [f"{files['generators']}: {note}" for note in idle_columns(tables["generators"])]
    case.__dict__.update(tables, periods=periods, **{**settings, "price_cap": cap})
    case.__dict__.update(name=str(name), warnings=tuple(notes), _settings=settings, _references=inspection.references)
    _connect(case, whole.tables, whole.references)
    if not any(system_of(case).active[table].any() for table in ("buses", "gas_nodes")):
        raise CaseError(Fault(files["buses"], "the case has neither a bus nor a gas node in service"))


def _parse_tables(
    parts: Mapping[str, Any], files: Mapping[str, str], faults: list[Fault], notes: list[str]
) -> dict[str, Table]:
    """All that can be parsed."""
    unreadable = {fault.file for fault in faults}
    taken = {
        table: take_in(parts.get(table), layout, files[table], faults)
        for table, layout in LAYOUTS.items()
        if table in parts or files[table] not in unreadable
    }
    raw = {table: columns for table, columns in taken.items() if columns is not None}
    drop_totals(raw, files, notes)
    parsed = {table: parse_table(raw[table], LAYOUTS[table], files[table], faults, notes) for table in raw}
    return {table: value for table, value in parsed.items() if value is not None}


def _inspect_periods(own: Inspection, periods: Table) -> Inspection:
    """The tables of all periods, checked again where a period changes them."""
    file = own.files["periods"]
    tables, references = unroll(own.tables, own.references, periods, file, own.faults)

    def locate(table: str, row: int, field: str, message: str) -> Fault:
        element, period = tables[table][LAYOUTS[table].key][row], periods.id[row // len(own.tables[table])]
        return Fault(file, message, f"period {period}", f"{table}.{element}.{field}")

    whole = Inspection(tables, own.settings, own.files, own.faults, references, locate)
    changed = {Key.of(name).table for name in periods.columns}
    for table, layout in LAYOUTS.items():
        if layout.unique and changed & {table, *(column.refers_to for column in layout.columns)}:
            whole.check(table)
    return whole


def _default_cap(tables: Mapping[str, Table], settings: Mapping[str, Any]) -> float:
    wells = tables["wells"]
    dearest = wells.price + wells.price_slope * np.where(np.isfinite(wells.supply_max), wells.supply_max, 0.0)
    prices = np.concatenate([dearest, tables["gas_stores"].level_value, [settings["unserved_gas_price"] or 0.0]])
    return 10 * largest(prices, 1.0)

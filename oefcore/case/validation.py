"""The rules that a case's values must keep. Every finding is gathered, so that one pass can fix them all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.arrays import Flags, Indices
from oefcore.case.costs import cost_segments
from oefcore.case.parsing import element_name, positions
from oefcore.case.schema import LAYOUTS, MAX_MAGNITUDE, PASCALS, SETTINGS
from oefcore.case.table import Table
from oefcore.errors import Fault

_POSITIVE = {
    "buses": ["v_max"],
    "branches": ["rating", "tap"],
    "gas_nodes": ["pressure_max"],
    "pipes": ["weymouth", "length", "diameter", "friction", "drag"],
    "compressors": ["ratio_max"],
    "regulators": ["ratio_max"],
    "gas_units": ["heat_rate"],
}
_NOT_NEGATIVE = {
    "buses": ["v_min"],
    "generators": ["cost_quadratic", "q_cost_quadratic"],
    "dc_lines": ["loss_fraction"],
    "gas_nodes": ["pressure_min"],
    "pipes": ["flow_max"],
    "compressors": ["ratio_min", "fuel_fraction", "flow_max"],
    "valves": ["flow_max"],
    "regulators": ["ratio_min", "flow_max"],
    "wells": ["price_slope"],
}
_HINTS = {"rating": " (leave it empty for no limit)", "tap": " (a line has 1)"}

References = dict[tuple[str, str], Indices]


def parse_settings(given: Mapping[str, Any], file: str, faults: list[Fault]) -> dict[str, Any]:
    settings = dict(SETTINGS)
    for name, value in given.items():
        problem = ""
        if name not in SETTINGS:
            problem = f"unknown setting; known are {', '.join(SETTINGS)}"
        elif value is None:
            continue
        elif isinstance(SETTINGS[name], str):
            problem = "" if isinstance(value, str) and value.isprintable() else "must be one line of text"
        elif (
            isinstance(value, bool)
            or not isinstance(value, int | float | np.integer | np.floating)
            or not -MAX_MAGNITUDE < value < MAX_MAGNITUDE
        ):
            problem = f"must be a finite number, not {value!r}"
        elif value <= 0 and not name.startswith("price_"):
            problem = f"must be positive, not {value:g}"
        if problem:
            faults.append(Fault(file, problem, field=name))
        else:
            settings[name] = value if isinstance(value, str) else float(value)
    return settings


class Inspection:
    """Checks the tables that could be parsed, and resolves their references to rows."""

    def __init__(self, tables: Mapping[str, Table], files: Mapping[str, str], faults: list[Fault]) -> None:
        self.tables, self.files, self.faults = tables, files, faults
        self.references: References = {}

    def run(self, settings: Mapping[str, Any]) -> References:
        for name in self.tables:
            self._keys(name)
            self._ranges(name)
        if "pipes" in self.tables:
            self._pipes(settings)
        if ("gas_units", "generator") in self.references:
            self._gas_units()
        if ("cost_points", "generator") in self.references:
            self._cost_points()
        return self.references

    def _flag(self, name: str, field: str, wrong: Flags, message: str) -> None:
        """`message` may name the row's own columns in braces."""
        table, layout = self.tables[name], LAYOUTS[name]
        for row in np.flatnonzero(wrong).tolist():
            text = message.format(**{column: table[column][row] for column in table})
            self.faults.append(Fault(self.files[name], text, element_name(layout, table[layout.key], row), field))

    def _keys(self, name: str) -> None:
        table, layout = self.tables[name], LAYOUTS[name]
        if layout.unique:
            repeated = positions(table[layout.key], table[layout.key]) != np.arange(len(table))
            self._flag(name, layout.key, repeated & (table[layout.key] != ""), "duplicate: appears more than once")
        ends = []
        for column in layout.columns:
            if column.refers_to in self.tables:
                rows = positions(self.tables[column.refers_to].id, table[column.name])
                self.references[name, column.name] = rows
                target = f"no {LAYOUTS[column.refers_to].element} has the id {{{column.name}}}"
                self._flag(name, column.name, (rows < 0) & (table[column.name] != ""), target)
                if column.name.startswith(("from_", "to_")):
                    ends.append((column.name, rows))
        if ends:
            (_, start), (field, end) = ends
            self._flag(name, field, (start == end) & (start >= 0) & table.in_service, f"both ends are {{{field}}}")

    def _ranges(self, name: str) -> None:
        table = self.tables[name]
        for field in _POSITIVE.get(name, []):
            self._flag(name, field, table[field] <= 0, f"must be positive, not {{{field}:g}}{_HINTS.get(field, '')}")
        for field in _NOT_NEGATIVE.get(name, []):
            self._flag(name, field, table[field] < 0, f"must not be negative, but is {{{field}:g}}")
        for field in table:
            if field.endswith("_min"):
                high = field[:-3] + "max"
                crossed = (table[field] > table[high]) & table.in_service
                self._flag(name, field, crossed, f"{{{field}:g}} is above {high} ({{{high}:g}})")
            elif field.endswith("_fraction"):
                self._flag(name, field, table[field] >= 1, f"must be below 1, not {{{field}:g}}")
        if name == "branches":
            self._flag(name, "angle_min", table.angle_min >= 360, "must be below 360 degrees")
            self._flag(name, "angle_max", table.angle_max <= -360, "must be above -360 degrees")
        if name == "regulators":
            self._flag(name, "ratio_max", table.ratio_max > 1, "a regulator cannot raise the pressure")

    def _pipes(self, settings: Mapping[str, Any]) -> None:
        pipes = self.tables["pipes"]
        sized = ~np.isnan(pipes.diameter) & ~(np.isnan(pipes.length * pipes.friction) & np.isnan(pipes.drag))
        lacking = np.isnan(pipes.weymouth)
        reported = {fault.element for fault in self.faults if fault.file == self.files["pipes"]}
        fresh = ~np.isin(np.char.add("pipe ", pipes.id.astype(str)), list(reported)) if reported else True
        message = "is missing: give it, or diameter with length and friction, or diameter with drag"
        self._flag("pipes", "weymouth", lacking & ~sized & fresh, message)
        if (lacking & sized).any():
            needs = {name: "is needed" for name in ("sound_speed", "kg_per_gas_unit") if settings[name] is None}
            if settings["pressure_unit"].lower() not in PASCALS:
                needs["pressure_unit"] = f"must be one of {', '.join(PASCALS)}"
            for name, need in needs.items():
                self.faults.append(Fault(self.files["settings"], f"{need} for pipes given by size", field=name))

    def _gas_units(self) -> None:
        p_min = np.append(self.tables["generators"].p_min, 0.0)[self.references["gas_units", "generator"]]
        negative = (p_min < 0) & np.isfinite(p_min)
        self._flag("gas_units", "generator", negative, "a gas-fired unit's p_min must not be negative")

    def _cost_points(self) -> None:
        points, generator = self.tables["cost_points"], self.references["cost_points", "generator"]
        if (generator < 0).any() or np.isnan(points.output + points.cost).any():
            return
        segments = cost_segments(points, generator)
        for field, wrong, message in (
            ("output", segments.lone, "a piecewise cost needs at least two points"),
            ("output", segments.repeated, "the output {output:g} appears twice, with different costs"),
            ("cost", segments.concave, "the piecewise cost is not convex at the output {output:g}"),
        ):
            self._flag("cost_points", field, wrong, message)

"""GasModels' matgas files, in SI or per unit, and the JSON files that link them to a grid."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.gas.draft import GasDraft
from oefcore.formats.gas.matgas_columns import KNOWN_SETTINGS, USUAL_COLUMNS, known_columns
from oefcore.formats.matlab.statements import Script
from oefcore.tables.ids import id_text

_NAMING = "%column_names%"
_AIR_KG_PER_MOL = 0.02896
_LINK_KEYS = ("delivery", "gen", "heat_rate_curve_coefficients", "status", "id", "index", "name")
_ONE_WAY, _BYPASS = 1, 2  # a compressor's directionality


class Link(NamedTuple):
    delivery: str
    generator: str
    coefficients: tuple[float, float, float]  # of P², P and 1, in joules per second with P in MW
    in_service: bool
    unread: tuple[str, ...]  # its other keys


class LinkFile(NamedTuple):
    file: str
    links: list[Link]
    unread: list[str]  # its other entries


NO_LINKS = LinkFile("", [], [])


def read_links(text: str, file: str) -> LinkFile:
    try:
        root = json.loads(text)
        links = []
        for entry in root["it"]["dep"]["delivery_gen"].values():
            quadratic, linear, constant = map(float, entry["heat_rate_curve_coefficients"])
            link = Link(
                delivery=id_text(entry["delivery"]["id"]),
                generator=id_text(entry["gen"]["id"]),
                coefficients=(quadratic, linear, constant),
                in_service=float(entry.get("status", 1)) != 0,
                unread=tuple(key for key in entry if key not in _LINK_KEYS),
            )
            links.append(link)
        unread = [key for key in root if key != "it"]
        unread += [f"it.{key}" for key in root["it"] if key != "dep"]
        unread += [f"it.dep.{key}" for key in root["it"]["dep"] if key != "delivery_gen"]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise CaseError(Fault(file, f"is not a link file with it.dep.delivery_gen: {reason}")) from error
    return LinkFile(file, links, unread)


class _Row:
    def __init__(self, file: str, table: str, cells: dict[str, Any]) -> None:
        self.file = file
        self.cells = cells
        self.id = id_text(cells.get("id"))
        self.element = f"{table} {self.id}"

    def __call__(self, name: str, default: float | None = None) -> float:
        value = self.cells.get(name, default)
        if isinstance(value, float) and math.isnan(value):
            value = default
        if value is None or isinstance(value, str) or math.isnan(value):
            raise CaseError(Fault(self.file, "a number is needed", self.element, name))
        return float(value)

    def name(self, column: str) -> str:
        return id_text(self.cells.get(column))


class MatgasReader:
    """Flows become kg/h and pressures Pa."""

    def __init__(self, script: Script, draft: Draft) -> None:
        self.script = script
        self.draft = draft
        self.gas = GasDraft(script.file)
        units = script.fields.get("units", "si")
        if not isinstance(units, str) or units.lower() != "si":
            raise CaseError(
                Fault(script.file, "only 'si' is read; convert the file with GasModels first", field="units")
            )
        flags = {bool(script.matrix(name, 1).any()) for name in ("is_per_unit", "per_unit") if name in script.fields}
        if len(flags) > 1:
            raise CaseError(Fault(script.file, "contradicts is_per_unit", field="per_unit"))
        self.per_unit = any(flags)
        self.pressure, self.length, flow = (
            script.number(f"base_{name}") if self.per_unit else 1.0 for name in ("pressure", "length", "flow")
        )
        self.flow = 3600 * flow

    def read(self, links: LinkFile) -> None:
        self._junctions()
        self._pipes()
        self._valves()
        self._stations()
        self._receipts()
        self._withdrawals(links.links, links.file)
        self._note_unread(links)
        self.gas.hand_to(
            self.draft, gas_unit="kg", pressure_unit="Pa", kg_per_gas_unit=1.0, sound_speed=self._sound_speed()
        )

    def _note_unread(self, links: LinkFile) -> None:
        script = self.script
        known = {*USUAL_COLUMNS, *(f"{table}_data" for table in USUAL_COLUMNS), *KNOWN_SETTINGS}
        if np.array_equal(script.fields.get("economic_weighting", ()), [[1]]):  # no weight on compressors' power
            known.add("economic_weighting")
        others = [name for name, value in script.fields.items() if name not in known and len(value)]
        self.draft.left_out(script.file, "fields that are not modelled were left out", others + script.strays)
        keys = sorted({f"delivery_gen.{key}" for link in links.links for key in link.unread})
        self.draft.left_out(links.file, "entries that are not modelled were left out", links.unread + keys)

    def _sound_speed(self) -> float:
        """As stated, or else as GasModels works it out: for an ideal gas, with its defaults."""
        number = self.script.number
        if "sound_speed" in self.script.fields:
            return number("sound_speed")
        known = "gas_molar_mass" in self.script.fields
        molar_mass = number("gas_molar_mass") if known else number("gas_specific_gravity", 0.6) * _AIR_KG_PER_MOL
        return math.sqrt(number("R", 8.314) * number("temperature", 288.706) / molar_mass)

    def _cells(self, table: str, usual: list[str]) -> list[dict[str, Any]]:
        value, comment = self.script.fields.get(table, []), self.script.comments.get(table, "")
        if isinstance(value, str):
            raise CaseError(Fault(self.script.file, "must be a table", field=table))
        names = comment.removeprefix(_NAMING).split() if comment.startswith(_NAMING) else usual
        if len(value) and not names:
            raise CaseError(Fault(self.script.file, "needs a %column_names% line above it", field=table))
        rows = value.tolist() if isinstance(value, np.ndarray) else value
        width = max(map(len, rows), default=0)
        names = [*names, *(f"column {place + 1}" for place in range(len(names), width))]
        return [dict(zip(names, row, strict=False)) for row in rows]

    def _rows(self, table: str) -> Iterator[_Row]:
        rows = self._cells(table, USUAL_COLUMNS[table])
        extra = self._cells(f"{table}_data", [])
        known = known_columns(table)
        if extra and len(extra) != len(rows):
            raise CaseError(Fault(self.script.file, f"has {len(extra)} rows for {len(rows)}", field=f"{table}_data"))
        for k, cells in enumerate(rows):
            row = _Row(self.script.file, table, {**cells, **(extra[k] if extra else {})})
            for name, cell in row.cells.items():
                if name not in known and id_text(cell) not in ("", "0"):
                    self.gas.omit(f"{name} is left out for", row.element)
            yield row

    def _junctions(self) -> None:
        for row in self._rows("junction"):
            low, high = row("p_min"), row("p_max")
            if row("junction_type", 0) == 1:
                low = high = row("p_nominal")
                self.gas.omit("the pressure is fixed at its nominal value at slack junctions", row.id)
            if row("elevation", 0):
                self.gas.omit("elevation is left out at junctions", row.id)
            limits = {"pressure_min": low * self.pressure, "pressure_max": high * self.pressure}
            self.gas.add_node(id=row.id, in_service=row("status", 1) != 0, **limits)

    def _arc(self, row: _Row, symmetric: bool = True) -> tuple[dict[str, Any], bool]:
        """The columns that all arcs have, and whether gas may flow backwards."""
        ends = [row.name("fr_junction"), row.name("to_junction")]
        low, high, direction = row("flow_min", -np.inf), row("flow_max", np.inf), row("flow_direction", 0)
        if symmetric and (direction < 0 or (high <= 0 and low < 0)):
            ends, low, high, direction = ends[::-1], -high, -low, 1
            self.gas.omit("the ends are swapped, as gas may only flow backwards, for", row.element)
        elif direction < 0:
            self.gas.omit("the rule that gas only flows backwards is left out for", row.element)
        two_way = bool(row("is_bidirectional", 1)) and direction <= 0 and low < 0
        if low > 0:
            self.gas.omit("the minimum flow is left out for", row.element)
        if two_way and low != -high:
            high = max(high, -low)
            self.gas.omit("the larger flow limit is used both ways for", row.element)
        arc = {"id": row.id, "from_node": ends[0], "to_node": ends[1], "flow_max": high * self.flow}
        return {**arc, "in_service": row("status", 1) != 0}, two_way

    def _note_limit(self, row: _Row, end: str, stem: str) -> None:
        """GasModels' own model limits the pressure at junctions only."""
        if row("status", 1):
            node = self.gas.node(row.name(end), row.element)
            low, high = row(f"{stem}_min", 0) * self.pressure, row(f"{stem}_max", np.inf) * self.pressure
            if low > node["pressure_min"] or high < node["pressure_max"]:
                self.gas.omit("pressure limits tighter than the junctions' are left out for", row.element)

    def _pipes(self) -> None:
        for row in self._rows("pipe"):
            arc, two_way = self._arc(row)
            size = {
                "diameter": row("diameter"),
                "length": row("length") * self.length,
                "friction": row("friction_factor"),
            }
            self.gas.add("pipes", "pipe", **arc, **size, two_way=two_way)
            self._note_limit(row, "fr_junction", "p")
            self._note_limit(row, "to_junction", "p")
        for row in self._rows("resistor"):
            arc, two_way = self._arc(row)
            if row("drag"):
                self.gas.add("pipes", "resistor", **arc, drag=row("drag"), diameter=row("diameter"), two_way=two_way)
            else:
                self.gas.add("valves", "resistor", **arc, two_way=two_way)

    def _valves(self) -> None:
        for table in ("valve", "short_pipe", "loss_resistor"):
            for row in self._rows(table):
                arc, two_way = self._arc(row)
                self.gas.add("valves", table, **arc, two_way=two_way)
                if table == "valve" and arc["in_service"]:
                    self.gas.omit("switching is not modelled, so these valves are open", row.id)
                if row("p_loss", 0):
                    self.gas.omit("the fixed pressure loss is left out for loss resistors", row.id)

    def _stations(self) -> None:
        for row in self._rows("regulator"):
            arc, two_way = self._arc(row, symmetric=False)
            ratios = {"ratio_min": row("reduction_factor_min"), "ratio_max": row("reduction_factor_max")}
            self.gas.add("regulators", "regulator", **arc, **ratios, bypass=two_way)
        for row in self._rows("compressor"):
            arc, reverses = self._arc(row, symmetric=False)
            kind = row("directionality", 0) if reverses else _ONE_WAY
            ratios = {"ratio_min": row("c_ratio_min"), "ratio_max": row("c_ratio_max")}
            self.gas.add("compressors", "compressor", **arc, **ratios, two_way=kind == 0, bypass=kind == _BYPASS)
            self._note_limit(row, "fr_junction", "inlet_p")
            self._note_limit(row, "to_junction", "outlet_p")
            self.gas.omit(
                "power limits and operating costs are left out, and no fuel is burnt, for compressors", row.id
            )

    def _well(self, row: _Row, name: str, low: float, high: float, price: str) -> None:
        limits = {"supply_min": low * self.flow, "supply_max": high * self.flow, "in_service": row("status", 1) != 0}
        self.gas.add("wells", "well", id=name, node=row.name("junction_id"), price=row(price, 0), **limits)
        if price not in row.cells:
            self.draft.unpriced.append(name)
        elif self.per_unit:
            self.gas.omit("prices are read as money per kg although the file is per unit, for", row.element)

    def _receipts(self) -> None:
        for row in self._rows("receipt"):
            limits = ("injection_min", "injection_max") if row("is_dispatchable") else ("injection_nominal",) * 2
            self._well(row, row.id, row(limits[0]), row(limits[1]), "offer_price")

    def _withdrawals(self, links: list[Link], link_file: str) -> None:
        deliveries = {row.id: row for row in self._rows("delivery")}
        if unknown := [link.delivery for link in links if link.delivery not in deliveries]:
            raise CaseError(
                [Fault(link_file, f"{self.script.file} has no such delivery", f"delivery {name}") for name in unknown]
            )
        self.draft.left_out(
            link_file,
            "links out of service are left out, of generators",
            [k.generator for k in links if not k.in_service],
        )
        if "generators" not in self.draft.parts:
            self.draft.left_out(
                link_file, "there is no grid, so the links are left out, of generators", [k.generator for k in links]
            )
            links = []
        links = [link for link in links if link.in_service]
        for link in links:
            self._unit(link, deliveries[link.delivery], link_file)
        linked = {f"delivery {link.delivery}" for link in links}
        for row in (*self._rows("delivery"), *self._rows("transfer")):
            if row.element in linked or not row("status", 1):
                continue
            if row("is_dispatchable") and "bid_price" in row.cells:  # a buyer is a well with a negative supply
                low, high = row("withdrawal_min"), row("withdrawal_max")
                if high > 0:
                    self._well(row, row.element, -high, -max(low, 0.0), "bid_price")
                if low < 0:
                    self._well(row, f"{row.element} in", -min(high, 0.0), -low, "offer_price")
                continue
            self.gas.node(row.name("junction_id"), row.element)["demand"] += row("withdrawal_nominal") * self.flow
            if row("is_dispatchable"):
                self.gas.omit("for want of a bid price, the nominal withdrawal is fixed for", row.element)

    def _unit(self, link: Link, delivery: _Row, link_file: str) -> None:
        kg_per_hour = self.script.number("energy_factor") * self.script.number("standard_density") * self.flow
        quadratic, linear, constant = (kg_per_hour * value for value in link.coefficients)
        generators = self.draft.parts["generators"]
        p_max = float(generators["p_max"][generators["id"].astype(str) == link.generator].sum())
        node, heat_rate = delivery.name("junction_id"), linear + (quadratic * p_max if quadratic else 0.0)
        if heat_rate == 0:
            self.gas.omit("links that burn nothing are left out, of generators", link.generator)
        else:
            unit = {
                "generator": link.generator,
                "node": node,
                "heat_rate": heat_rate,
                "in_service": delivery("status", 1) != 0,
            }
            self.draft.parts.setdefault("gas_units", []).append(unit)
            self.draft.files["gas_units"] = link_file
        if quadratic:
            self.gas.omit("a curved heat rate is replaced by its average at full output for generators", link.generator)
        if constant:
            self.gas.node(node, delivery.element)["demand"] += constant
            self.gas.omit("the no-load burn is added to the node's demand for generators", link.generator)
        if delivery("withdrawal_max") * self.flow < heat_rate * p_max or delivery("withdrawal_min") > 0:
            self.gas.omit("the limits of the delivery are left out for generators", link.generator)

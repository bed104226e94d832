"""PSS/E RAW files of versions 32 to 35."""

import re
from collections import Counter
from collections.abc import Callable
from math import inf, radians, tan
from typing import Any

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.psse.fields import raw_fields
from oefcore.formats.psse.records import Lines, Record
from oefcore.formats.psse.transformers import read_transformer
from oefcore.formats.ratings import emergency_rating

_VERSIONS = range(32, 36)
_LOAD_BUS, _REFERENCE, _ISOLATED = 1, 3, 4
_FIRST_STAR_POINT = 1_000_001  # PSS/E's own bus numbers end below a million
_STAR_VOLTAGES = {"v_min": 0.5, "v_max": 1.5}
_WIDEST_FIRING_ANGLE = 45.0
_HEADER = re.compile(r"(\s*@!.*\n)*\s*[01]\s*[,\s]\s*[\d.]+\s*[,\s]\s*[23]\d\b")


def is_raw(text: str, file: str) -> bool:
    return file.lower().endswith(".raw") or bool(_HEADER.match(text[:1000]))


def generator_id(record: Record) -> str:
    return f"{record.whole('I')}_{record.text('ID', '1')}"


class RawReader:
    def __init__(self, text: str, file: str, draft: Draft) -> None:
        self.lines = Lines(text, file)
        self.file = file
        self.draft = draft
        head = self.lines.take("IC SBASE REV XFRRAT NXFRAT BASFRQ", "heading")
        if head.whole("IC", 0):
            raise head.fault("the file holds changes to another case, not a whole one", "IC")
        if (version := head.number("REV", 0)) not in _VERSIONS:
            raise head.fault(f"versions 32 to 35 are read, not {head.text('REV', 'an unstated one')[:20]}", "REV")
        self.version = int(version)
        self.base = head.positive("SBASE", 100)
        for name in ("XFRRAT", "NXFRAT"):
            if head.number(name, 0) > 0:
                self.lines.omit("ratings limit apparent power, though they are currents at 1 pu according to", name)
        self.fields = raw_fields(self.version)
        self.buses: dict[int, dict[str, Any]] = {}
        self.tables: dict[str, list[dict[str, Any]]] = {"generators": [], "branches": [], "dc_lines": []}
        self._kv: dict[int, float] = {}
        self._load_buses: set[int] = set()
        self._names: Counter[str] = Counter()
        self._star_points = 0

    def read(self) -> None:
        """The sections, in the order of the file."""
        lines = self.lines
        lines.skip(2)  # the title
        if self.version >= 34 and not (lines.peek() or [""])[0].strip("-").lstrip("0").isdigit():
            lines.pass_over_section()  # settings of PSS/E's own solvers
        self._section("bus", self._bus, needed=True)
        self._section("load", self._load, needed=True)
        self._section("fixed shunt", self._fixed_shunt, needed=True)
        self._section("generator", self._generator, needed=True)
        self._section("branch", self._branch, needed=True)
        if self.version >= 34:
            self._section("switching device", self._branch, needed=True)
        self._section("transformer", self._transformer, needed=True)
        self._section("area", self._area)
        lines.section(self.fields["DC line"], self._dc_line)
        lines.section("NAME", self._converter_line)
        lines.pass_over_section()  # impedance corrections, which are named with their transformers
        lines.section("NAME NCONV NDCBS NDCLN", self._multi_terminal_line)
        lines.pass_over_section()  # groups of line sections
        lines.pass_over_section()  # zones
        lines.leave_out_section("transfers between areas")
        lines.pass_over_section()  # owners
        lines.section("NAME", lambda record: lines.omit("FACTS devices are left out", record.text("NAME")))
        self._section("switched shunt", self._switched)
        lines.leave_out_section("GNE devices")
        lines.leave_out_section("induction machines")
        self._hand_over()

    def _section(self, kind: str, read: Callable[[Record], None], needed: bool = False) -> None:
        self.lines.section(self.fields[kind], read, kind, needed)

    def _hand_over(self) -> None:
        if not self.buses:
            raise CaseError(Fault(self.file, "has no buses"))
        self.draft.add(self.file, base_mva=self.base, buses=list(self.buses.values()), **self.tables)
        for number, bus in self.buses.items():
            if (bus["p_demand"] or bus["q_demand"]) and not bus["in_service"]:
                self.lines.omit("the load of isolated buses (type 4) is left out", number)
        self.lines.finish(self.draft)

    def _new_bus(self, number: int, **values: Any) -> None:
        self.buses[number] = {
            "id": number,
            **dict.fromkeys(("p_demand", "q_demand", "g_shunt", "b_shunt"), 0.0),
            **values,
        }

    def _bus(self, record: Record) -> None:
        number, kind = record.whole("I", within=range(1, _FIRST_STAR_POINT)), record.whole("IDE", 1, range(1, 5))
        if number in self.buses:
            raise record.fault(f"bus {number} appears more than once", "I")
        limits = {"v_min": record.number("NVLO", 0.9), "v_max": record.number("NVHI", 1.1)}
        self._new_bus(number, reference=kind == _REFERENCE, in_service=kind != _ISOLATED, **limits)
        self._kv[number] = record.number("BASKV", 0)
        if kind == _LOAD_BUS:
            self._load_buses.add(number)

    def _at(self, record: Record, field: str) -> int:
        """A minus sign only marks the metered end."""
        if (number := abs(record.whole(field))) not in self._kv:
            raise record.fault(f"no bus has the number {number}", field)
        return number

    def _add_shunt(self, bus: int, admittance: complex) -> None:
        self.buses[bus]["g_shunt"] += admittance.real
        self.buses[bus]["b_shunt"] += admittance.imag

    def _load(self, record: Record) -> None:
        bus = self._at(record, "I")
        power, current, admittance, generation = (
            complex(record.number(p, 0), record.number(q, 0))
            for p, q in (("PL", "QL"), ("IP", "IQ"), ("YP", "YQ"), ("DGENP", "DGENQ"))
        )
        if not record.number("DGENF", 0):
            generation = 0
        if record.whole("STATUS", 1, range(2)):
            # V is (1 + V²)/2 to within half a percent, between 0.9 and 1.1.
            power += current / 2 - generation
            self.buses[bus]["p_demand"] += power.real
            self.buses[bus]["q_demand"] += power.imag
            self._add_shunt(bus, admittance + current.conjugate() / 2)
            if current:
                self.lines.omit("constant-current load is taken as half constant power, half impedance, at", bus)

    def _fixed_shunt(self, record: Record) -> None:
        bus = self._at(record, "I")
        admittance = complex(record.number("GL", 0), record.number("BL", 0))
        if record.whole("STATUS", 1, range(2)):
            self._add_shunt(bus, admittance)

    def _switched(self, record: Record) -> None:
        bus = self._at(record, "I")
        susceptance = record.number("BINIT", 0)
        is_locked = record.whole("MODSW", 1) == 0
        if record.whole("STAT", 1, range(2)):
            self._add_shunt(bus, 1j * susceptance)
            if not is_locked:
                self.lines.omit("switched shunts are held at their initial setting, at buses", bus)

    def _area(self, record: Record) -> None:
        number = record.text("I")
        if record.number("PDES", 0):
            self.lines.omit("the scheduled interchange (PDES) is left out for areas", number)

    def _generator(self, record: Record) -> None:
        name = generator_id(record)
        bus = self._at(record, "I")
        in_service = record.whole("STAT", 1, range(2)) == 1
        if in_service and bus in self._load_buses:
            # It takes no part in PSS/E's power flow. A plant that is netted with the load is stored so.
            self.lines.omit("machines at load buses (type 1) are out of service", name)
            in_service = False
        limits = {"p_max": ("PT", 9999), "p_min": ("PB", -9999), "q_max": ("QT", 9999), "q_min": ("QB", -9999)}
        row = {"id": name, "bus": bus, "in_service": in_service}
        self.tables["generators"].append(row | {column: record.number(*field) for column, field in limits.items()})
        if record.whole("WMOD", 0) > 1:
            self.lines.omit("the power factor rule is left out for generators", name)

    def _add_branch(self, name: str, ends: tuple[int, int], z: complex, rated: Record, on: bool, **more: float) -> None:
        """`rated` is the record that holds its ratings."""
        self._names[name] += 1
        ratings = [rated.number(f"RATE{k}", 0) for k in (1, 2, 3)]
        row = {
            "id": name if self._names[name] == 1 else f"{name}_{self._names[name]}",
            "from_bus": ends[0],
            "to_bus": ends[1],
            "r": z.real,
            "x": z.imag,
            "rating": ratings[0] or inf,
            "rating_emergency": float(emergency_rating(*ratings)),
            "in_service": on,
        }
        self.tables["branches"].append(row | more)

    def _branch(self, record: Record) -> None:
        ends = self._at(record, "I"), self._at(record, "J")
        on = record.whole("ST", 1, range(3)) > 0
        name = f"{ends[0]}_{ends[1]}_{record.text('CKT', '1')}"
        z = complex(record.number("R", 0), record.number("X"))
        self._add_branch(name, ends, z, record, on, b=record.number("B", 0))
        for bus, end in zip(ends, "IJ", strict=True):
            admittance = complex(record.number(f"G{end}", 0), record.number(f"B{end}", 0))
            if on:
                self._add_shunt(bus, self.base * admittance)

    def _transformer(self, record: Record) -> None:
        windings, impedances, magnetising = read_transformer(
            record, self.lines, self.fields, self.base, lambda own, end: self._kv[self._at(own, end)]
        )
        name = "_".join([*(str(winding.bus) for winding in windings), record.text("CKT", "1")])
        first = windings[0]
        if first.in_service:
            self._add_shunt(first.bus, self.base * magnetising)
        if any(winding.corrected for winding in windings):
            self.lines.omit("impedance correction is left out for transformers", name)
        if any(winding.controlled and winding.in_service for winding in windings):
            self.lines.omit("control (COD) is left out, so ratio and shift stay fixed, for transformers", name)
        if len(windings) == 2:
            far = windings[1].ratio  # moved across the impedance, since a branch has its ratio at one end
            ratio = {"tap": first.ratio / far, "shift": first.shift}
            ends = first.bus, windings[1].bus
            self._add_branch(name, ends, impedances[0] * far * far, first.record, first.in_service, **ratio)
            return
        star = _FIRST_STAR_POINT + self._star_points
        self._star_points += 1
        is_live = any(winding.in_service for winding in windings)
        self._new_bus(star, reference=False, in_service=is_live, **_STAR_VOLTAGES)
        for k, (winding, z) in enumerate(zip(windings, impedances, strict=True), 1):
            ratio = {"tap": winding.ratio, "shift": winding.shift}
            self._add_branch(f"{name}_w{k}", (winding.bus, star), z, winding.record, winding.in_service, **ratio)

    def _dc_line(self, record: Record) -> None:
        """It may carry up to its schedule, and loses the share that its resistance takes there."""
        rectifier, inverter = (self.lines.take(self.fields["converter"]) for _ in range(2))
        mode, setting, kv = record.whole("MDC", 0, range(3)), record.number("SETVL"), record.number("VSCHD", 0)
        power = abs(setting) * (kv / 1000 if mode == 2 else 1)
        loss = record.number("RDC", 0) * power / kv**2 if kv > 1e-9 else 0.0
        is_stated_at_inverter = mode == 2 or setting < 0
        sent = power * (1 + loss) if is_stated_at_inverter else power
        row = {
            "id": record.text("NAME"),
            "p_min": 0,
            "p_max": sent,
            "loss_fraction": loss / (1 + loss),
            "in_service": mode > 0,
        }
        for end, converter in (("from", rectifier), ("to", inverter)):
            row[f"{end}_bus"] = self._at(converter, "IP")
            row[f"q_{end}_min"] = -sent * tan(radians(min(abs(converter.number("ANMX", 0)), _WIDEST_FIRING_ANGLE)))
        self.tables["dc_lines"].append(row)
        if mode > 0:
            what = "the schedule is an upper limit, and the converters' details are left out, for DC lines"
            self.lines.omit(what, row["id"])

    def _converter_line(self, record: Record) -> None:
        self.lines.omit("VSC DC lines are left out", record.text("NAME"))
        for _ in range(2):
            self.lines.take("")

    def _multi_terminal_line(self, record: Record) -> None:
        self.lines.omit("multi-terminal DC lines are left out", record.text("NAME"))
        for _ in range(sum(record.whole(name, within=range(1000)) for name in ("NCONV", "NDCBS", "NDCLN"))):
            self.lines.take("")

"""PSS/E RAW files of versions 32 to 35."""

import re
from collections import Counter, defaultdict
from math import inf, radians, tan
from typing import Any

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.psse.records import Lines, Record
from oefcore.formats.psse.transformers import FIELDS, read_transformer

_VERSIONS = range(32, 36)
_REFERENCE, _ISOLATED = 3, 4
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
        self.lines, self.file, self.draft = Lines(text, file), file, draft
        head = self.lines.take("IC SBASE REV")
        if head.whole("IC", 0):
            raise head.fault("the file holds changes to another case, not a whole one", "IC")
        if (version := head.number("REV", 0)) not in _VERSIONS:
            raise head.fault(f"versions 32 to 35 are read, not {head.text('REV', 'an unstated one')[:20]}", "REV")
        self.version, self.base = int(version), head.positive("SBASE", 100)
        self.buses: dict[int, dict[str, Any]] = {}
        self.tables: dict[str, list[dict[str, Any]]] = {"generators": [], "branches": [], "dc_lines": []}
        self._kv: dict[int, float] = {}
        self._names: Counter[str] = Counter()
        self._star_points = 0
        self._left_out: dict[str, list[str]] = defaultdict(list)

    def read(self) -> None:
        lines, newer, latest = self.lines, self.version >= 34, self.version >= 35
        lines.skip(2)  # the title
        if newer and not (lines.peek() or [""])[0].strip("-").lstrip("0").isdigit():
            lines.section("", id)  # settings of PSS/E's own solvers
        ratings = f"NAME RATE {'- ' * 11}" if newer else "RATE - -"
        for names, read in (
            ("I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO", self._bus),
            (f"I ID STATUS AREA ZONE PL QL IP IQ YP YQ {'OWNER SCALE INTRPT DGENP DGENQ DGENF' * newer}", self._load),
            ("I ID STATUS GL BL", self._fixed_shunt),
            (
                f"I ID PG QG QT QB VS IREG {'NREG' * latest} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
                f"{'- ' * (8 + latest)} WMOD",
                self._generator,
            ),
            (f"I J CKT R X B {ratings} GI BI GJ BJ ST", self._branch),
            *[(f"I J CKT X RATE {'- ' * 11} ST", self._branch)] * newer,  # switching devices
            (FIELDS, self._transformer),
        ):
            lines.section(names, read, needed=True)
        for names, handle in (
            ("", id),  # areas
            ("NAME MDC RDC SETVL VSCHD", self._dc_line),
            ("NAME MDC", self._converter_line),
            ("", id),  # impedance corrections
            ("NAME NCONV NDCBS NDCLN", self._multi_terminal_line),
            *[("", id)] * 4,  # line groups, zones, transfers and owners
            ("NAME", lambda record: self._left_out["FACTS devices are left out"].append(record.text("NAME"))),
            (
                f"I {'ID' * latest} MODSW ADJM STAT VSWHI VSWLO SWREG {'NREG' * latest} RMPCT RMIDNT BINIT",
                self._switched,
            ),
        ):
            lines.section(names, handle)
        for what in ("GNE devices", "induction machines"):
            records: list[Record] = []
            lines.section("", records.append)
            self._left_out[f"{what} are left out, at lines"] = [str(record.line) for record in records]
        self._hand_over()

    def _hand_over(self) -> None:
        if not self.buses:
            raise CaseError(Fault(self.file, "has no buses"))
        self.draft.add(self.file, base_mva=self.base, buses=list(self.buses.values()), **self.tables)
        for what, ids in self._left_out.items():
            self.draft.left_out(self.file, what, ids)
        cut_off = [number for number, bus in self.buses.items() if bus["p_demand"] and not bus["in_service"]]
        self.draft.left_out(self.file, "the load of isolated buses (type 4) is left out", cut_off)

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
        if record.whole("STATUS", 1, range(2)):
            # V is (1 + V²)/2 to within half a percent, between 0.9 and 1.1.
            power += current / 2 - generation * bool(record.number("DGENF", 0))
            self.buses[bus]["p_demand"] += power.real
            self.buses[bus]["q_demand"] += power.imag
            self._add_shunt(bus, admittance + current.conjugate() / 2)
            if current:
                self._left_out["constant-current load is taken as half constant power, half impedance, at"].append(
                    str(bus)
                )

    def _fixed_shunt(self, record: Record) -> None:
        on = record.whole("STATUS", 1, range(2))
        self._add_shunt(self._at(record, "I"), on * complex(record.number("GL", 0), record.number("BL", 0)))

    def _switched(self, record: Record) -> None:
        on = record.whole("STAT", 1, range(2))
        self._add_shunt(bus := self._at(record, "I"), 1j * on * record.number("BINIT", 0))
        if on and record.whole("MODSW", 1):
            self._left_out["switched shunts are held at their initial setting, at buses"].append(str(bus))

    def _generator(self, record: Record) -> None:
        limits = {"p_max": ("PT", 9999), "p_min": ("PB", -9999), "q_max": ("QT", 9999), "q_min": ("QB", -9999)}
        row = {
            "id": generator_id(record),
            "bus": self._at(record, "I"),
            "in_service": record.whole("STAT", 1, range(2)),
        }
        self.tables["generators"].append(row | {name: record.number(*field) for name, field in limits.items()})
        if record.whole("WMOD", 0) > 1:
            self._left_out["the power factor rule is left out for generators"].append(generator_id(record))

    def _add_branch(self, name: str, ends: tuple[int, int], z: complex, rating: float, on: bool, **more: float) -> None:
        self._names[name] += 1
        row = {"id": name + f"_{self._names[name]}" * (self._names[name] > 1), "from_bus": ends[0], "to_bus": ends[1]}
        self.tables["branches"].append(
            row | {"r": z.real, "x": z.imag, "rating": rating or inf, "in_service": on, **more}
        )

    def _branch(self, record: Record) -> None:
        ends, on = (self._at(record, "I"), self._at(record, "J")), record.whole("ST", 1, range(3)) > 0
        name, z = f"{ends[0]}_{ends[1]}_{record.text('CKT', '1')}", complex(record.number("R", 0), record.number("X"))
        self._add_branch(name, ends, z, record.number("RATE", 0), on, b=record.number("B", 0))
        for bus, end in zip(ends, "IJ", strict=True):
            self._add_shunt(bus, on * self.base * complex(record.number(f"G{end}", 0), record.number(f"B{end}", 0)))

    def _transformer(self, record: Record) -> None:
        windings, impedances, magnetising = read_transformer(
            record, self.lines, self.version, self.base, lambda own, end: self._kv[self._at(own, end)]
        )
        name, first = "_".join([*(str(winding.bus) for winding in windings), record.text("CKT", "1")]), windings[0]
        self._add_shunt(first.bus, first.in_service * self.base * magnetising)
        if any(winding.corrected for winding in windings):
            self._left_out["impedance correction is left out for transformers"].append(name)
        if len(windings) == 2:
            far = windings[1].ratio  # moved across the impedance, since a branch has its ratio at one end
            ends, z = (first.bus, windings[1].bus), impedances[0] * far * far
            return self._add_branch(
                name, ends, z, first.rating, first.in_service, tap=first.ratio / far, shift=first.shift
            )
        star, self._star_points = _FIRST_STAR_POINT + self._star_points, self._star_points + 1
        self._new_bus(
            star, reference=False, in_service=any(winding.in_service for winding in windings), **_STAR_VOLTAGES
        )
        for k, (winding, z) in enumerate(zip(windings, impedances, strict=True), 1):
            ratio = {"tap": winding.ratio, "shift": winding.shift}
            self._add_branch(f"{name}_w{k}", (winding.bus, star), z, winding.rating, winding.in_service, **ratio)

    def _dc_line(self, record: Record) -> None:
        """It may carry up to its schedule, and loses the share that its resistance takes there."""
        rectifier, inverter = (self.lines.take("IP NB ANMX") for _ in range(2))
        mode, setting, kv = record.whole("MDC", 0, range(3)), record.number("SETVL"), record.number("VSCHD", 0)
        power = abs(setting) * (kv / 1000 if mode == 2 else 1)
        loss = record.number("RDC", 0) * power / kv**2 if kv > 1e-9 else 0.0
        sent = power * (1 + loss * (mode == 2 or setting < 0))  # those are stated at the inverter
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

    def _converter_line(self, record: Record) -> None:
        self._left_out["VSC DC lines are left out"].append(record.text("NAME"))
        for _ in range(2):
            self.lines.take("")

    def _multi_terminal_line(self, record: Record) -> None:
        self._left_out["multi-terminal DC lines are left out"].append(record.text("NAME"))
        for _ in range(sum(record.whole(name, within=range(1000)) for name in ("NCONV", "NDCBS", "NDCLN"))):
            self.lines.take("")

"""Generators' costs from a PSS/E optimal power flow file (.rop)."""

from functools import partial
from typing import Any

from oefcore.formats.draft import Draft
from oefcore.formats.psse.raw import RawReader, generator_id
from oefcore.formats.psse.records import Lines, Record

_POLYNOMIAL, _PIECEWISE, _QUADRATIC_PIECES = 1, 2, 3
_UNIT_FIELDS = "I ID DISP DSPTBL"
_TABLE_FIELDS = "TBL PMAX PMIN FUELCOST CTYP STATUS CTBL"


def add_psse(raw: tuple[str, str], rop: tuple[str, str] | None, draft: Draft) -> None:
    """Each is a file's text and name."""
    RawReader(*raw, draft).read()
    generators = {row["id"]: row for row in draft.parts["generators"]}
    priced = _Costs(*rop, draft).apply(generators) if rop else set()
    for name in (unpriced := [name for name in generators if name not in priced]):
        generators[name]["cost_linear"] = 1.0
    draft.left_out(raw[1], "no .rop file gives a cost, so 1 per MWh stands in, for generators", unpriced)
    if unpriced:
        draft.to_fill.append("generators.csv: the costs")


class _Costs:
    def __init__(self, text: str, file: str, draft: Draft) -> None:
        self.lines = Lines(text, file)
        self.draft = draft
        self.units: list[Record] = []
        self.tables: dict[int, Record] = {}
        self.curves: dict[tuple[int, int], list[Record]] = {}
        self.lines.take("")  # says whether it replaces earlier data
        self._leave_out("voltage limits", "adjustable shunts", "adjustable loads", "load tables")
        self.lines.section(_UNIT_FIELDS, self._unit, "generator", needed=True)
        self.lines.section(_TABLE_FIELDS, self._table, "dispatch table", needed=True)
        self._leave_out("reserves", "reactive capability curves", "adjustable reactances")
        for kind in (_PIECEWISE, _QUADRATIC_PIECES, _POLYNOMIAL):
            self.lines.section("TBL", partial(self._curve, kind))
        self._leave_out("period reserves", "branch flow limits", "interface limits", "linear constraints")

    def _leave_out(self, *sections: str) -> None:
        for what in sections:
            self.lines.leave_out_section(what)

    def _unit(self, record: Record) -> None:
        record.pass_over(_UNIT_FIELDS)  # they are read once the tables are known
        self.units.append(record)

    def _table(self, record: Record) -> None:
        record.pass_over(_TABLE_FIELDS)
        if (number := record.whole("TBL")) in self.tables:
            raise record.fault(f"dispatch table {number} appears more than once", "TBL")
        self.tables[number] = record

    def _curve(self, kind: int, head: Record) -> None:
        """A label need not be quoted, so it may take any number of fields."""
        if kind == _POLYNOMIAL:
            label = next((k for k, cell in enumerate(head.cells[2:], 2) if not cell[:1].isalpha()), len(head.cells))
            if len(head.cells) - label in (4, 6):  # a number ends it, as in "CURVE 1"
                label += 1
            records = [Record(head.file, head.line, "COST0 COSTLIN COSTQUAD COST1 EXP1", head.cells[label:])]
        else:
            count = Record(head.file, head.line, "NPAIRS", head.cells[1:][-1:]).whole("NPAIRS", within=range(1000))
            records = [self.lines.take("X Y") for _ in range(count)]
        self.curves[kind, head.whole("TBL")] = records

    def apply(self, generators: dict[str, dict[str, Any]]) -> set[str]:
        """Returns the generators that it priced."""
        points, priced, taken = [], set(), set()
        for unit in self.units:
            if not (row := generators.get(name := generator_id(unit))) or name in priced:
                raise unit.fault(f"generator {name} " + ("appears twice" if row else "is not in the RAW file"), "ID")
            if not (table := self.tables.get(number := unit.whole("DSPTBL"))):
                raise unit.fault(f"no dispatch table has the number {number}", "DSPTBL")
            if number in taken:
                raise unit.fault("generators that share a dispatch table are not modelled", "DSPTBL")
            if unit.number("DISP", 1) not in (0, 1):  # some programs write 0 for a generator with its own table
                raise unit.fault("a share of a dispatch table is not modelled", "DISP")
            kind, fuel = table.whole("CTYP", _POLYNOMIAL, range(1, 4)), table.number("FUELCOST", 1)
            if kind == _QUADRATIC_PIECES or (curve := self.curves.get((kind, table.whole("CTBL")))) is None:
                raise table.fault("names no polynomial or piecewise linear cost table", "CTBL")
            if kind == _PIECEWISE:
                points += [{"generator": name, "output": xy.number("X"), "cost": fuel * xy.number("Y")} for xy in curve]
            elif curve[0].number("COST1", 0):
                raise curve[0].fault("an exponential cost is not modelled", "COST1")
            else:
                fields = {"cost_fixed": "COST0", "cost_linear": "COSTLIN", "cost_quadratic": "COSTQUAD"}
                row |= {column: fuel * curve[0].number(field, 0) for column, field in fields.items()}
            if table.whole("STATUS", 1):
                row |= {"p_max": table.number("PMAX", row["p_max"]), "p_min": table.number("PMIN", row["p_min"])}
            else:
                self.lines.omit("generators are dispatched, though their tables are switched off", name)
            priced.add(name)
            taken.add(number)
        self.draft.add(self.lines.file, cost_points=points)
        self.lines.finish(self.draft)
        return priced

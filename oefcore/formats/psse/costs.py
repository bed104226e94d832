"""Generators' costs from a PSS/E optimal power flow file (.rop)."""

from typing import Any

from oefcore.formats.draft import Draft
from oefcore.formats.psse.raw import RawReader, generator_id
from oefcore.formats.psse.records import Lines, Record

_POLYNOMIAL, _PIECEWISE, _QUADRATIC_PIECES = 1, 2, 3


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
        self.lines, self.draft = Lines(text, file), draft
        self.units: list[Record] = []
        self.tables: dict[int, Record] = {}
        self.curves: dict[tuple[int, int], list[Record]] = {}
        self.lines.take("")  # says whether it replaces earlier data
        self._leave_out("voltage limits", "adjustable shunts", "adjustable loads", "load tables")
        self.lines.section("I ID DISP DSPTBL", self.units.append, needed=True)
        names = "TBL PMAX PMIN FUELCOST CTYP STATUS CTBL"
        self.lines.section(names, lambda record: self.tables.update({record.whole("TBL"): record}), needed=True)
        self._leave_out("reserves", "reactive capability curves", "adjustable reactances")
        for kind in (_PIECEWISE, _QUADRATIC_PIECES, _POLYNOMIAL):
            self.lines.section("TBL", lambda record, kind=kind: self._curve(kind, record))  # type: ignore[misc]
        self._leave_out("period reserves", "branch flow limits", "interface limits", "linear constraints")

    def _leave_out(self, *sections: str) -> None:
        for what in sections:
            records: list[Record] = []
            self.lines.section("", records.append)
            self.draft.left_out(self.lines.file, f"{what} are left out, at lines", [record.line for record in records])

    def _curve(self, kind: int, head: Record) -> None:
        """A label need not be quoted, so it may take any number of fields."""
        if kind == _POLYNOMIAL:
            label = next((k for k, cell in enumerate(head.cells[2:], 2) if not cell[:1].isalpha()), len(head.cells))
            label += (len(head.cells) - label) in (4, 6)  # a number that ends it, as in "CURVE 1"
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
            if unit.number("DISP", 1) != 1 or number in taken:
                raise unit.fault("generators that share a dispatch table are not modelled", "DISP")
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
                self.draft.left_out(table.file, f"generator {name} is dispatched, though its table is switched off")
            priced.add(name)
            taken.add(number)
        self.draft.add(self.lines.file, cost_points=points)
        return priced

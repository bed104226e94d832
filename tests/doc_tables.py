"""The manual's column tables, from the elements' own descriptions. Run this module to write them."""

import math
import re

from oefcore.case.case import TABLES
from oefcore.elements import KINDS
from tests.helpers import ROOT

MARKED = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)


def empty_cell(column):
    if column.default is None:
        return "needed"
    words = (
        "none" if math.isnan(column.default) else "no limit" if math.isinf(column.default) else f"{column.default:g}"
    )
    return words if column.absent is None else f"{words}; {column.absent:g} if the column is absent"


def section(name, headings, rows):
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, ["---"] * len(headings), *rows)]
    return "\n".join(["", f"### {name}", "", *lines, ""])


def case_tables():
    def row(column):
        marks = "\\*" * (not column.optional) + " †" * (column.fixed and column.kind != "id")
        return f"`{column.name}`{marks}", column.unit, empty_cell(column), column.meaning

    return "".join(
        section(name, ("Column", "Unit", "If empty", "Meaning"), map(row, layout.columns))
        for name, layout in TABLES.items()
    )


def result_tables():
    def row(output):
        return f"`{output.name}`", output.unit, output.meaning + " (only over periods)" * (output.format == 2)

    return "".join(
        section(name, ("Column", "Unit", "Meaning"), map(row, kind.outputs))
        for name, kind in KINDS.items()
        if kind.outputs
    )


def pages():
    for name, tables in (("case-format.md", case_tables()), ("results.md", result_tables())):
        path = ROOT / "docs" / name
        yield path, MARKED.sub(lambda _, tables=tables: tables + "\n", path.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page, text in pages():
        page.write_text(text, encoding="utf-8")

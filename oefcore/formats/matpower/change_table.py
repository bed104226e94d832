"""MATPOWER's change tables. The sets of changes that only take branches out become the table `contingencies`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.matlab.source import Statement, statements
from oefcore.formats.matlab.statements import INDEX_FUNCTIONS


def _numbered(names: str) -> dict[str, int]:
    return {f"CT_{name}": number for number, name in enumerate(names.split(), 1)}


# As in MATPOWER's idx_ct.
_CONSTANTS = {
    **{name: number for names in INDEX_FUNCTIONS.values() for name, number in names.items()},
    **_numbered("TBUS TGEN TBRCH TAREABUS TAREAGEN TAREABRCH TLOAD TAREALOAD TGENCOST TAREAGENCOST"),
    **_numbered("REP REL ADD"),
    **_numbered("LOAD_ALL_PQ LOAD_FIX_PQ LOAD_DIS_PQ LOAD_ALL_P LOAD_FIX_P LOAD_DIS_P"),
    "CT_MODCOST_F": -1,
    "CT_MODCOST_X": -2,
}
_TABLES = {_CONSTANTS["CT_TBUS"]: "buses", _CONSTANTS["CT_TGEN"]: "generators", _CONSTANTS["CT_TBRCH"]: "branches"}
_MOST_COMMENT_LINES = 100  # between two rows, over which the second's line is looked for
_TABLE = re.compile(r"\w++\s*+=\s*+\[([^\[\]]*+)\]\s*+;?")
_WITHOUT_DATA = re.compile(r"function\b.*|(define_constants|end|return|\[[\w\s,]*+\]\s*+=\s*+idx_\w++)\s*+;?")
_NAMES_A_TABLE = re.compile(r"^[^%#\n]*\b(CT_T[A-Z]++\b|(chgtab|contab)\s*+=)", re.MULTILINE)
_SETS_A_FIELD = re.compile(r"^[ \t]*+\w++\.\w++[^=\n]*+=", re.MULTILINE)


class _Change(NamedTuple):
    line: int
    label: float
    probability: float
    table: float
    row: float  # 0 is all
    column: float
    kind: float
    value: float

    @property
    def takes_a_branch_out(self) -> bool:
        is_status = (self.table, self.column) == (_CONSTANTS["CT_TBRCH"], _CONSTANTS["BR_STATUS"])
        return (
            is_status and self.row > 0 and self.value == 0 and self.kind in (_CONSTANTS["CT_REP"], _CONSTANTS["CT_REL"])
        )


def is_change_table(text: str) -> bool:
    """Unlike a case, it sets no field of a struct."""
    return not _SETS_A_FIELD.search(text) and bool(_NAMES_A_TABLE.search(text))


def add_change_table(text: str, file: str, draft: Draft) -> None:
    """The draft holds the MATPOWER grid already."""
    changes = list(_changes(text, file))
    if not changes:
        raise CaseError(Fault(file, "holds no changes"))
    for change in changes:
        table = _TABLES.get(int(change.table))
        if table and not (change.row.is_integer() and 0 <= change.row <= len(draft.parts[table]["id"])):
            draft.faults.append(Fault(file, f"the case's {table} have no row {change.row:g}", f"line {change.line}"))
    if draft.faults:
        return
    # What is left of a set without some of its changes would be another contingency.
    others = dict.fromkeys(change.label for change in changes if not change.takes_a_branch_out)
    kept = [change for change in changes if change.label not in others]
    ids = draft.parts["branches"]["id"]
    rows = [{"id": change.label, "table": "branches", "element": ids[int(change.row) - 1]} for change in kept]
    draft.add(file, contingencies=rows)
    warning = "only the loss of branches is modelled, so the sets with other changes are left out"
    draft.left_out(file, warning, [f"{label:.15g}" for label in others])
    if any(change.probability for change in kept):
        draft.left_out(file, "the probabilities are left out: a dispatch must survive each contingency")


def _changes(text: str, file: str) -> Iterator[_Change]:
    tables = [statement for statement in statements(text) if not _WITHOUT_DATA.fullmatch(statement.code)]
    for place, statement in enumerate(tables):
        if place or not _TABLE.fullmatch(statement.code):
            message = f"cannot interpret {statement.code.splitlines()[0][:60]!r}: expected one table of changes"
            raise CaseError(Fault(file, message, f"line {statement.line}"))
    if not tables:
        raise CaseError(Fault(file, "holds no table of changes"))
    for line, cells in _rows(tables[0], text.split("\n")):
        if len(cells) != len(_Change._fields) - 1:
            raise CaseError(Fault(file, f"has {len(cells)} cells, but a change has 7", f"line {line}"))
        yield _Change(line, *(_number(cell, file, line) for cell in cells))


def _rows(table: Statement, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, and its line: the next that holds them, or where a row is continued, the last found."""
    body = table.code[table.code.index("[") + 1 : table.code.rindex("]")]
    line = table.line
    for row in re.split("[;\n]", body):
        if cells := row.replace(",", " ").split():
            ahead = range(line, min(line + _MOST_COMMENT_LINES, len(lines) + 1))
            line = next((number for number in ahead if _holds(lines[number - 1], row.strip())), line)
            yield line, cells


def _holds(line: str, row: str) -> bool:
    return row in (part.strip() for part in re.split(r"[;\[\]]", re.split("[%#]", line)[0]))


def _number(cell: str, file: str, line: int) -> float:
    try:
        value = float(_CONSTANTS.get(cell, cell))
    except ValueError:
        value = float("nan")
    if not abs(value) < float("inf"):
        raise CaseError(
            Fault(file, f"{cell[:40]!r} is neither a number nor one of MATPOWER's constants", f"line {line}")
        )
    return value

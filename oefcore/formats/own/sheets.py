"""Case tables as spreadsheets save them: finding the header, the separator and the decimal mark."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from oefcore.errors import CaseError, Fault
from oefcore.tables.columns import MAX_ROWS, Layout

MAX_COLUMNS = 1000
_SEPARATORS = ",;\t|"
TITLE_ROWS = 100
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019\xa0\u202f\u2009]\d{3})+([.,]\d*)?")
# By decimal mark: a number whose other mark separates thousands, and one without thousands.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_PLAIN = {mark: re.compile(rf"[+-]?\d*[{mark}]\d*([eE][+-]?\d+)?") for mark in ".,"}


@dataclass
class Sheet:
    file: str
    layout: Layout
    separator: str
    columns: dict[str, list[Any]]
    lines: list[int]

    def number_columns(self) -> list[str]:
        return [column.name for column in self.layout.columns if not column.holds_names and column.name in self.columns]


def protect(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula. `sheet_from_rows` takes the apostrophe off again."""
    return "'" + text if text.startswith(_FORMULA_STARTS) and not re.fullmatch(r"-\d+", text) else text


def heading(cell: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(cell or "").strip().strip("\ufeff\u200b").lower())


def sheet_from_text(text: str, layout: Layout, file: str) -> Sheet:
    rows, separator = split_table(text, file, lambda top: _find_header(top, layout)[0])
    return sheet_from_rows(rows, layout, file, separator)


def split_table(text: str, file: str, score: Callable[[list[list[str]]], int]) -> tuple[list[list[str]], str]:
    """The rows and their separator: the one under which the top rows get the best `score` for holding a header."""
    if text.count("\n") > 2 * MAX_ROWS:
        raise CaseError(Fault(file, f"has more than the limit of {MAX_ROWS} rows"))
    top = "\n".join(line[:100_000] for line in text.split("\n", TITLE_ROWS)[:TITLE_ROWS])
    try:
        separator = max(_SEPARATORS, key=lambda mark: score(_rows(top, mark)))
        return _rows(text, separator), separator
    except csv.Error as error:
        raise CaseError(Fault(file, f"is not a readable table: {error}")) from error


def _rows(text: str, separator: str) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))


def _find_header(rows: list[list[Any]], layout: Layout) -> tuple[int, int]:
    """How many known names the likeliest header row has, and its place."""
    known = {column.name for column in layout.columns}
    scores = [len(known.intersection(map(heading, row[:MAX_COLUMNS]))) for row in islice(rows, TITLE_ROWS)] or [0]
    return max(scores), scores.index(max(scores))


def _header(rows: list[list[Any]], layout: Layout, file: str) -> tuple[int, list[str]]:
    score, at = _find_header(rows, layout)
    if score < min(2, len(layout.columns)):
        names = ", ".join(column.name for column in layout.columns if not column.optional)
        raise CaseError(Fault(file, f"no header row found; expected the columns {names}"))
    if len(rows[at]) > MAX_COLUMNS:
        raise CaseError(Fault(file, f"has more than the limit of {MAX_COLUMNS} columns"))
    return at, [heading(cell) for cell in rows[at]]


def sheet_from_rows(
    rows: list[list[Any]], layout: Layout, file: str, separator: str = "", header: tuple[int, list[str]] | None = None
) -> Sheet:
    """Columns under the header, which may be given by its place and names.

    Without a `separator` the rows are a workbook's, which may stop early.
    """
    at, names_found = header or _header(rows, layout, file)
    times = Counter(names_found)
    width = max(place for place, name in enumerate(names_found) if name) + 1
    faults = [
        Fault(file, "the column appears twice" if times[column.name] else "the column is missing", "", column.name)
        for column in layout.columns
        if times[column.name] > 1 or (not times[column.name] and not column.optional)
    ]
    body, lines = [], []
    for line, row in enumerate(rows[at + 1 :], at + 2):
        cells = [cell.strip().strip("\u200b") if isinstance(cell, str) else cell for cell in row]
        filled = [place for place, cell in enumerate(cells) if cell not in ("", None)]
        if not filled:
            continue
        if filled[-1] >= len(names_found) or (separator and len(cells) < width):
            hint = " (decimal commas need quotes, or semicolons between cells)" * (
                separator == "," and len(cells) > width
            )
            faults.append(Fault(file, f"has {len(cells)} cells, but the header has {width}{hint}", f"line {line}"))
        body.append(cells + [None] * (len(names_found) - len(cells)))
        lines.append(line)
    if faults:
        raise CaseError(faults)
    columns = {
        name or f"(column {place + 1})": [row[place] for row in body]
        for place, name in enumerate(names_found)
        if name or any(row[place] not in ("", None) for row in body)
    }
    for column in layout.columns:
        if column.holds_names and column.name in columns:
            columns[column.name] = [unprotect(cell) for cell in columns[column.name]]
    return Sheet(file, layout, separator, columns, lines)


def unprotect(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell


def settle_decimals(sheets: list[Sheet], declared: str | None, advice: str) -> list[Fault]:
    """Rewrite numbers with a decimal point. A sheet that does not show its own mark borrows that of its like."""
    for sheet in sheets:
        for name in sheet.number_columns():
            sheet.columns[name] = [_tidy(cell) for cell in sheet.columns[name]]
    shown = [_marks_shown(sheet) for sheet in sheets]
    faults = []
    for sheet, own in zip(sheets, shown, strict=True):
        alike = {
            mark
            for other, marks in zip(sheets, shown, strict=True)
            if other.separator == sheet.separator
            for mark in marks
        }
        marks = own if len(own) == 1 else {declared} if declared else own or alike
        faults += _rewrite(sheet, marks, advice)
    return faults


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\u2212", "-").replace("\u221e", "inf")
    return re.sub(r"[^-+\d.,]", "", cell) if len(cell) > 4 and _SPACED_THOUSANDS.fullmatch(cell) else cell


def _readings(cell: Any) -> set[str]:
    """The decimal marks under which the cell is a number."""
    if not isinstance(cell, str) or not ("." in cell or "," in cell) or len(cell) > 60:
        return set()
    return {mark for mark in ".," if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell)}


def _marks_shown(sheet: Sheet) -> set[str]:
    cells = {cell for name in sheet.number_columns() for cell in sheet.columns[name] if isinstance(cell, str)}
    return {mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings}


def _rewrite(sheet: Sheet, marks: set[str], advice: str) -> list[Fault]:
    faults = []
    for name in sheet.number_columns():
        cells = sheet.columns[name]
        for row, cell in enumerate(cells):
            if not isinstance(cell, str) or (marks == {"."} and "," not in cell) or not (readings := _readings(cell)):
                continue
            if len(marks) == 1:
                readings &= marks
            elif not marks and "," not in cell and sheet.separator not in (";", ""):  # a workbook's text has any locale
                readings = {"."}
            if len(readings) == 1:
                cells[row] = cell.replace(",", "") if "." in readings else cell.replace(".", "").replace(",", ".")
            else:
                message = f"{cell!r} is ambiguous: is its mark a decimal or a thousands separator? "
                faults.append(Fault(sheet.file, message + advice, f"line {sheet.lines[row]}", name))
                cells[row] = "1"  # the fault stands; this only spares the user a second one for the same cell
    return faults

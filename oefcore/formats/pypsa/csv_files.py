"""The three kinds of CSV file in a PyPSA folder, as PyPSA or a spreadsheet saved them."""

import io
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.errors import CaseError, Fault
from oefcore.formats.own.sheets import TITLE_ROWS, Sheet, heading, settle_decimals, sheet_from_rows, split_table
from oefcore.formats.pypsa.curves import Curve, curve_through
from oefcore.formats.text import read_text
from oefcore.tables.columns import Column, Layout
from oefcore.tables.parsing import EMPTY_CELLS

Rows = list[list[str]]
LABELS = "(labels)"  # the first column, whatever its heading
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE,: \n]*")
_ADVICE = "Write it with a decimal point, and no thousands separator"


class Series(NamedTuple):
    labels: list[str]  # by row
    names: list[str]  # by column
    values: Floats


def read_table(path: Path, kinds: Mapping[str, type], key: str) -> dict[str, Array]:
    """Columns by attribute. `kinds` says which attributes hold numbers, and any other column is text.

    The first column is given as LABELS, unless a column is headed `key`.
    """
    rows, separator, at = _split(read_text(path).content, path, lambda row: sum(heading(cell) in kinds for cell in row))
    names = [heading(cell) if heading(cell) in kinds else cell.strip() for cell in rows[at]]
    first = names.index(key) if key in names else _first_filled(rows[at:])
    if names[first] == key or names[first] not in kinds:
        names[first] = LABELS
    numeric = [name for name in names if kinds.get(name, str) in (float, int, bool)]
    sheet = _sheet(rows, at, names, numeric, path, separator)
    columns = {name: np.array([cell or "" for cell in cells], object) for name, cells in sheet.columns.items()}
    return columns | _numbers(sheet, [name for name in numeric if kinds[name] is bool])


def read_series(path: Path, elements: Collection[str]) -> Series:
    """A row for each snapshot, and a column for each of some `elements`."""
    text = read_text(path).content
    if series := _plain_series(text, elements):
        return series
    rows, separator, at = _split(text, path, lambda row: sum(cell.strip() in elements for cell in row[1:]))
    names = [cell.strip() for cell in rows[at]]
    names[_first_filled(rows[at:])] = LABELS
    numeric = [name for name in names if name not in (LABELS, "")]
    if not numeric:
        raise CaseError(Fault(path.name, "no header row found that names an element"))
    sheet = _sheet(rows, at, names, numeric, path, separator)
    if len(sheet.columns) > 1 + len(numeric):
        raise CaseError(Fault(path.name, "a column has values, but no name"))
    return Series(sheet.columns[LABELS], numeric, np.column_stack(list(_numbers(sheet, []).values())))


def read_curves(path: Path, attribute: str) -> dict[str, Curve]:
    """Two columns for each element, under a row of its name and a row that tells the share from the `attribute`."""
    rows, separator, at = _split(read_text(path).content, path, lambda row: list(map(heading, row)).count(attribute))
    places = [place for place, cell in enumerate(rows[at]) if heading(cell) not in ("", "attribute")]
    if at == 0 or len(rows[at - 1]) < len(rows[at]):
        raise CaseError(Fault(path.name, f"expected a row of names, and under it a row with {attribute}"))
    names = [LABELS, *[""] * (len(rows[at]) - 1)]
    for place in places:
        role = "value" if heading(rows[at][place]) == attribute else "share"
        names[place] = f"{rows[at - 1][place].strip()} {role}"
    columns = _numbers(_sheet(rows, at, names, [names[place] for place in places], path, separator), [])
    curves = {}
    for element in dict.fromkeys(rows[at - 1][place].strip() for place in places):
        if f"{element} share" not in columns or f"{element} value" not in columns:
            raise CaseError(Fault(path.name, "a curve needs a column of shares and one of values", element))
        curves[element] = curve_through(columns[f"{element} share"], columns[f"{element} value"])
    return curves


def _plain_series(text: str, elements: Collection[str]) -> Series | None:
    """The quick way, for a file just as PyPSA writes it. These can have millions of cells."""
    import pandas as pd

    header, _, body = text.partition("\n")
    names = header.split(",")[1:]
    lines = body.splitlines()
    has_plain_header = 0 < len(names) == len(set(names)) and all(name in elements for name in names)
    if not (has_plain_header and _PLAIN_NUMBERS.fullmatch(body)):
        return None
    if not all(line.count(",") == len(names) and line[0] != "," for line in lines):
        return None
    try:
        frame = pd.read_csv(
            io.StringIO(body), header=None, usecols=range(1, len(names) + 1), float_precision="round_trip"
        )
        return Series([line.partition(",")[0].strip() for line in lines], names, frame.to_numpy(float))
    except ValueError:
        return None


def _split(text: str, path: Path, known_cells: Callable[[list[str]], int]) -> tuple[Rows, str, int]:
    """The rows, their separator and the header's place: the first row with a known name, or else with anything."""
    rows, separator = split_table(text, path.name, lambda top: max(map(known_cells, top), default=0))
    filled = [at for at, row in enumerate(rows[:TITLE_ROWS]) if any(cell.strip() for cell in row)]
    if not filled:
        raise CaseError(Fault(path.name, "is empty"))
    return rows, separator, next((at for at in filled if known_cells(rows[at])), filled[0])


def _first_filled(rows: Rows) -> int:
    """The first column that holds anything."""
    width = len(rows[0])
    return next(place for place in range(width) if any(row[place].strip() for row in rows if len(row) > place))


def _sheet(rows: Rows, at: int, names: list[str], numeric: list[str], path: Path, separator: str) -> Sheet:
    is_numeric = set(numeric)
    columns = [Column(name, kind="number" if name in is_numeric else "text") for name in dict.fromkeys(names) if name]
    return sheet_from_rows(rows, Layout("row", tuple(columns)), path.name, separator, (at, names))


def _numbers(sheet: Sheet, flags: list[str]) -> dict[str, Floats]:
    """The sheet's columns of numbers, with NaN for an empty cell."""
    faults = settle_decimals([sheet], None, _ADVICE)
    columns = {}
    for name in sheet.number_columns():
        columns[name] = np.full(len(sheet.lines), np.nan)
        for row, cell in enumerate(sheet.columns[name]):
            try:
                columns[name][row] = _number((cell or "").lower(), name in flags)
            except ValueError:
                expected = "True or False" if name in flags else "a number"
                faults.append(Fault(sheet.file, f"{cell[:40]!r} is not {expected}", f"line {sheet.lines[row]}", name))
    if faults:
        raise CaseError(faults)
    return columns


def _number(text: str, is_flag: bool) -> float:
    if text in EMPTY_CELLS:
        return np.nan
    number = _FLAGS[text] if is_flag and text in _FLAGS else float(text)
    if "_" in text or (is_flag and number not in (0, 1)):
        raise ValueError(text)
    return number

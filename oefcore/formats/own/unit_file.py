"""The table of gas-fired units from which the command line couples a grid and a gas network."""

from math import nan
from pathlib import Path

import numpy as np

from oefcore.errors import CaseError, Fault, listing
from oefcore.formats.own.sheets import settle_decimals, sheet_from_text
from oefcore.formats.text import read_text
from oefcore.tables.columns import Column, Layout
from oefcore.tables.ids import positions
from oefcore.tables.parsing import parse_table
from oefcore.tables.table import Table

_FUEL_COLUMNS = ("efficiency", "heat_rate")
_LAYOUT = Layout(
    "generator",
    (
        Column("generator", kind="id"),
        Column("node", kind="id"),
        *(Column(name, default=nan, optional=True) for name in _FUEL_COLUMNS),
        Column("non_fuel_cost", default=0, optional=True),
    ),
)


def read_units(path: Path) -> tuple[Table, list[str]]:
    """The units, with the one of efficiency and heat_rate that the file fills, and warnings."""
    file = path.name
    text = read_text(path)
    sheet = sheet_from_text(text.content, _LAYOUT, file)
    faults = settle_decimals([sheet], None, "Add a decimal digit")
    notes: list[str] = []
    units = parse_table(sheet.columns, _LAYOUT, file, faults, notes)
    if faults or units is None:
        raise CaseError(faults)
    if not len(units):
        raise CaseError(Fault(file, "has no units"))
    repeated = units.generator[positions(units.generator, units.generator) != np.arange(len(units))]
    if len(repeated):
        raise CaseError([Fault(file, "appears more than once", f"generator {name}") for name in repeated])
    empty = [name for name in _FUEL_COLUMNS if np.isnan(units[name]).all()]
    if len(empty) != 1:
        raise CaseError(Fault(file, "must fill either the column efficiency or the column heat_rate, and not both"))
    names = [*sheet.columns["generator"], *sheet.columns["node"]]
    if text.guessed and (odd := [name for name in names if not name.isascii()]):
        notes.append(f"{file}: not UTF-8, so these are read as Windows-1252: {listing(odd)}")
    return Table({name: units[name] for name in units if name not in empty}), notes

"""The outages that a dispatch must survive. What each means for it is in search/security."""

from dataclasses import replace

import numpy as np

from oefcore.elements.kind import Inspector, Kind
from oefcore.tables.columns import ID, Column, Layout
from oefcore.tables.ids import positions

GAS_TABLES = ("pipes", "compressors", "wells")
MAY_FAIL = ("branches", *GAS_TABLES)
COLUMNS = (
    replace(ID, meaning="any number or name; the rows with one id fail together"),
    Column("table", meaning="`branches`, `pipes`, `compressors` or `wells`", kind="id", fixed=True),
    Column("element", meaning="the id of what fails, in that table", kind="id", fixed=True),
)


def check(contingencies: Inspector) -> None:
    tables = contingencies.table["table"].astype(str)
    unknown = ~np.isin(tables, (*MAY_FAIL, ""))
    contingencies.flag("table", unknown, f"must be one of {', '.join(MAY_FAIL)}, not {{table}}")
    for name in MAY_FAIL:
        if name in contingencies.tables:
            missing = positions(contingencies.tables[name].id, contingencies.table.element) < 0
            contingencies.flag("element", missing & (tables == name), f"no row of {name} has the id {{element}}")


KIND = Kind("contingencies", Layout("contingency", COLUMNS, unique=False), "both", format=3, check=check)

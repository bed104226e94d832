"""The columns of `generators` about commitment and reserve, and the rules that their values must keep."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, nan

import numpy as np

from oefcore.elements.kind import Inspector, Output
from oefcore.errors import listing
from oefcore.tables.columns import Column, flag, label
from oefcore.tables.ids import positions
from oefcore.tables.table import Table


def _amount(name: str, unit: str, meaning: str, default: float = 0, fixed: bool = True) -> Column:
    return Column(name, unit, meaning, default, optional=True, rule="not negative", fixed=fixed, format=3)


COLUMNS = (
    replace(flag("committable", "it may be switched off; otherwise it is always on", False), format=3),
    _amount("start_cost", "money", "of a start, unless `start_costs` has one for the time off"),
    _amount("stop_cost", "money", "of a stop"),
    _amount("min_up", "h", "least time on after a start"),
    _amount("min_down", "h", "least time off after a stop"),
    _amount("start_limit", "MW", "most output and reserve in its first period on", inf, fixed=False),
    _amount("stop_limit", "MW", "most output and reserve in its last period on", inf, fixed=False),
    Column(
        "hours_initial",
        "h",
        "time on before the first period, or off if negative; empty: its first state is free",
        nan,
        optional=True,
        fixed=True,
        format=3,
    ),
    replace(flag("must_run", "it is on whenever it is in service", False, fixed=False), format=3),
    label("reserve_pool", "the id in `reserves` to which it offers reserve", format=3),
    _amount("reserve_max", "MW", "most reserve", inf, fixed=False),
    _amount("reserve_cost", "money/h per MW", "of holding reserve", fixed=False),
)
OUTPUTS = (
    Output("on", "", "1 if it runs; with commitment", format=3),
    Output("start", "", "1 in its first period on; with commitment", format=3),
    Output("reserve", "MW", "held for its pool; with commitment or reserves", format=3),
    Output("profit", "money/h", "sales of energy and reserve, less all its costs; likewise", format=3),
)


def check(generators: Inspector) -> None:
    table = generators.table
    committable = table.committable
    for field in ("p_min", "p_max"):
        generators.flag(field, committable & np.isinf(table[field]), "a committable unit needs a number here")
    for field, verb in (("start_limit", "start"), ("stop_limit", "stop")):
        too_low = committable & table.in_service & (table[field] < table.p_min)
        generators.flag(field, too_low, f"{{{field}:g}} is below p_min ({{p_min:g}}), so the unit could never {verb}")
    runs_while_off = committable & (table.hours_initial < 0) & (np.abs(table.p_initial) > 0)
    generators.flag("p_initial", runs_while_off, "is {p_initial:g}, but hours_initial says that the unit is off")
    if "reserves" in generators.tables:
        unknown = (table.reserve_pool != "") & (positions(generators.tables["reserves"].id, table.reserve_pool) < 0)
        generators.flag("reserve_pool", unknown, "no reserve pool has the id {reserve_pool}")


def idle_columns(generators: Table) -> Iterator[str]:
    """Warnings of figures that cannot count. Start costs are not among them, as MATPOWER's files carry them anyway."""
    has_times = (generators.min_up > 0) | (generators.min_down > 0)
    has_offer = (generators.reserve_cost > 0) | ((generators.reserve_max > 0) & np.isfinite(generators.reserve_max))
    for idle, what in (
        (has_times & ~generators.committable, "min_up and min_down do nothing without committable"),
        (has_offer & (generators.reserve_pool == ""), "reserve_max and reserve_cost do nothing without a reserve_pool"),
    ):
        if idle.any():
            yield f"{what}, for generators {listing(generators.id[idle])}"

"""The tables of a result and their columns, less the `period` that leads them over time."""

from collections.abc import Collection

from oefcore.elements import KINDS

WEYMOUTH_TOLERANCE = 1e-6  # a weymouth_gap up to this counts as an exact flow
COSTS = (
    "objective",
    "generation_cost",
    "gas_payment",
    "well_cost",
    "extra_well_cost",
    "non_fuel_cost",
    "unserved_cost",
)
LATER_COSTS = ("start_cost", "overload_cost")  # only in results that have commitment, or security
ELEMENT_TABLES = tuple(name for name, kind in KINDS.items() if kind.outputs)
COLUMNS = {
    **{
        name: (KINDS[name].layout.key, *(output.name for output in KINDS[name].outputs if output.format == 1))
        for name in ELEMENT_TABLES
    },
    "limits": ("table", "id", "limit", "value", "price"),
    "contingencies": ("id", "status", "table", "element", "price", "overload", "reason"),
    "periods": ("period", "hours", *COSTS),
    "history": ("seconds", "objective", "bound"),
}
TABLE_FORMATS = {**dict.fromkeys(COLUMNS, 1), **{name: KINDS[name].format for name in ELEMENT_TABLES}, "periods": 2}
TABLE_FORMATS["contingencies"] = 3
# By table, the columns that only some results have, each with the first folder format that has it.
OPTIONAL_COLUMNS: dict[str, dict[str, int]] = {
    name: {output.name: output.format for output in KINDS[name].outputs if output.format > 1} for name in ELEMENT_TABLES
}
OPTIONAL_COLUMNS["periods"] = dict.fromkeys((*LATER_COSTS, "weight", "sample"), 3)


def steady_columns(table: str, filled: Collection[str]) -> list[str]:
    """The columns of a result without periods, given those that the solve filled."""
    optional = OPTIONAL_COLUMNS.get(table, {})
    return [*COLUMNS[table], *(name for name, format in optional.items() if format > 2 and name in filled)]

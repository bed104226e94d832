"""The tables of a result and their columns, less the `period` that leads them over time."""

from oefcore.elements import KINDS

COSTS = (
    "objective",
    "generation_cost",
    "gas_payment",
    "well_cost",
    "extra_well_cost",
    "non_fuel_cost",
    "unserved_cost",
)
ELEMENT_TABLES = tuple(name for name, kind in KINDS.items() if kind.outputs)
COLUMNS = {
    **{
        name: (KINDS[name].layout.key, *(output.name for output in KINDS[name].outputs if output.format == 1))
        for name in ELEMENT_TABLES
    },
    "limits": ("table", "id", "limit", "value", "price"),
    "periods": ("period", "hours", *COSTS),
    "history": ("seconds", "objective", "bound"),
}

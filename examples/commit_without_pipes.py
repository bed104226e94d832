"""Commit the units on a guess of the gas price, without the pipes, and see what that schedule does to them."""

from functools import partial

import numpy as np

import oefcore

case = oefcore.load_case("ieee9_gas7_commitment").scaled(gas_load=1.2).replace(unserved_power_price=1000)
solve = partial(oefcore.solve, network="dc", pricing="joint", line_pack=False, gap=1e-3)

# The planner's view: one gas node, at which any amount can be had at the cheapest well's price.
guess = case.wells.price.min()
planned_case = oefcore.Case(
    name="without pipes",
    **{table: getattr(case, table) for table in ("buses", "branches", "generators", "batteries", "reserves")},
    periods={name: case.periods[name] for name in case.periods.columns if name != "gas_load"},
    gas_nodes=[{"id": "hub", "demand": 0, "pressure_min": 1, "pressure_max": 2}],
    wells=[{"id": "any", "node": "hub", "supply_max": 1e6, "price": guess}],
    gas_units={**case.gas_units.to_dict(), "node": "hub"},
    unserved_power_price=case.unserved_power_price,
)
planned = solve(planned_case)

# The pipes cannot feed that schedule, and the message says where and when.
print(solve(case, commitment=planned).message)

# With a price on the gas that other customers then lose, the two schedules can be compared.
case = case.replace(unserved_gas_price=200)
for name, schedule in (("without the pipes", planned), ("with the pipes", None)):
    result = solve(case, commitment=schedule)
    print(f"\nCommitted {name}: {result.objective:,.0f}, with {result.gas_nodes.unserved.sum():.0f} kcf unserved")
    print(f"  gas costs the units up to {result.gas_units.price.max():.2f}, against a guess of {guess:.2f}")
    for unit in case.generators.id[case.generators.committable]:
        own = result.generators.id == unit
        timetable = "".join(np.where(result.generators.on[own] == 1, "#", "."))
        print(f"  generator {unit} {timetable} earns {result.generators.profit[own].sum():,.0f}")

"""Couple a MATPOWER grid with a GasLib network, and solve for a true operating point.

python examples/matpower_with_gaslib.py case30.m GasLib-11.net GasLib-11.scn
"""

import sys

import numpy as np

import oefcore

grid, gas = oefcore.load_case(sys.argv[1]), oefcore.load_case(sys.argv[2:])

# GasLib has no prices, and fixes each entry at its nomination. Prices are for 1000 m³.
gas = gas.changed(
    "wells", supply_min=0, supply_max=1.5 * gas.wells.supply_max, price=np.linspace(15, 20, len(gas.wells))
)

# The last two generators buy at the last two exits.
exits = gas.gas_nodes.id[gas.gas_nodes.demand > 0]
nodes = dict(zip(grid.generators.id[:-3:-1], exits[:-3:-1], strict=False))
case = oefcore.couple(grid, gas, nodes, efficiency=0.52, heating_value=11.2, heating_value_unit="kWh/m3")

result = oefcore.solve(case, network="ac", gas="exact")
print(result)
print("broken rules:", len(oefcore.check(case, result)))

"""Lose each branch, pipe, compressor and well in turn, and rank the losses."""

import oefcore

# With prices on unserved demand, a severe outage gets a cost instead of the status infeasible.
case = oefcore.load_case("ieee9_gas7").replace(unserved_power_price=1000, unserved_gas_price=50)

study = oefcore.sweep(case, scenarios=oefcore.outages(case), pricing="joint", network="dc", out="outages")
ranked = study.ranked()
for name, status, change in zip(ranked.name, ranked.status, ranked.change, strict=True):
    print(f"{name:<14} {status:<11} {change:>12,.0f} more per hour")

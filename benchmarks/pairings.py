"""Public grids coupled with public gas networks. Prices, gas-fired units and profiles are made up from a seed.

No pairing is chosen by how it solves. Each side is made feasible on its own, with the gas-fired units idle:
the units are added to a grid that meets its load without them, and the firm gas demand is lowered until the gas
network has an exact steady flow at the day's lowest and highest load.
"""

import warnings
import zlib
from functools import cache

import numpy as np

import oefcore
from benchmarks.systems import pglib_file, public_data
from oefcore import Case

GRIDS = {
    "ieee14": "case14_ieee",
    "rts24": "case24_ieee_rts",
    "ieee30": "case30_ieee",
    "epri39": "case39_epri",
    "ieee57": "case57_ieee",
    "pegase89": "case89_pegase",
    "ieee118": "case118_ieee",
    "activ200": "case200_activ",
    "ieee300": "case300_ieee",
    "goc500": "case500_goc",
    "sdet588": "case588_sdet",
    "goc793": "case793_goc",
    "pegase1354": "case1354_pegase",
    "goc2000": "case2000_goc",
}
GAS_NETWORKS = {  # files under OEFCORE_DATA
    **{f"gaslib{size}": (f"gaslib/GasLib-{size}.net", f"gaslib/GasLib-{size}.scn") for size in (11, 24, 40, 135, 582)},
    "mpng8": ("mpng/ng_case8.m",),
    "mpng48": ("mpng/ng_case48.m",),
    "northeast": ("gaspowermodels/northeast.m",),
    "belgian": ("gaspowermodels/belgian_ne.m",),
    "belgianA1": ("gasmodels/A1.m",),
    "pipes24": ("gasmodels/24-pipe-benchmark.m",),
    "distribution54": ("gasmodels_examples/distribution_54.m",),
}
_HOURS = (
    "ieee14_gaslib11",
    "ieee30_mpng8",
    "rts24_belgian",
    "epri39_gaslib24",
    "ieee57_belgianA1",
    "pegase89_pipes24",
    "ieee30_distribution54",
    "ieee118_gaslib40",
    "activ200_mpng48",
    "ieee300_gaslib135",
    "goc500_northeast",
    "sdet588_gaslib40",
    "goc793_gaslib582",
    "pegase1354_gaslib135",
    "goc2000_northeast",
)
_DAYS = (
    "ieee14_mpng8",
    "ieee30_gaslib11",
    "rts24_gaslib24",
    "epri39_belgian",
    "ieee57_pipes24",
    "ieee118_gaslib40",
    "activ200_gaslib135",
    "ieee300_mpng48",
    "ieee118_northeast",
    "goc500_gaslib582",
)
PAIRINGS = (*_HOURS, *(f"{name}_day" for name in _DAYS))

_POWER_LOAD = np.interp(np.arange(24), [0, 3, 8, 14, 18, 23], [0.77, 0.72, 0.96, 0.93, 1.0, 0.8])
_GAS_LOAD = np.interp(np.arange(24), [0, 3, 7, 13, 18, 23], [0.73, 0.7, 1.3, 0.92, 1.28, 0.78])
_WELL_MARGIN = 1.2  # a well's greatest supply, over the published one
_DEMAND_SHARES = 0.75 * 0.85 ** np.arange(12)  # of the published firm demand, tried in turn
_PRICE_SPREAD = 0.2
_HEAT_RATE_SPREAD = 0.1
_BURN_SHARE = (0.25, 0.5)  # what the units can burn, over the firm demand
_CAPACITY_SHARE = (0.15, 0.3)  # what they can make, over the peak load
_FUEL_COST_SHARE = (0.9, 1.0)  # their fuel cost, over the price of power
_FEWEST_UNITS = 2
_NODES_PER_UNIT = 3  # of those with demand


def pairing(name: str, seed: int = 0) -> Case:
    """`name` is GRID_GAS for an hour or GRID_GAS_day for 24 hours with line pack, from GRIDS and GAS_NETWORKS."""
    grid_name, gas_name, *day = name.split("_")
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    grid = _read(str(pglib_file(GRIDS[grid_name])))
    gas = deliverable_network(gas_name)

    demand = gas.gas_nodes.demand
    loaded = gas.gas_nodes.id[demand > 0]
    count = max(_FEWEST_UNITS, len(loaded) // _NODES_PER_UNIT)
    grid = _with_new_units(grid, count, random)
    capacity = grid.generators.p_max[-count:]
    heat_rate = _spread(random, _HEAT_RATE_SPREAD, count)
    heat_rate *= random.uniform(*_BURN_SHARE) * demand.sum() / (heat_rate @ capacity)
    units = {
        "generator": grid.generators.id[-count:],
        "node": random.choice(loaded, count, replace=False),
        "heat_rate": heat_rate,
    }

    # At half their output, the units' fuel costs about what their power is worth.
    gas_price = random.uniform(*_FUEL_COST_SHARE) * _power_price(grid, count) / heat_rate.mean()
    prices = _spread(random, _PRICE_SPREAD, len(gas.wells))
    marginal = _marginal_price(prices, gas.wells.supply_max, demand.sum() + heat_rate @ capacity / 2)
    gas = gas.changed("wells", price=gas_price * prices / marginal)
    power_tables = {table: getattr(grid, table) for table in ("buses", "generators", "branches")}
    case = gas.replace(name=name, base_mva=grid.base_mva, gas_units=units, **power_tables)
    return _over_a_day(case) if day else case


def has_data(name: str) -> bool:
    """Whether OEFCORE_DATA holds a pairing's gas network."""
    return all(public_data(file) for file in GAS_NETWORKS[name.split("_")[1]])


@cache
def deliverable_network(name: str) -> Case:
    """A gas network whose wells are free to follow prices, at the first share of its demand that it can deliver."""
    gas = _read(*(str(public_data(file)) for file in GAS_NETWORKS[name]))
    gas = gas.changed("wells", supply_min=0.0, supply_max=_WELL_MARGIN * gas.wells.supply_max, price=1.0)
    for share in _DEMAND_SHARES:
        if all(_has_exact_flow(gas.scaled(gas_load=share * load)) for load in (_GAS_LOAD.max(), _GAS_LOAD.min())):
            return gas.scaled(gas_load=share)
    raise RuntimeError(f"{name} has no exact flow at any share of its demand")


def _has_exact_flow(gas: Case) -> bool:
    return oefcore.clear_gas_market(gas, gas="exact", gap=0.5).objective is not None


def _read(*files: str) -> Case:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oefcore.CaseWarning)
        return oefcore.load_case(*files)


def _spread(random: np.random.Generator, share: float, count: int) -> np.ndarray:
    return random.uniform(1 - share, 1 + share, count)


def _power_price(grid: Case, count: int) -> float:
    """Weighted by load, in a DC dispatch in which the last `count` generators give half their output for nothing."""
    generators = grid.generators
    halved = grid.changed("generators", generators.id[-count:], p_max=generators.p_max[-count:] / 2)
    prices = oefcore.solve(halved, network="dc", progress=False).buses.price
    return float(np.average(np.nan_to_num(prices), weights=np.maximum(grid.buses.p_demand, 0)))


def _marginal_price(prices: np.ndarray, supplies: np.ndarray, demand: float) -> float:
    """In the wells' merit order."""
    order = np.argsort(prices)
    last = int(np.searchsorted(np.cumsum(supplies[order]), demand))
    return float(prices[order][min(last, len(order) - 1)])


def _with_new_units(grid: Case, count: int, random: np.random.Generator) -> Case:
    """They are the last generators, and stand at buses drawn in proportion to their load."""
    load = np.maximum(grid.buses.p_demand, 0)
    size = _spread(random, 0.5, count)
    size *= random.uniform(*_CAPACITY_SHARE) * load.sum() / size.sum()
    return grid.added(
        "generators",
        id=grid.generators.id.max() + 1 + np.arange(count),
        bus=random.choice(grid.buses.id, count, p=load / load.sum()),
        p_min=0.0,
        p_max=size,
        q_min=-size / 3,
        q_max=size / 3,
    )


def _over_a_day(case: Case) -> Case:
    """Least outputs fall with the night's load, so that the peak's dispatch can be scaled down to it."""
    p_min = case.generators.p_min
    case = case.changed("generators", p_min=np.minimum(p_min, p_min * _POWER_LOAD.min()))
    unsized = case.pipes.line_pack == 0
    if unsized.all():  # a pipe known only by its constant holds an hour of its greatest flow
        case = case.changed("pipes", line_pack=case.pipes.weymouth)
    return case.replace(periods={"hours": np.ones(24), "power_load": _POWER_LOAD, "gas_load": _GAS_LOAD})

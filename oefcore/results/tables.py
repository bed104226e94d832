"""From scaled solutions to tables in the case's order, ids and units."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from oefcore.arrays import Array, Floats, Indices
from oefcore.case.case import Case
from oefcore.case.schema import LAYOUTS, LINK_TABLES
from oefcore.methods.dispatch import Dispatch
from oefcore.methods.outcome import MarketOutcome
from oefcore.models.grid import Grid
from oefcore.models.power import branch_angles, branch_flows
from oefcore.results.result import COLUMNS

Columns = dict[str, dict[str, Array]]
_NO_VALUE_WHEN_OFF = ("voltage", "angle", "price", "pressure", "ratio")


def blank_tables(case: Case, names: list[str]) -> Columns:
    """Every element as if out of service: no flow, and no voltage, pressure or price."""
    tables: Columns = {}
    for name in names:
        key, (_, *columns) = LAYOUTS[name].key, COLUMNS[name]
        ids = getattr(case, name)[key]
        tables[name] = {key: ids, **{c: np.full(len(ids), np.nan if c in _NO_VALUE_WHEN_OFF else 0.0) for c in columns}}
    return tables


def _put(table: dict[str, Array], rows: Indices, **columns: Any) -> None:
    for name, values in columns.items():
        table[name][rows] = values + 0.0  # no negative zeros


def fill_power(tables: Columns, case: Case, grid: Grid, dispatch: Dispatch) -> None:
    x, v, base = dispatch.solution.x, dispatch.power, grid.base
    sizes = [len(grid.generator_rows)] * 2 + [len(grid.dc_line_rows)] * 3
    p, q, flow, q_from, q_to, unserved = np.split(dispatch.injections * base, np.cumsum(sizes))
    reactive = float(len(v.u) > 0)
    angle = x[v.theta] if len(v.theta) else _fitted_angles(grid, branch_angles(grid, v, x, exact=False))
    voltage = np.sqrt(x[v.u]) if reactive else 1.0
    _put(
        tables["buses"],
        grid.bus_rows,
        voltage=voltage,
        angle=np.degrees(angle),
        price=dispatch.solution.duals[v.p_balance] / base,
    )
    _put(tables["buses"], grid.bus_rows[grid.shed_buses], unserved=unserved)
    _put(tables["generators"], grid.generator_rows, p=p, q=q * reactive)
    flows = (values * base for values in branch_flows(grid, v, x))
    _put(tables["branches"], grid.branch_rows, **dict(zip(COLUMNS["branches"][1:], flows, strict=True)))
    lines, on = case.dc_lines, grid.dc_line_rows
    delivered = flow * (1 - lines.loss_fraction[on]) - lines.loss_fixed[on]
    _put(tables["dc_lines"], on, p_from=flow, q_from=-q_from * reactive, p_to=-delivered, q_to=-q_to * reactive)


def _fitted_angles(grid: Grid, across: Floats) -> Floats:
    """The relaxed model has no bus angles: these fit its branches' best, and exactly on a radial grid."""
    count = grid.branch_count
    entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.concatenate([grid.start, grid.end]))
    incidence = sparse.csc_array(entries, shape=(count, grid.bus_count))[:, ~grid.is_reference]
    weighted = sparse.diags_array(1 / np.where((grid.r == 0) & (grid.x == 0), 1e-6, grid.z)) @ incidence
    angles = np.zeros(grid.bus_count)
    if count:
        angles[~grid.is_reference] = spsolve(sparse.csc_array(incidence.T @ weighted), weighted.T @ across)
    return angles


def fill_gas(tables: Columns, case: Case, market: MarketOutcome) -> None:
    net, exact = market.net, market.exact
    sources, pipes, links, units = net.sources, net.pipes, net.links, net.units
    unit, pressure = net.nodes.flow_unit[0], np.sqrt(exact.u) * net.nodes.pressure_unit
    prices, wells = market.prices * net.price_unit, sources.row >= 0
    _put(tables["gas_nodes"], net.nodes.row, pressure=pressure, price=prices)
    _put(tables["gas_nodes"], net.nodes.row[sources.node[~wells]], unserved=exact.supply[~wells] * unit)
    _put(tables["wells"], sources.row[wells], supply=exact.supply[wells] * unit)
    arriving = np.sqrt(np.maximum(exact.u[pipes.end] + exact.errors(net), 0.0)) * net.nodes.pressure_unit[0]
    flow = exact.flow * pipes.sign * unit
    _put(tables["pipes"], pipes.row, flow=flow, direction=pipes.sign, throttle=arriving - pressure[pipes.end])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = pressure[links.end] / pressure[links.start]
    taken = exact.link_flow * unit
    values = {"flow": taken * links.sign, "ratio": ratio, "fuel": taken * (1 - links.gain), "direction": links.sign}
    for k, name in enumerate(LINK_TABLES):
        own = links.table == k
        _put(tables[name], links.row[own], **{column: values[column][own] for column in COLUMNS[name][1:]})
    burn, price = exact.burn * unit, prices[units.node]
    payment = np.where(burn == 0, 0.0, burn * price)
    _put(
        tables["gas_units"],
        units.row,
        p=burn / case.gas_units.heat_rate[units.row],
        burn=burn,
        price=price,
        payment=payment,
    )

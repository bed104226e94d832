"""From scaled solutions to columns in the case's order, ids and units, by period and then by element."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oefcore.arrays import Array, Floats, Indices, joined, sum_at
from oefcore.elements import KINDS, LINK_TABLES, POWER_TABLES, TRADE_TABLES
from oefcore.elements.budgets import BUDGETS, SETTINGS_TABLE
from oefcore.elements.kind import Values
from oefcore.elements.offer import Injections
from oefcore.elements.pipes import initial_line_pack, weymouth_constants
from oefcore.formulations.gas.equations import cost_of
from oefcore.formulations.grid.point import branch_flows, branch_loading, fitted_angles, series_angles
from oefcore.results.columns import ELEMENT_TABLES
from oefcore.results.commitment import fill_commitment, start_costs
from oefcore.results.outcome import GridOutcome, MarketOutcome, Outcome
from oefcore.subproblems.prices import LimitPrices
from oefcore.tables.system import Rows, System

Columns = dict[str, dict[str, Array]]


def columns_of(system: System, outcome: Outcome, exact_angles: bool) -> Columns:
    tables = blank_tables(system, [name for name in ELEMENT_TABLES if outcome.power or name not in POWER_TABLES])
    if outcome.power:
        _fill_power(tables, system, outcome.power, exact_angles)
    if outcome.markets:
        offer = outcome.markets[0].net.offer
        supply = np.zeros(len(offer.cost))
        for market in outcome.markets:
            supply[market.net.sources.place] = market.delivery.flow.supply
            _fill_network(tables, system, market)
        _fill_elements(tables, system, offer, supply, "supply")
        _fill_trades(tables, system, outcome.markets)
    _fill_levels_out_of_service(tables, system)
    if outcome.power:
        fill_commitment(tables, system, outcome.power)
    return tables


def _fill_levels_out_of_service(tables: Columns, system: System) -> None:
    """A store or pipe that is out keeps what it holds."""
    for name, kind in KINDS.items():
        if kind.store and name in tables and not system.active[name].all():
            _hold(system, name, tables[name][kind.store.level], system.tables[name][kind.store.initial])
    if system.pipes.line_pack.any() and not system.active["pipes"].all():
        every = Rows(system, "pipes", np.arange(len(system.pipes)))
        _hold(system, "pipes", tables["pipes"]["line_pack"], initial_line_pack(every))


def _hold(system: System, table: str, levels: Floats, initial: Floats) -> None:
    """Fill the rows out of service, in place, with the level before. Where there is none they stay blank."""
    shape = len(system.timeline), system.count(table)
    by_period = levels.reshape(shape)
    active = system.active[table].reshape(shape)
    for periods in system.timeline.sequences():
        held = np.full(shape[1], np.nan)
        for period in periods:
            held = np.where(active[period], by_period[period], held)
        given = initial.reshape(shape)[periods.start]
        # Without an initial level the horizon is cyclic, and begins with what it ends with.
        is_known = ~np.isnan(given) & (system.period_ids is not None)
        held = np.where(is_known, given, held)
        for period in periods:
            resting = ~active[period] & ~np.isnan(held)
            by_period[period, resting] = held[resting]
            held = by_period[period]


def blank_tables(system: System, names: list[str]) -> Columns:
    """Every element as if out of service: no flow, and no voltage, pressure or price."""
    tables: Columns = {}
    for name in names:
        kind, ids = KINDS[name], system.tables[name][KINDS[name].layout.key]
        tables[name] = {
            kind.layout.key: ids,
            **{output.name: np.full(len(ids), output.idle) for output in kind.outputs if output.format <= 2},
        }
    return tables


def _put(table: dict[str, Array], rows: Indices, **columns: Any) -> None:
    for name, values in columns.items():
        table[name][rows] = values + 0.0  # no negative zeros


def _fill_elements(tables: Columns, system: System, offer: Injections, x: Floats, hook: str) -> None:
    for name, kind in KINDS.items():
        if getattr(kind, hook) and kind.outputs and not kind.trade and len(rows := system.on(name)):

            def value(variable: str, name: str = name, on: Indices = rows.index) -> Floats:
                return offer.read(name, variable, x, len(system.tables[name]))[on]

            own = {output.name: value(output.name) for output in kind.outputs if (name, output.name) in offer.groups}
            filled = own | (kind.report(rows, value) if kind.report else {})
            for output in kind.outputs:
                if output.name in filled:
                    tables[name].setdefault(output.name, np.full(len(system.tables[name]), output.idle))
            _put(tables[name], rows.index, **filled)


def _fill_power(tables: Columns, system: System, outcome: GridOutcome, exact_angles: bool) -> None:
    grid, x, v = outcome.grid, outcome.dispatch.solution.x, outcome.dispatch.power
    injections, feeds = outcome.dispatch.injections, grid.injections.feeds
    if not v.has_voltages:
        injections[np.setdiff1d(feeds["reactive"][1], feeds["active"][1])] = 0.0
    _fill_elements(tables, system, grid.injections, injections, "dispatch")
    # The angles in the soc model's own loop rows take every voltage for 1 pu.
    angle = x[v.theta] if exact_angles else fitted_angles(grid, series_angles(grid, v, x))
    voltage = (np.sqrt(x[v.u]) if v.has_voltages else 1.0) * ~grid.is_dead
    _put(tables["buses"], grid.buses.index, voltage=voltage, angle=np.degrees(angle), price=outcome.prices)
    flows = dict(
        zip(("p_from", "q_from", "p_to", "q_to"), np.multiply(branch_flows(grid, v, x), grid.base), strict=True)
    )
    _put(tables["branches"], grid.branches.index, **flows, loading=branch_loading(grid, v, x))


def _fill_network(tables: Columns, system: System, market: MarketOutcome) -> None:
    net, flow = market.delivery
    nodes, pipes, links = net.nodes, net.pipes, net.links
    pressure, prices = np.sqrt(flow.u) * nodes.pressure_unit, market.prices * net.price_unit
    if (shedding := system.unserved_gas_price) is not None:  # one more unit of demand may be shed too
        prices = np.where(nodes.demand >= 0, np.minimum(prices, shedding), prices)
    _put(tables["gas_nodes"], nodes.row, pressure=pressure, price=np.where(np.isfinite(prices), prices, np.nan))
    arriving = np.sqrt(np.maximum(flow.u[pipes.end] + flow.errors(net), 0.0)) * nodes.pressure_unit[0]
    held = system.pipes.line_pack[pipes.row] * (pressure[pipes.start] + pressure[pipes.end]) / 2
    carried = flow.flow * pipes.sign * nodes.flow_unit[pipes.start]
    direction = (
        market.net.pipes.sign if market.cleared is not flow else np.where(flow.flow < -1e-7, -pipes.sign, pipes.sign)
    )
    _put(
        tables["pipes"],
        pipes.row,
        flow=carried,
        direction=direction,
        throttle=arriving - pressure[pipes.end],
        line_pack=held,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = pressure[links.end] / pressure[links.start]
    taken = flow.link_flow * nodes.flow_unit[links.start]
    values = {"flow": taken * links.sign, "ratio": ratio, "fuel": taken * (1 - links.gain), "direction": links.sign}
    for k, name in enumerate(LINK_TABLES):
        own = links.table == k
        _put(tables[name], links.row[own], **{output.name: values[output.name][own] for output in KINDS[name].outputs})


def _trades(markets: Sequence[MarketOutcome]) -> dict[str, Array]:
    """In the order of the whole network's."""
    nets = [market.net for market in markets]
    order = np.argsort(joined([net.units.place for net in nets], int))
    bought = joined([m.delivery.flow.burn * m.net.nodes.flow_unit[m.net.units.node] for m in markets])[order]
    price = joined([m.prices[m.net.units.node] * m.net.price_unit for m in markets])[order]
    price = np.where(np.isfinite(price), price, np.nan)
    table = joined([net.units.table for net in nets], int)[order]
    return {"table": table, "bought": bought, "price": price, "paid": np.nan_to_num(bought * price)}


def _fill_trades(tables: Columns, system: System, markets: Sequence[MarketOutcome]) -> None:
    trades = _trades(markets)
    for k, name in enumerate(TRADE_TABLES):
        own = {key: values[trades["table"] == k] for key, values in trades.items()}
        value: Values = own.__getitem__
        if len(rows := system.on(name)) and (report := KINDS[name].report):
            _put(tables[name], rows.index, **report(rows, value))


def costs_by_period(system: System, outcome: Outcome, tables: Columns, pricing: str) -> dict[str, Floats]:
    """In money per hour."""
    hours = system.timeline.weighted_hours
    count = len(hours)
    wells, unserved_gas, extra, dispatch, non_fuel, unserved_power, payment = np.zeros((7, count))

    def summed(table: str, rates: Floats) -> Floats:
        return sum_at(system.period_of(table), rates, count)

    for market in outcome.markets:
        net = market.net
        period, shed = net.offer.period[net.sources.place], np.zeros(len(net.offer.cost), bool)
        if group := net.offer.groups.get(("gas_nodes", "unserved")):
            shed[group.columns] = True
        cleared, shed = cost_of(net, market.cleared.supply), shed[net.sources.place]
        for total, money in (
            (wells, cleared * ~shed),
            (unserved_gas, cleared * shed),
            (extra, cost_of(net, market.delivery.flow.supply) - cleared),
        ):
            total += sum_at(period, money, count) / hours
    if outcome.markets:
        periods = joined([system.on(name).period for name in TRADE_TABLES], int)
        payment = sum_at(periods, _trades(outcome.markets)["paid"], count)
    if outcome.power:
        dispatch = outcome.power.grid.injections.costs(outcome.power.dispatch.injections, count) / hours
        non_fuel = summed("gas_units", tables["gas_units"]["p"] * system.gas_units.non_fuel_cost)
        unserved_power = summed("buses", tables["buses"]["unserved"]) * (system.unserved_power_price or 0.0)
    pays_market = bool(outcome.power) and pricing == "market"
    return {
        "objective": dispatch + (payment if pays_market else wells + unserved_gas),
        "generation_cost": dispatch - non_fuel - unserved_power,
        "gas_payment": payment,
        "well_cost": wells,
        "extra_well_cost": extra,
        "non_fuel_cost": non_fuel,
        "unserved_cost": unserved_power + (0.0 if pays_market else unserved_gas),
        **start_costs(system, outcome.power),
    }


def _limits_as_stated(system: System, table: str, column: str, rows: Indices) -> tuple[Indices, Array, Floats]:
    """The period, the id and the value of each."""
    if table == SETTINGS_TABLE:
        return rows, np.full(len(rows), ""), np.full(len(rows), float(system.settings[column]))
    data = system.tables[table]
    values = weymouth_constants(system) if column == "weymouth" else data[column]
    return system.period_of(table)[rows], data[system.layouts[table].key][rows].astype(str), values[rows].astype(float)


def limit_columns(system: System, limits: Sequence[LimitPrices]) -> dict[str, Array]:
    """With `period` as a position."""
    parts: list[tuple[Any, ...]] = [(np.empty(0, int), *[np.empty(0, str)] * 3, np.empty(0), np.empty(0))]
    for table, column, rows, saving in limits:
        period, ids, values = _limits_as_stated(system, table, column, rows)
        # A total over the horizon saves money once. Any other limit saves it in each hour of its period.
        price = saving if (table, column) in BUDGETS else saving / system.timeline.weighted_hours[period]
        parts.append((period, np.full(len(rows), table), ids, np.full(len(rows), column), values, price + 0.0))
    columns = dict(
        zip(
            ("period", "table", "id", "limit", "value", "price"),
            map(np.concatenate, zip(*parts, strict=True)),
            strict=True,
        )
    )
    return in_order(columns)


def in_order(limits: dict[str, Array]) -> dict[str, Array]:
    """By period, and then the dearest first."""
    order = np.lexsort((-limits["price"].astype(np.float32), limits["period"]))
    return {name: values[order] for name, values in limits.items()}

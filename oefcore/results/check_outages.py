"""What outages would break in a result, from its tables alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.clock import Clock
from oefcore.elements import TRADE_TABLES
from oefcore.formulations.gas.network import GasNetwork, gas_network_of
from oefcore.formulations.grid.data import grid_of
from oefcore.results.contingencies import branch_columns
from oefcore.results.result import Result
from oefcore.search.security.branch_screen import Screening
from oefcore.search.security.outages import is_secured
from oefcore.search.security.plan import Security
from oefcore.solvers.choice import Solver
from oefcore.tables.system import System

_FLOWS_IN_A_TRADE = 4  # scaled flows in what a network can trade, to which `check`'s tolerance is relative


class Violation(NamedTuple):
    period: int  # as a position
    table: str
    id: str
    rule: str
    amount: float
    unit: str


def outage_violations(system: System, result: Result, secure: str, mw: float, relative: float) -> list[Violation]:
    """Outages that a solve would skip are skipped here too. An overload that the result pays for is no violation."""
    if not is_secured(system, secure):
        return []
    solver = Solver("clarabel", Clock())
    security = Security(grid_of(system), gas_network_of(system), secure, solver, result.gas == "exact")
    grid = security.grid
    flows = ((result.branches.p_from - result.branches.p_to) / 2)[grid.branches.index] / grid.base
    found = security.screen.screen(flows)
    violations = [*_overloads(security, result, found, mw), *_short_burns(security, result, relative)]
    if secure == result.secure:
        violations += _misstated(security, result, branch_columns(security, flows, found), mw)
    return violations


def _overloads(security: Security, result: Result, found: Screening, mw: float) -> Iterator[Violation]:
    """Each branch after its worst outage, and each outage on its worst branch."""
    grid = security.grid
    paid = np.zeros(grid.branch_count)
    if security.system.overload_price is not None and "overload" in result.branches.columns:
        paid = np.nan_to_num(result.branches.overload[grid.branches.index])
    worst = np.abs(found.flows[:, 0]) - grid.emergency_rating
    excess = {(branch, found.outages[branch, 0]): worst[branch] for branch in np.flatnonzero(worst > 0)}
    for period, outage in np.argwhere(found.limiting >= 0):
        excess[found.limiting[period, outage], outage] = found.excess[period, outage]
    ids, periods = grid.branches.id, grid.branches.period
    for (branch, outage), amount in sorted(excess.items()):
        unpaid = amount * grid.base - paid[branch]
        if unpaid > mw:
            rule = f"rating_emergency {security.outages.after(outage)}"
            yield Violation(periods[branch], "branches", str(ids[branch]), rule, unpaid, "MW")


def _short_burns(security: Security, result: Result, relative: float) -> Iterator[Violation]:
    for copy in security.copies:
        missed = copy.miss(_stated_burns(copy.net, result)).amount
        if not missed <= _FLOWS_IN_A_TRADE * relative:
            rule = f"burns not carried {security.outages.after(copy.outage)}"
            amount = missed * copy.net.nodes.flow_unit[0]
            name = security.outages.ids[copy.outage]
            yield Violation(copy.period, "contingencies", name, rule, amount, f"{security.system.gas_unit}/h")


def _stated_burns(net: GasNetwork, result: Result) -> Floats:
    """Scaled, by trade."""
    bought = {"gas_units": result.gas_units.burn, "electrolysers": -result.electrolysers.gas}
    rates = [bought[TRADE_TABLES[table]][row] for table, row in zip(net.units.table, net.units.row, strict=True)]
    return np.nan_to_num(rates) / net.nodes.flow_unit[net.units.node]


def _misstated(security: Security, result: Result, true: dict[str, Floats], mw: float) -> Iterator[Violation]:
    """Where a secure result's own figures differ from those worked out here."""
    system, grid, stated = security.system, security.grid, result.branches
    limits = np.zeros(len(stated))
    limits[grid.branches.index] = np.where(np.isfinite(grid.emergency_rating), grid.emergency_rating * grid.base, 0.0)
    periods = system.period_of("branches")
    for column, megawatts in (("loading_after", limits), ("overload", 1.0)):
        error = np.abs(stated[column] - true[column]) * megawatts
        for row in np.flatnonzero(~(error <= mw)):
            yield Violation(periods[row], "branches", str(stated.id[row]), column, error[row], "MW")
    if (price := system.overload_price) is not None:
        hours = system.timeline.weighted_hours
        error = abs((result.overload_cost or 0.0) - price * stated.overload @ hours[periods])
        if error > price * mw * hours.sum():
            yield Violation(0, "settings", "", "overload_cost", error, "money")

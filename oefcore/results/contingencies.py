"""What a secure result says of its outages: its table `contingencies`, its branches' worst flows, and its remarks."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Array, Floats, typical
from oefcore.clock import StoppedError
from oefcore.elements.branches import TOTAL_OVERLOAD
from oefcore.formulations.coupling import burns
from oefcore.formulations.grid.after_outages import AFTER_OUTAGES, Watched, mean_flows
from oefcore.options import Options
from oefcore.results.tables import Columns
from oefcore.search.security.branch_screen import Screening
from oefcore.search.security.gas_copy import GasCopy
from oefcore.search.security.outages import outages_of
from oefcore.search.security.plan import Security
from oefcore.subproblems.dispatch import Dispatch
from oefcore.tables.system import System

_OVERLOADED = 1e-3  # MW; less is the solver's rounding
_PRICED = 1e-4  # of a typical bus price; likewise
_UNMOVED = 1e-9  # pu, by which a flow that no outage raises may differ after one
_BEYOND = 1e-3  # scaled flows, by which a burn is raised to find what is in its way


class _Row(NamedTuple):
    """Of `result.contingencies`, with `period` as a position."""

    period: int
    id: str
    status: str
    table: str = ""
    element: str = ""
    price: float = np.nan
    overload: float = np.nan
    reason: str = ""


COLUMN_TYPES: dict[str, type] = dict(_Row.__annotations__)


def branch_columns(security: Security, before: Floats, found: Screening) -> dict[str, Array]:
    """By row of the system's branches. `before` are the flows that were screened."""
    grid = security.grid
    count = len(security.system.branches)
    largest = np.abs(found.flows[:, 0])
    overload = np.maximum(largest - grid.emergency_rating, 0.0) * grid.base
    overload[overload < _OVERLOADED] = 0.0
    is_named = (largest > np.abs(before) + _UNMOVED) | (overload > 0)
    names = np.append(security.outages.ids, "")
    columns = {
        "loading_after": np.zeros(count),
        "worst_outage": np.full(count, "", names.dtype),
        "overload": np.zeros(count),
    }
    columns["loading_after"][grid.branches.index] = largest / grid.emergency_rating
    columns["worst_outage"][grid.branches.index] = names[np.where(is_named, found.outages[:, 0], -1)]
    columns["overload"][grid.branches.index] = overload
    return columns


def security_columns(security: Security, dispatch: Dispatch) -> tuple[dict[str, Array], dict[str, Array]]:
    """The branches' columns, and the table `contingencies`: by period, and then the dearest first."""
    before = mean_flows(security.grid, dispatch.power, dispatch.solution.x)
    found = security.screen.screen(before)
    duals = dispatch.solution.duals[dispatch.power.p_balance]
    least_price = _PRICED * typical(duals / (security.grid.base * security.grid.buses.weighted_hours))
    limiting = [*_branch_rows(security, dispatch, found, least_price), *_gas_rows(security, dispatch, least_price)]
    limiting.sort(key=lambda row: (-np.float32(row.price), -row.overload))
    merged: dict[tuple[int, str], _Row] = {}
    for row in limiting:
        first = merged.setdefault((row.period, row.id), row)
        if first is not row:  # an outage of both systems, or of several gas networks
            overload = max(first.overload, row.overload)
            merged[row.period, row.id] = first._replace(status=_status(overload), overload=overload)
    rows = sorted([*merged.values(), *_skipped_rows(security)], key=lambda row: row.period)
    table: dict[str, Array] = {
        name: np.array([getattr(row, name) for row in rows], kind) for name, kind in COLUMN_TYPES.items()
    }
    return branch_columns(security, before, found), table


def overload_costs(security: Security, dispatch: Dispatch) -> Floats:
    """By period, in money per hour."""
    offer = security.grid.injections
    costs = np.zeros(len(security.system.hours))
    if group := offer.groups.get(TOTAL_OVERLOAD):
        megawatts = (dispatch.injections * offer.scale)[group.columns]
        costs[offer.period[group.columns]] = np.where(megawatts < _OVERLOADED, 0.0, megawatts)
        costs *= security.system.overload_price
    return costs


def _status(overload: float) -> str:
    return "overloads" if overload > 0 else "binds"


def _branch_rows(security: Security, dispatch: Dispatch, found: Screening, least_price: float) -> Iterator[_Row]:
    """An outage's price is the sum of its rows' duals. The branch named is the most overloaded, or else the dearest."""
    if AFTER_OUTAGES not in dispatch.power.rows:
        return
    grid = security.grid
    rows, keys = dispatch.power.rows[AFTER_OUTAGES]
    watched = Watched.of(grid, keys)
    branches = grid.branches[watched.branch]
    row_prices = dispatch.solution.duals[rows] / (grid.base * branches.weighted_hours)
    priced = np.flatnonzero(row_prices > least_price)
    priced = priced[np.argsort(row_prices[priced], kind="stable")]
    at = branches.period[priced], watched.outage[priced]
    prices = np.zeros(found.excess.shape)
    np.add.at(prices, at, row_prices[priced])
    dearest = np.full(found.excess.shape, -1)
    dearest[at] = watched.branch[priced]

    overloads = np.where(found.excess * grid.base < _OVERLOADED, 0.0, found.excess * grid.base)
    limiting = np.where(overloads > 0, found.limiting, dearest)
    ids = grid.branches.id
    for period, outage in np.argwhere(limiting >= 0).tolist():
        overload = overloads[period, outage]
        element = str(ids[limiting[period, outage]])
        name = security.outages.ids[outage]
        yield _Row(period, name, _status(overload), "branches", element, prices[period, outage], overload)


def _gas_rows(security: Security, dispatch: Dispatch, least_price: float) -> Iterator[_Row]:
    """An outage's price is what it adds to the cost of a MWh from the unit that it holds back most."""
    system = security.system
    for number, values in burn_values(dispatch).items():
        copy = security.copies[number]
        price = np.abs(values * copy.net.units.burn_per_mw).max() / system.timeline.weighted_hours[copy.period]
        if price > least_price:
            burn = burns(security.grid, copy.net, dispatch.injections)
            table, element = _in_the_way(system, copy, burn + _BEYOND * values / np.abs(values).max())
            yield _Row(copy.period, security.outages.ids[copy.outage], "binds", table, element, price, 0.0)


def burn_values(dispatch: Dispatch) -> dict[int, Floats]:
    """By copy in the dispatch's program: what one more scaled flow to each unit would save, in money."""
    return {number: -dispatch.solution.duals[rows] for number, rows in dispatch.power.copy_rows.items()}


def _in_the_way(system: System, copy: GasCopy, burn: Floats) -> tuple[str, str]:
    """The table and id of the element that keeps the copy from carrying this burn."""
    with suppress(StoppedError):
        if limit := copy.miss(burn).limit:
            table, row = limit
            return table, str(system.tables[table].id[row])
    return "", ""


def _skipped_rows(security: Security) -> Iterator[_Row]:
    for period, outage in np.argwhere(security.reasons != "").tolist():
        row = _Row(period, security.outages.ids[outage], "skipped", reason=security.reasons[period, outage])
        if (unit := security.stranded_units.get((period, outage))) is not None:
            row = row._replace(table="gas_units", element=str(security.system.gas_units.generator[unit]))
        yield row


def security_remarks(system: System, tables: Columns, rows: dict[str, Array], options: Options) -> Iterator[str]:
    """`rows` are those of `contingencies`."""
    outages = outages_of(system, options.secure)
    skipped = np.isin(outages.ids, rows["id"][rows["status"] == "skipped"])
    held = outages.in_service(system).any(axis=0) & ~skipped
    survives = f"the dispatch is secured against {held.sum()} outage{'' if held.sum() == 1 else 's'}"
    when = "" if system.period_ids is None else " in some or all periods"
    yield f"{survives}, and {skipped.sum()} skipped{when}: see contingencies" if skipped.any() else survives

    overload = tables["branches"]["overload"]
    if overload.any():
        total = overload @ system.timeline.weighted_hours[system.period_of("branches")]
        unit = "MW" if system.period_ids is None else "MWh"
        yield f"after their worst outages, branches pass their emergency ratings by {total:.6g} {unit} in all"
    if options.network != "dc" and (outages.table == "branches").any():
        yield "the flows after a branch outage are an estimate by the DC laws, without voltages or reactive power"
    if len(system.contingencies) and not outages.are_listed:
        yield f'secure="{options.secure}" stands in for the case\'s contingencies, which were left out'

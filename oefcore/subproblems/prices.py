"""Prices of demand and of limits, each as the one-sided derivative of the cost."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices, joined
from oefcore.conic.compressed import Compressed, compressed
from oefcore.conic.program import ConeProgram, Solution
from oefcore.conic.sensitivity import DualFace
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.limits import Stake
from oefcore.solvers.backends import clarabel

_PRICED = 1e-6  # of a typical cost; a smaller dual is the solver's rounding


class LimitPrices(NamedTuple):
    table: str
    column: str
    rows: Indices
    saving: Floats  # money over each row's period


def face_of(program: ConeProgram, solution: Solution) -> DualFace:
    return DualFace(program, solution, clarabel.solve)


def marginal_costs(face: DualFace, balance: Indices) -> Floats:
    """Of more demand in each row; infinite where none can be served."""
    count = len(balance)
    return face.greatest(Compressed(np.arange(count + 1), balance, np.ones(count), len(face.duals)))


def bus_prices(face: DualFace, grid: Grid, v: PowerColumns, injections: Floats) -> Floats:
    """Per MWh. Where demand may be shed, so may one more MW, and the share that is shed already is."""
    buses = grid.buses
    prices = marginal_costs(face, v.p_balance) / (grid.base * buses.weighted_hours)
    if (shedding := buses.system.unserved_power_price) is not None:
        unserved = grid.injections.read("buses", "unserved", injections, len(buses.system.buses))[buses.index]
        share = np.clip(unserved / np.where(buses.p_demand > 0, buses.p_demand, np.inf), 0.0, 1.0)
        with np.errstate(invalid="ignore"):
            mixed = np.where(
                (share > 1 - _PRICED) | np.isinf(prices), shedding, share * shedding + (1 - share) * prices
            )
        prices = np.where(
            buses.p_demand > 0, mixed, np.where(buses.p_demand == 0, np.minimum(prices, shedding), prices)
        )
    return np.where(np.isfinite(prices), prices, np.nan)


def reserve_prices(face: DualFace, grid: Grid, v: PowerColumns) -> Floats:
    """Per MW and hour, by row of reserves. A pool whose row was left out as far from binding has a price of 0."""
    system = grid.buses.system
    (block,) = (block for block in grid.injections.constraints if block.table == "reserves")
    rows, pools = v.rows[f"{block.table} {block.name}"]
    prices = np.zeros(len(system.reserves))
    prices[pools] = np.maximum(marginal_costs(face, rows), 0.0) * block.rate[pools]
    return np.where(np.isfinite(prices), prices, np.nan) / system.timeline.weighted_hours[system.period_of("reserves")]


def limit_prices(face: DualFace, stakes: Iterable[Stake], money: float = 1.0) -> list[LimitPrices]:
    """The limits that bind, and the least that easing each one alone saves."""
    entries: dict[tuple[str, str], list[tuple[Indices, Indices, Floats]]] = {}
    for stake in stakes:
        if not face.binds[stake.places].any():
            continue
        rate, dual = np.broadcast_to(stake.rate, len(stake.places)), face.duals[stake.places]
        priced = np.sign(rate) * dual > _PRICED * face.unit
        counts = face.binds[stake.places] & (rate != 0) & np.isfinite(rate)
        counts &= priced if stake.priced_only else priced | face.pushes(stake.places, rate)
        if counts.any():
            entries.setdefault((stake.table, stake.column), []).append(
                (stake.rows[counts], stake.places[counts], rate[counts])
            )
    found, functionals, first = [], [], 0
    for (table, column), parts in entries.items():
        rows, places, rates = (np.concatenate(part) for part in zip(*parts, strict=True))
        rows, limit = np.unique(rows, return_inverse=True)
        found.append((table, column, rows, slice(first, first + len(rows))))
        functionals.append((first + limit, places, -rates))
        first += len(rows)
    limits, places, rates = (
        joined([part[k] for part in functionals], kind) for k, kind in enumerate((int, int, float))
    )
    savings = np.maximum(-face.greatest(compressed(limits, places, rates, first, len(face.duals))), 0.0)
    return [LimitPrices(table, column, rows, savings[span] * money) for table, column, rows, span in found]

"""From a method's outcome to a result: tables, costs, residuals, status and message."""

from typing import Any

import numpy as np

from oefcore.case.case import Case
from oefcore.case.schema import LAYOUTS, POWER_TABLES
from oefcore.case.table import Table
from oefcore.errors import listing
from oefcore.methods.dispatch import dispatch_cost
from oefcore.methods.effort import Effort
from oefcore.methods.outcome import Outcome
from oefcore.models.gas import cost_of
from oefcore.results import residuals
from oefcore.results.result import COLUMNS, Result
from oefcore.results.tables import Columns, blank_tables, fill_gas, fill_power

_THROTTLING = 1e-7  # of weymouth_gap
_LARGE_MISMATCH_MVA = 1.0


def assemble_result(case: Case, outcome: Outcome, gap_wanted: float, effort: Effort, **labels: Any) -> Result:
    """`labels` are the result's network, pricing, method and solver."""
    bound = outcome.bound if np.isfinite(outcome.bound) else None
    history = np.array(effort.history).reshape(-1, 3)
    history = np.where(np.isfinite(history), history, np.nan)
    labels.update(case=case.name, gas_unit=case.gas_unit, pressure_unit=case.pressure_unit, nodes=effort.nodes)
    labels.update(timings=dict(effort.phases), history=Table(dict(zip(COLUMNS["history"], history.T, strict=True))))
    if outcome.verdict:
        return Result(
            status=outcome.verdict, message=_sentences(outcome.remarks), bound=bound, seconds=effort.seconds, **labels
        )
    tables = blank_tables(
        case, [name for name in COLUMNS if name in LAYOUTS and (outcome.dispatch or name not in POWER_TABLES)]
    )
    mismatch = None
    if outcome.grid and outcome.dispatch:
        fill_power(tables, case, outcome.grid, outcome.dispatch)
        mismatch = residuals.ac_mismatch(case, tables)
    for market in outcome.markets:
        fill_gas(tables, case, market)
    gaps = tables["pipes"]["weymouth_gap"] = residuals.weymouth_gaps(case, tables)
    tables["pipes"]["throttle"][gaps <= _THROTTLING] = 0.0
    costs = _costs(case, outcome, tables, labels["pricing"])
    objective, gap = costs["objective"], None
    if bound is not None:
        bound = min(bound, objective)
        # Next to an objective of zero, a relative gap would only measure the solver's rounding.
        rounding = 1e-6 + 1e-8 * sum(abs(cost) for cost in costs.values())
        at_zero = abs(objective) < 1e4 * rounding and objective - bound <= rounding
        gap = 0.0 if at_zero else (objective - bound) / max(abs(objective), rounding)
    frozen: dict[str, Any] = {name: Table(columns) for name, columns in tables.items()}
    closed = gap is not None and gap <= gap_wanted
    remarks = [
        _verdict(gap, closed, labels["network"]),
        *outcome.remarks,
        *_gas_remarks(case, tables),
        *_unserved(case, tables),
    ]
    if mismatch and mismatch > _LARGE_MISMATCH_MVA and labels["network"] != "dc":
        remarks.append(
            f'this dispatch misses the AC equations by {mismatch:.3g} MVA; network="ac" gives one that meets them'
        )
    return Result(
        status="optimal" if closed else "feasible",
        message=_sentences(remarks),
        bound=bound,
        gap=gap,
        seconds=effort.seconds,
        ac_mismatch_mva=mismatch,
        weymouth_gap=float(gaps.max(initial=0.0)),
        **costs,
        **labels,
        **frozen,
    )


def _costs(case: Case, outcome: Outcome, tables: Columns, pricing: str) -> dict[str, Any]:
    wells = unserved_gas = extra = 0.0
    for market in outcome.markets:
        cleared, is_well = cost_of(market.net, market.cleared.supply), market.net.sources.row >= 0
        wells, unserved_gas = wells + cleared[is_well].sum(), unserved_gas + cleared[~is_well].sum()
        extra += cost_of(market.net, market.exact.supply).sum() - cleared.sum()
    payment = tables["gas_units"]["payment"].sum()
    dispatch = non_fuel = unserved_power = 0.0
    if outcome.grid and outcome.dispatch:
        dispatch = dispatch_cost(outcome.grid, outcome.dispatch.injections)
        non_fuel = float(tables["gas_units"]["p"] @ case.gas_units.non_fuel_cost)
        unserved_power = tables["buses"]["unserved"].sum() * (case.unserved_power_price or 0.0)
    pays_market = bool(outcome.dispatch) and pricing == "market"
    costs = {
        "objective": dispatch + (payment if pays_market else wells + unserved_gas),
        "generation_cost": dispatch - non_fuel - unserved_power,
        "gas_payment": payment,
        "well_cost": wells,
        "extra_well_cost": extra,
        "non_fuel_cost": non_fuel,
        "unserved_cost": unserved_power + (0.0 if pays_market else unserved_gas),
    }
    return {name: float(value) for name, value in costs.items()}


def _verdict(gap: float | None, closed: bool, network: str | None) -> str:
    if gap is None:
        return "the answer is checked, but no bound was proven"
    if network == "ac":
        return f"the dispatch meets the AC equations, within {gap:.1e} of the relaxed model's bound"
    return f"the answer is within {gap:.1e} of a proven bound" + ("" if closed else ", which is wider than asked")


def _gas_remarks(case: Case, tables: Columns) -> list[str]:
    pipes, remarks = tables["pipes"], []
    worst = np.argsort(-pipes["weymouth_gap"], kind="stable")[: np.count_nonzero(pipes["throttle"])]
    if len(worst):
        amounts = [f"pipe {pipes['id'][k]} by {pipes['throttle'][k]:.4g} {case.pressure_unit}" for k in worst]
        remarks.append(f"no exact gas flow was found; these would have to throttle: {listing(amounts)}")
    against = pipes["flow"] * pipes["direction"] < -1e-6 * np.abs(pipes["flow"]).max(initial=0.0)
    if against.any():
        remarks.append(
            f"the exact gas flow is reversed, against the market's direction, in pipe {listing(pipes['id'][against])}"
        )
    return remarks


def _unserved(case: Case, tables: Columns) -> list[str]:
    remarks = []
    for name, demand, unit in (("buses", "p_demand", "MW"), ("gas_nodes", "demand", f"{case.gas_unit}/h")):
        if name in tables:
            amounts = tables[name]["unserved"]
            short = amounts > 1e-6 * np.abs(getattr(case, name)[demand]).sum()
            if short.any():
                remarks.append(
                    f"{amounts.sum():.6g} {unit} go unserved, "
                    f"at {LAYOUTS[name].element} {listing(tables[name]['id'][short])}"
                )
    return remarks


def _sentences(remarks: list[str]) -> str:
    """A remark that starts with a setting's name keeps its spelling."""
    return " ".join((text if "_" in text.split()[0] else text[0].upper() + text[1:]) + "." for text in remarks)

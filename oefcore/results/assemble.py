"""From a method's outcome to a result: tables, costs, residuals, status and message."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oefcore.arrays import Array, Floats
from oefcore.options import Options
from oefcore.results import residuals
from oefcore.results.carriers import carrier_columns, emission_price_rows
from oefcore.results.columns import COLUMNS, WEYMOUTH_TOLERANCE, steady_columns
from oefcore.results.contingencies import overload_costs, security_columns, security_remarks
from oefcore.results.outcome import Outcome
from oefcore.results.remarks import remarks_on, sentences, verdict_on
from oefcore.results.result import Result
from oefcore.results.tables import Columns, columns_of, costs_by_period, limit_columns
from oefcore.search.log import SearchLog
from oefcore.tables.system import System
from oefcore.tables.table import Table


@dataclass
class Figures:
    """An outcome in the case's units. Those of consecutive spans of periods join into one."""

    verdict: str
    remarks: list[str]
    bound: float
    bound_scope: str = "all"
    tables: Columns = field(default_factory=dict)
    costs: dict[str, Floats] = field(default_factory=dict)  # by period, per hour
    limits: dict[str, Array] = field(default_factory=dict)
    contingencies: dict[str, Array] = field(default_factory=dict)  # no columns unless it is secured


def figures_of(system: System, outcome: Outcome, options: Options) -> Figures:
    figures = Figures(outcome.verdict, outcome.remarks, outcome.bound, outcome.bound_scope)
    if not outcome.verdict:
        figures.tables = columns_of(system, outcome, options.network in ("dc", "ac"))
        if system.pipes.line_pack.any():
            figures.tables["pipes"]["packing"] = residuals.packing(system, figures.tables)
        figures.costs = costs_by_period(system, outcome, figures.tables, options.pricing)
        parts = [outcome.power, *outcome.markets]
        limits = [limit for part in parts if part for limit in part.limits]
        if outcome.power:
            limits += emission_price_rows(system, figures.tables["generators"]["p"])
        figures.limits = limit_columns(system, limits)
        if outcome.security and outcome.power:
            after_outages, figures.contingencies = security_columns(outcome.security, outcome.power.dispatch)
            figures.tables["branches"] |= after_outages
            figures.costs["overload_cost"] = overload_costs(outcome.security, outcome.power.dispatch)
            figures.costs["generation_cost"] -= figures.costs["overload_cost"]
    return figures


def result_of(system: System, figures: Figures, options: Options, log: SearchLog, **labels: Any) -> Result:
    """`labels` are the result's network, pricing, method and solver."""
    bound, history = figures.bound if np.isfinite(figures.bound) else None, np.array(log.history).reshape(-1, 3)
    history = np.where(np.isfinite(history), history, np.nan)
    labels.update(case=system.name, gas_unit=system.gas_unit, pressure_unit=system.pressure_unit, nodes=log.nodes)
    labels.update(gas=options.gas, line_pack=options.line_pack, timings=dict(log.clock.phases))
    labels.update(history=Table(dict(zip(COLUMNS["history"], history.T, strict=True))))
    if figures.verdict:
        scope = None if bound is None else figures.bound_scope
        return Result(
            status=figures.verdict,
            message=sentences(figures.remarks),
            bound=bound,
            bound_scope=scope,
            seconds=log.clock.seconds,
            **labels,
        )
    tables = figures.tables
    if "generators" in tables:
        tables["generators"] |= carrier_columns(system, tables["generators"]["p"])
    mismatch = residuals.ac_mismatch(system, tables) if "buses" in tables else None
    gaps = tables["pipes"]["weymouth_gap"] = residuals.weymouth_gaps(system, tables)
    tables["pipes"]["throttle"][gaps <= WEYMOUTH_TOLERANCE] = 0.0
    costs: dict[str, Any] = {
        name: float(values @ system.timeline.weighted_hours) for name, values in figures.costs.items()
    }
    gap = None if bound is None else _gap(costs, bound := min(bound, costs["objective"]))
    closed = gap is not None and gap <= options.gap and figures.bound_scope != "windows"
    remarks = [
        verdict_on(gap, closed, labels["network"], figures.bound_scope),
        *figures.remarks,
        *remarks_on(system, tables, options, mismatch),
    ]
    if figures.contingencies:
        labels.update(secure=options.secure)
        remarks += security_remarks(system, tables, figures.contingencies, options)
    return Result(
        status="optimal" if closed else "feasible",
        message=sentences(remarks),
        bound=bound,
        gap=gap,
        bound_scope=None if bound is None and figures.bound_scope != "windows" else figures.bound_scope,
        ac_mismatch_mva=mismatch,
        weymouth_gap=float(gaps.max(initial=0.0)),
        **costs,
        **labels,
        **_frozen(system, figures),
        seconds=log.clock.seconds,
    )


def _gap(costs: dict[str, float], bound: float) -> float:
    """Next to an objective of zero, a relative gap would only measure the solver's rounding."""
    objective, rounding = costs["objective"], 1e-6 + 1e-8 * sum(abs(cost) for cost in costs.values())
    at_zero = abs(objective) < 1e4 * rounding and objective - bound <= rounding
    return 0.0 if at_zero else (objective - bound) / max(abs(objective), rounding)


def _frozen(system: System, figures: Figures) -> dict[str, Any]:
    listed = {"limits": figures.limits} | ({"contingencies": figures.contingencies} if figures.contingencies else {})
    if (ids := system.period_ids) is None:
        tables = figures.tables | listed
        return {
            name: Table({key: columns[key] for key in steady_columns(name, columns)})
            for name, columns in tables.items()
        }
    return {
        **{name: Table({"period": ids[system.period_of(name)], **columns}) for name, columns in figures.tables.items()},
        **{name: Table({**columns, "period": ids[columns["period"]]}) for name, columns in listed.items()},
        "periods": Table({"period": ids, "hours": system.hours, **figures.costs, **system.timeline.columns()}),
    }

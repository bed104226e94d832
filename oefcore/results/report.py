"""The short text that a result prints as."""

import textwrap
from typing import Any

import numpy as np

from oefcore.elements import LAYOUTS
from oefcore.tables.table import Table
from oefcore.tables.timeline import weighted_hours

_MOST_UNITS = 12
_MOST_LIMITS = 5


def heading(summary: dict[str, Any]) -> str:
    names = ("network", "pricing", "gas", "method", "solver")
    how = ", ".join(f"{name} {summary[name]}" for name in names if summary[name])
    return f"{summary['case']}: {summary['status']} in {summary['seconds']:.2f} s ({how})"


def figures(summary: dict[str, Any], periods: Table) -> list[tuple[str, str]]:
    """Each with its label. Costs of nothing are left out."""
    span = f"over {weighted_hours(periods).sum():g} hours" if len(periods) else "per hour"
    return [
        (label, form.format(summary[name], **summary))
        for name, label, form in (
            ("objective", "objective", "{:,.2f} " + span),
            ("bound", "bound", "{:,.2f}"),
            ("gap", "gap", "{:.1e}"),
            ("generation_cost", "generation cost", "{:,.2f}"),
            ("gas_payment", "gas payment", "{:,.2f}"),
            ("non_fuel_cost", "non-fuel cost", "{:,.2f}"),
            ("unserved_cost", "unserved demand", "{:,.2f}"),
            ("well_cost", "well cost", "{:,.2f} ({extra_well_cost:+z,.2f} for the exact flow)"),
            ("ac_mismatch_mva", "AC mismatch", "{:.3g} MVA"),
            ("weymouth_gap", "Weymouth gap", "{:.1e}"),
        )
        if summary[name] or (summary[name] == 0 and not name.endswith(("cost", "payment")))
    ]


def report(summary: dict[str, Any], units: Table, limits: Table, periods: Table) -> str:
    lines = [heading(summary), *(f"  {label:<16} {text}" for label, text in figures(summary, periods))]
    if 0 < len(units) <= _MOST_UNITS and not len(periods):
        lines.append(f"  {'gas unit':<10} {'MW':>10} {'price/' + summary['gas_unit']:>14}")
        lines += [
            f"  {name!s:<10} {p:>10.2f} {price:>14.4f}"
            for name, p, price in zip(units.generator, units.p, units.price, strict=True)
        ]
    elif len(units):
        prices = f"{np.fmin.reduce(units.price):.4f} to {np.fmax.reduce(units.price):.4f} per {summary['gas_unit']}"
        hours = weighted_hours(periods)
        made = f"{units.p.reshape(len(hours), -1).sum(axis=1) @ hours:,.1f} {'MWh' if len(periods) else 'MW'}"
        lines.append(f"  {len(units) // len(hours)} gas units make {made}, at {prices}")
    lines += _dearest(limits)
    return "\n".join([*lines, *textwrap.wrap(summary["message"], 110, initial_indent="  ", subsequent_indent="  ")])


def _dearest(limits: Table) -> list[str]:
    rows = [row for row in np.argsort(-limits.price, kind="stable")[:_MOST_LIMITS] if limits.price[row] >= 0.005]
    lines = [f"  {f'dearest of {len(limits)} binding limits':<52} {'value':>10} {'saves per unit, hourly':>23}"] * bool(
        rows
    )
    for row in rows:
        when = f" in period {limits['period'][row]}" if "period" in limits.columns else ""
        name = f"{LAYOUTS[limits['table'][row]].element} {limits.id[row]}{when}, {limits.limit[row]}"
        lines.append(f"  {name:<52} {limits.value[row]:>10.6g} {limits.price[row]:>23,.2f}")
    return lines

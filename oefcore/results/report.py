"""The short text that a result prints as."""

import textwrap
from typing import Any

from oefcore.case.table import Table

_MOST_UNITS = 12


def report(summary: dict[str, Any], units: Table) -> str:
    how = ", ".join(f"{name} {summary[name]}" for name in ("network", "pricing", "method", "solver") if summary[name])
    lines = [f"{summary['case']}: {summary['status']} in {summary['seconds']:.2f} s ({how})"]
    for name, label, form in (
        ("objective", "objective", "{:,.2f} per hour"),
        ("bound", "bound", "{:,.2f}"),
        ("gap", "gap", "{:.1e}"),
        ("generation_cost", "generation cost", "{:,.2f}"),
        ("gas_payment", "gas payment", "{:,.2f}"),
        ("non_fuel_cost", "non-fuel cost", "{:,.2f}"),
        ("unserved_cost", "unserved demand", "{:,.2f}"),
        ("well_cost", "well cost", "{:,.2f} ({extra_well_cost:+,.2f} for the exact flow)"),
        ("ac_mismatch_mva", "AC mismatch", "{:.3g} MVA"),
        ("weymouth_gap", "Weymouth gap", "{:.1e}"),
    ):
        if summary[name] or (summary[name] == 0 and not name.endswith(("cost", "payment"))):
            lines.append(f"  {label:<16} {form.format(summary[name], **summary)}")
    if 0 < len(units) <= _MOST_UNITS:
        lines.append(f"  {'gas unit':<10} {'MW':>10} {'price/' + summary['gas_unit']:>14}")
        lines += [
            f"  {name!s:<10} {p:>10.2f} {price:>14.4f}"
            for name, p, price in zip(units.generator, units.p, units.price, strict=True)
        ]
    elif len(units):
        prices = f"{units.price.min():.4f} to {units.price.max():.4f} per {summary['gas_unit']}"
        lines.append(f"  {len(units)} gas units make {units.p.sum():,.1f} MW, at {prices}")
    return "\n".join([*lines, *textwrap.wrap(summary["message"], 110, initial_indent="  ", subsequent_indent="  ")])

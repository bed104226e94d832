"""The short text that a result prints as. Every figure in it has its unit."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from oefcore.elements.budgets import EMISSION_PRICE
from oefcore.errors import listing
from oefcore.results.binding import LEAST_SAVING, BindingLimit, binding_limits, rows_of
from oefcore.results.binding_outages import dearest_outages, skipped_outages
from oefcore.results.carriers import by_carrier
from oefcore.results.over_time import total_of
from oefcore.results.schedule import unit_runs
from oefcore.results.wording import COST_LABELS, after_number, counted, number, number_range
from oefcore.tables.timeline import weighted_hours

if TYPE_CHECKING:
    from oefcore.results.result import Result

_MOST_UNITS = 12
_MOST_CARRIERS = 12
_MOST_LIMITS = 5
_WIDTH = 110
_LEAST_COST = 0.005  # less would print as 0.00
_COST_ROUNDING = 1e-7  # of the objective; a smaller cost is the solver's rounding
_OTHER_COSTS = ("gas_payment", "non_fuel_cost", "unserved_cost", "overload_cost", "well_cost")
_BOUND_NOTES = {
    "commitment": ", for this commitment",
    "windows": ", summed over the windows",
    "directions": ", for these flow directions",
    "no_idle_splits": ", for these flow directions and without idle arcs that split prices",
}
_LEAST_SHED = 1e-6  # of all that is supplied; less is the solver's rounding


class Figure(NamedTuple):
    label: str
    value: str
    unit: str


class Section(NamedTuple):
    """A small table of the report."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    sides: str  # for each column, < or >

    def lines(self) -> list[str]:
        return aligned([self.headings, *self.rows], self.sides)


def heading(result: Result) -> str:
    return f"{result.case}: {result.status} in {result.seconds:.2f} s ({settings_of(result)})"


def settings_of(result: Result) -> str:
    names = ("network", "pricing", "gas", "method", "solver")
    return ", ".join(f"{name} {getattr(result, name)}" for name in names if getattr(result, name))


def figures(result: Result) -> list[Figure]:
    """The costs, the amounts shed and emitted, and the residuals. What the result lacks is left out."""
    return [*_costs(result), *_amounts(result), *_residuals(result)]


def _costs(result: Result) -> Iterator[Figure]:
    has_periods = bool(len(result.periods))
    # Without an answer there is no table of periods, so a bound may be for an hour or for a horizon.
    money = "money" if has_periods or result.objective is None else "money/h"
    if result.objective is not None:
        span = f" over {number(weighted_hours(result.periods).sum())} hours" if has_periods else ""
        yield Figure("objective", f"{result.objective:,.2f}", money + span)
    if result.bound is not None:
        yield Figure("bound", f"{result.bound:,.2f}", money + _BOUND_NOTES.get(result.bound_scope or "", ""))
    if result.gap is not None:
        yield Figure("gap", f"{result.gap:.1e}", "of the objective")
    least = max(_LEAST_COST, _COST_ROUNDING * abs(result.objective or 0.0))
    costs = [
        (COST_LABELS["generation_cost"], result.generation_cost, ""),
        ("of it, starts and stops", result.start_cost, ""),
        ("of it, emissions", _emission_cost(result), ""),
        *((COST_LABELS[name], getattr(result, name), _note_on(result, name, least)) for name in _OTHER_COSTS),
    ]
    for label, cost, note in costs:
        if abs(cost or 0.0) >= least:
            yield Figure(label, f"{cost:,.2f}", money + note)


def _emission_cost(result: Result) -> float:
    prices = result.limits.value[rows_of(result.limits, EMISSION_PRICE)]
    return prices[0] * total_of(result.generators, "emissions", result.periods) if len(prices) else 0.0


def _note_on(result: Result, cost: str, least: float) -> str:
    """The objective counts gas once: as what the units pay for it, or as what it costs at the wells."""
    left_out = "well_cost" if result.network and result.pricing == "market" else "gas_payment"
    note = ", not in the objective" if cost == left_out else ""
    if cost == "well_cost" and abs(extra := result.extra_well_cost or 0.0) >= least:
        note += f" (the exact flow costs {abs(extra):,.2f} {'more' if extra > 0 else 'less'})"
    return note


def shed(result: Result, table: str) -> float:
    """What the buses or the gas nodes lack over the horizon. It is 0 where that is only the solver's rounding."""
    source, column = ("generators", "p") if table == "buses" else ("wells", "supply")
    amount = total_of(getattr(result, table), "unserved", result.periods)
    return amount if amount > _LEAST_SHED * abs(total_of(getattr(result, source), column, result.periods)) else 0.0


def _amounts(result: Result) -> Iterator[Figure]:
    def total(table: str, column: str) -> float:
        return total_of(getattr(result, table), column, result.periods)

    if power := shed(result, "buses"):
        yield Figure("unserved power", number(power), _energy_unit(result))
    if gas := shed(result, "gas_nodes"):
        yield Figure("unserved gas", number(gas), _amount_unit(result, after_number(result.gas_unit)))
    if "emissions" in result.generators.columns:
        yield Figure("emissions", number(total("generators", "emissions")), _amount_unit(result, "t"))

    if "start" in result.generators.columns:
        weights = weighted_hours(result.periods) / (result.periods.hours if len(result.periods) else 1.0)
        starts = float(weights @ np.nansum(result.generators.start.reshape(len(weights), -1), axis=1))
        yield Figure("starts", number(starts), "over all units")
    if (shortage := total("reserves", "shortage")) > _LEAST_SHED * abs(total("generators", "p")):
        yield Figure("reserve shortage", number(shortage), _energy_unit(result))


def _residuals(result: Result) -> Iterator[Figure]:
    if result.ac_mismatch_mva is not None:
        note = ", as dc has no reactive power or losses" if result.network == "dc" else ""
        yield Figure("AC mismatch", number(result.ac_mismatch_mva, 3), f"MVA at the worst bus{note}")
    if result.weymouth_gap is not None and len(result.pipes):
        yield Figure("Weymouth gap", f"{result.weymouth_gap:.1e}", "of the highest pressure limit, squared")


def _energy_unit(result: Result) -> str:
    return "MWh" if len(result.periods) else "MW"


def _amount_unit(result: Result, unit: str) -> str:
    return unit if len(result.periods) else f"{unit}/h"


def report(result: Result) -> str:
    sections = [
        aligned(figures(result), "<><", gaps=(2, 1)),
        *(section.lines() for section in sections_of(result)),
        _dearest(result),
        [line for note in skipped_notes(result) for line in textwrap.wrap(note, _WIDTH - 2, subsequent_indent="  ")],
        textwrap.wrap(result.message, _WIDTH - 2, break_on_hyphens=False),
    ]
    blocks = ["\n".join(f"  {line}" for line in lines) for lines in sections if lines]
    return heading(result) + "\n" + "\n\n".join(blocks)


def aligned(rows: Sequence[Sequence[str]], sides: str, gaps: Sequence[int] = ()) -> list[str]:
    """Lines of cells in columns. `sides` has < or > for each column, and `gaps` the spaces after the first ones."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    spaces = [*gaps, *[3] * len(sides)]
    return [
        "".join(f"{cell:{sides[k]}{widths[k]}}{' ' * spaces[k]}" for k, cell in enumerate(row)).rstrip() for row in rows
    ]


def sections_of(result: Result) -> list[Section]:
    sections = (_carriers(result), _gas_units(result), _committed_units(result), _reserves(result), _outages(result))
    return [section for section in sections if section and section.rows]


def _carriers(result: Result) -> Section | None:
    hours = weighted_hours(result.periods)

    def totals(column: str) -> dict[str, float]:
        rates = by_carrier(result.generators, result.gas_units, column, len(hours))
        return {carrier: float(values @ hours) for carrier, values in rates.items()}

    if not (output := totals("p")):
        return None
    columns = {f"output, {_energy_unit(result)}": output}
    if "emissions" in result.generators.columns:
        columns[f"emissions, {_amount_unit(result, 't')}"] = totals("emissions")
    order = sorted(output, key=lambda carrier: -abs(output[carrier]))
    groups = [(carrier, [carrier]) for carrier in order[:_MOST_CARRIERS]]
    if rest := order[_MOST_CARRIERS:]:
        groups.append((f"{len(rest)} more", rest))
    rows = [
        [label, *(f"{sum(amounts[carrier] for carrier in members):z,.1f}" for amounts in columns.values())]
        for label, members in groups
    ]
    return Section("By carrier", ["carrier", *columns], rows, "<>>")


def _gas_units(result: Result) -> Section | None:
    units = result.gas_units
    if not len(units):
        return None
    hours = weighted_hours(result.periods)
    output = hours @ units.p.reshape(len(hours), -1)
    prices = units.price.reshape(len(hours), -1)
    groups: list[tuple[str, slice]] = [(str(units.generator[k]), slice(k, k + 1)) for k in range(len(output))]
    if len(output) > _MOST_UNITS:
        groups = [(f"all {len(output)}", slice(None))]
    rows = [
        (
            label,
            f"{output[members].sum():z,.2f}",
            number_range(np.fmin.reduce(prices[:, members], None), np.fmax.reduce(prices[:, members], None), 5),
        )
        for label, members in groups
    ]
    headings = ("gas unit", f"output, {_energy_unit(result)}", f"gas price, money per {result.gas_unit}")
    return Section("Gas-fired units", headings, rows, "<>>")


def _committed_units(result: Result) -> Section | None:
    """The units that are ever off, with those that start most often first."""
    if not (runs := unit_runs(result)):
        return None
    shown = runs[:_MOST_UNITS]
    has_periods = bool(len(result.periods))
    rows = [
        [
            str(run.id),
            number(run.hours) if has_periods else "",
            number(run.starts),
            f"{run.output:z,.1f}",
            _money(run.profit),
        ]
        for run in shown
    ]
    which = "unit that is ever off" if len(shown) == len(runs) else f"{len(shown)} of {len(runs):,} units ever off"
    money = "money" if has_periods else "money/h"
    headings = [which if has_periods else which.replace("ever ", ""), "hours on" if has_periods else "", "starts"]
    return Section("Commitment", [*headings, f"output, {_energy_unit(result)}", f"profit, {money}"], rows, "<>>>>")


def _money(amount: float) -> str:
    return "" if np.isnan(amount) else f"{amount:z,.2f}"


def _reserves(result: Result) -> Section | None:
    pools = result.reserves
    if not len(pools):
        return None
    held, prices = (pools[name].reshape(max(len(result.periods), 1), -1).T.round(2) for name in ("held", "price"))
    rows = [
        [str(name), *(number_range(np.fmin.reduce(values), np.fmax.reduce(values)) for values in own)]
        for name, *own in zip(pools.id, held[:_MOST_UNITS], prices, strict=False)
    ]
    return Section("Reserves", ["reserve", "held, MW", "price, money/h per MW"], rows, "<>>")


def _dearest(result: Result) -> list[str]:
    limits, count = binding_limits(result, _MOST_LIMITS)
    rows = [
        [limit.name, limit.value, _how_often(limit, len(result.periods)), f"{limit.saving:,.2f}", limit.saving_unit]
        for limit in limits
        if limit.saving >= LEAST_SAVING
    ]
    if not rows:
        return []
    when = "binds in" if len(result.periods) else ""
    headings = [f"dearest of {counted(count, 'binding limit')}", "value", when, "easing it saves", ""]
    return aligned([headings, *rows], "<>>><", gaps=(2, 2, 2, 1))


def _outages(result: Result) -> Section:
    dearest, count = dearest_outages(result, _MOST_LIMITS)
    when = "in periods" if len(result.periods) else ""
    rows = [
        [
            outage.id,
            outage.limited_by,
            f"{outage.periods} of {len(result.periods)}" if when else "",
            f"{outage.price:,.2f}",
            number(outage.overload) if outage.overload else "",
        ]
        for outage in dearest
    ]
    overload = "overload, MW" if any(outage.overload for outage in dearest) else ""
    price = "mean price, money/MWh" if when else "price, money/MWh"
    headings = [f"dearest of {counted(count, 'binding outage')}", "limited by", when, price, overload]
    return Section("Outages that cost most", headings, rows, "<<>>>")


def skipped_notes(result: Result) -> list[str]:
    """The outages that were not secured, by reason."""
    return [f"skipped, as {reason}: {listing(ids, _MOST_LIMITS)}" for reason, ids in skipped_outages(result).items()]


def _how_often(limit: BindingLimit, period_count: int) -> str:
    if not period_count:
        return ""
    return "the total" if limit.periods is None else f"{limit.periods} of {period_count} periods"

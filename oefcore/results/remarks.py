"""What a result's message says of its own tables."""

from collections.abc import Iterator

import numpy as np

from oefcore.arrays import Array
from oefcore.elements import KINDS
from oefcore.errors import listing
from oefcore.options import Options
from oefcore.results.binding import LEAST_SAVING
from oefcore.results.commitment import commitment_remarks
from oefcore.results.residuals import dc_line_losses
from oefcore.results.tables import Columns
from oefcore.results.wording import COST_LABELS, after_number, during, number, places
from oefcore.tables.system import System

_LARGE_MISMATCH_MVA = 1.0
_SHARE = 1e-6  # of a table's largest or total amount; less is the solver's rounding
_MOST_THROTTLED = 4
_MW = 0.01  # as `check` allows


def verdict_on(gap: float | None, closed: bool, network: str | None, scope: str) -> str:
    if gap is None:
        return "the answer is checked, but no bound was proven"
    if scope == "windows":
        return (
            f"the horizon was rolled, so the bound is per window: together the windows are within {gap:.1e} of their "
            "own bounds, and a plan made for all periods at once may cost less"
        )
    if network == "ac":
        return f"the dispatch meets the AC equations, within {gap:.1e} of the relaxed model's bound"
    if gap == 0:
        return "the answer meets its proven bound"
    return f"the answer is within {gap:.1e} of a proven bound" + ("" if closed else ", which is wider than asked")


def remarks_on(system: System, tables: Columns, options: Options, mismatch: float | None) -> list[str]:
    remarks = [*_trips(system), *_gas_remarks(system, tables, options), *_unserved(system, tables)]
    remarks += _credits(system, tables)
    if mismatch is not None:
        remarks += _power_remarks(system, tables)
        remarks += commitment_remarks(system, tables)
        if mismatch > _LARGE_MISMATCH_MVA and options.network != "dc":
            remarks.append(
                f'this dispatch misses the AC equations by {mismatch:.3g} MVA; network="ac" gives one that meets them'
            )
    return remarks


def _trips(system: System) -> Iterator[str]:
    trips = system.trips
    if trips.without_load.any():
        yield f"tripped, as cut off from all load: {places(system, 'generators', trips.without_load)}"
    if trips.without_gas.any():
        yield f"tripped, as cut off from all gas: {places(system, 'generators', trips.without_gas)}"
    if trips.shut_in.any():
        yield f"shut in, as cut off from all demand: {places(system, 'wells', trips.shut_in)}"


def _gas_remarks(system: System, tables: Columns, options: Options) -> Iterator[str]:
    pipes, links = tables["pipes"], tables["compressors"]
    if pipes["throttle"].any():
        yield f"no exact gas flow was found; these would have to throttle: {_throttled(system, pipes)}"
        yield 'gas="exact" gives the best answer that has an exact flow'
    largest = np.abs(np.append(pipes["flow"], links["flow"])).max(initial=0.0)
    if (against := pipes["flow"] * pipes["direction"] < -_SHARE * largest).any():
        yield f"the exact gas flow is reversed, against the market's direction, in {places(system, 'pipes', against)}"
    if (lowering := (np.abs(links["flow"]) > 10 * _SHARE * largest) & (links["ratio"] < 1 - 10 * _SHARE)).any():
        yield f"the pressure falls across {places(system, 'compressors', lowering)}; a ratio_min of 1 forbids that"


def _throttled(system: System, pipes: dict[str, Array]) -> str:
    """Each pipe that throttles once, the worst first."""
    throttle = pipes["throttle"].reshape(len(system.hours), -1)
    gaps = pipes["weymouth_gap"].reshape(throttle.shape).max(axis=0)
    worst_first = np.argsort(-gaps, kind="stable")[: np.count_nonzero(throttle.any(axis=0))]
    amounts = []
    for pipe in worst_first:
        own = throttle[:, pipe]
        by = "by up to" if np.count_nonzero(own) > 1 else "by"
        amount = f"{own[np.abs(own).argmax()]:.4g} {system.pressure_unit}"
        amounts.append(f"pipe {system.pipes.id[pipe]} {by} {amount}{during(system.period_ids, own != 0)}")
    return listing(amounts, _MOST_THROTTLED)


def _unserved(system: System, tables: Columns) -> Iterator[str]:
    for name, demand, rate, amount in (
        ("buses", "p_demand", "MW", "MWh"),
        ("gas_nodes", "demand", f"{system.gas_unit}/h", system.gas_unit),
    ):
        if name in tables:
            amounts = tables[name]["unserved"]
            if (short := amounts > _SHARE * np.abs(system.tables[name][demand]).sum() / len(system.hours)).any():
                total = float(amounts @ system.timeline.weighted_hours[system.period_of(name)])
                yield (
                    f"{number(total, 6)} {after_number(rate if system.period_ids is None else amount)} "
                    f"go unserved, at {places(system, name, short)}"
                )


def _credits(system: System, tables: Columns) -> Iterator[str]:
    """Without these words, a cost from which the worth of what is left was taken would look too low."""
    for name, kind in KINDS.items():
        if not (kind.store and name in tables and len(stores := system.on(name))):
            continue
        ending = stores[stores.chain().last]
        worth = getattr(ending, kind.store.value) * tables[name][kind.store.level][ending.index]
        if abs(credit := float(worth @ (ending.weighted_hours / ending.hours))) >= LEAST_SAVING:
            cost = COST_LABELS["well_cost" if kind.side == "gas" else "generation_cost"]
            yield f"the {cost} is after a credit of {credit:,.2f} for what is left in {name.replace('_', ' ')}"


def _power_remarks(system: System, tables: Columns) -> Iterator[str]:
    batteries, lines = tables["batteries"], tables["dc_lines"]
    if system.dead.any():
        yield f"no source of power reaches {places(system, 'buses', system.dead)}"
    if (consuming := (tables["generators"]["p"] < -_MW) & np.isinf(system.generators.p_min)).any():
        yield f"power is consumed by {places(system, 'generators', consuming)}, whose p_min is empty, and so no limit"
    if (both := np.minimum(batteries["charge"], batteries["discharge"]) > _MW).any():
        yield f"no answer was found in which {places(system, 'batteries', both)} does not charge and discharge at once"
    if (
        both := system.active["dc_lines"] & (lines["p_from"] + lines["p_to"] > dc_line_losses(system, lines) + _MW)
    ).any():
        yield f"no answer was found in which {places(system, 'dc_lines', both)} does not run both ways at once"


def sentences(remarks: list[str]) -> str:
    """A remark that starts with a setting's name keeps its spelling."""
    return " ".join(
        (text if {"_", "="} & set(text.split()[0]) else text[0].upper() + text[1:]) + "."
        for text in dict.fromkeys(remarks)
    )

"""A result's outages over its whole horizon, for reports and maps."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from oefcore.elements import LAYOUTS
from oefcore.graphs import grouped
from oefcore.tables.ids import positions
from oefcore.tables.timeline import weighted_hours

if TYPE_CHECKING:
    from oefcore.results.result import Result


class BindingOutage(NamedTuple):
    id: str
    limited_by: str  # the element, in the period in which the outage costs most
    periods: int  # in which it has a price
    price: float  # its mean over the horizon
    overload: float  # its largest


def dearest_outages(result: Result, most: int) -> tuple[list[BindingOutage], int]:
    """The first few, and how many have a price in all. One that overloads less than another has none."""
    table = result.contingencies
    rows = np.flatnonzero(table.price > 0)
    hours = weighted_hours(result.periods)
    period = positions(result.periods.period, table.period) if "period" in table.columns else np.zeros(len(table), int)
    worth = table.price * hours[period] / hours.sum()
    found = []
    for places in grouped(positions(table.id[rows], table.id[rows])):
        own = rows[places]
        dearest = own[worth[own].argmax()]
        kind = table["table"][dearest]
        element = f"{LAYOUTS[kind].element} {table.element[dearest]}" if kind else ""
        found.append(
            BindingOutage(str(table.id[dearest]), element, len(own), worth[own].sum(), table.overload[own].max())
        )
    found.sort(key=lambda outage: -np.float32(outage.price))
    return found[:most], len(found)


def skipped_outages(result: Result) -> dict[str, list[str]]:
    """Their ids, by reason. One that is skipped in some periods only says in how many."""
    table = result.contingencies
    by_reason: dict[str, Counter[str]] = defaultdict(Counter)
    for row in np.flatnonzero(table.status.astype(str) == "skipped"):
        by_reason[str(table.reason[row])][str(table.id[row])] += 1
    total = len(result.periods)
    return {
        reason: [name if count >= total else f"{name} (in {count} of {total} periods)" for name, count in own.items()]
        for reason, own in by_reason.items()
    }

"""A result's outages over its whole horizon, for reports and maps."""

from __future__ import annotations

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
    periods: int  # in which it binds or overloads
    price: float  # its mean over the horizon
    overload: float  # its largest


def dearest_outages(result: Result, most: int) -> tuple[list[BindingOutage], int]:
    """The first few, and how many bind or overload in all."""
    table = result.contingencies
    rows = np.flatnonzero(table.status.astype(str) != "skipped")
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
    """Their ids, by reason."""
    table = result.contingencies
    by_reason: dict[str, dict[str, None]] = {}
    for row in np.flatnonzero(table.status.astype(str) == "skipped"):
        by_reason.setdefault(str(table.reason[row]), {})[str(table.id[row])] = None
    return {reason: list(ids) for reason, ids in by_reason.items()}

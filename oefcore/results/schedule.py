"""When the units of a committed result are on, as its reports show it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from oefcore.arrays import Flags
from oefcore.tables.timeline import weighted_hours

if TYPE_CHECKING:
    from oefcore.results.result import Result

_DIGITS = 4  # of a state, which is a share where the commitment is relaxed


class UnitRun(NamedTuple):
    """One generator over the horizon. Its totals count each period by its weight."""

    id: Any
    on: Flags  # by period
    hours: float
    starts: float
    output: float  # MWh
    profit: float  # NaN if it sells where there is no price


def unit_runs(result: Result) -> list[UnitRun]:
    """The generators that are off in some period: first those that start most often, then those that make most."""
    generators = result.generators
    if "on" not in generators.columns:
        return []
    hours = weighted_hours(result.periods)
    weights = hours / (result.periods.hours if len(result.periods) else 1.0)
    on, start, p, profit = (generators[name].reshape(len(hours), -1) for name in ("on", "start", "p", "profit"))
    is_on = on > 0.5
    runs = [
        UnitRun(
            generators.id[k],
            is_on[:, k],
            float(hours @ on[:, k].round(_DIGITS)),
            float(weights @ start[:, k].round(_DIGITS)),
            float(hours @ p[:, k]),
            float(hours @ profit[:, k]),
        )
        for k in np.flatnonzero((on.round(_DIGITS) < 1).any(axis=0))
    ]
    return sorted(runs, key=lambda run: (-run.starts, -round(run.output, 3)))

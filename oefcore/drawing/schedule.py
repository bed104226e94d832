"""A committed result's schedule: a bar for each spell in which a unit is on."""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.drawing.figures import Target, drawing, require_answer, short
from oefcore.drawing.time_axis import TimeAxis, time_axis
from oefcore.errors import CaseError
from oefcore.results.result import Result
from oefcore.results.schedule import unit_runs
from oefcore.results.wording import counted

ON_COLOUR = "#2171b5"
_MOST_UNITS = 60
_ROW_INCHES = 0.2


class Schedule(NamedTuple):
    """The units that are switched, with those that run longest first."""

    names: list[str]
    bars: list[Floats]  # for each unit, a row for each spell: its begin and its end on the time axis
    remark: str  # on the units that are not shown


def schedule_of(result: Result) -> Schedule | None:
    """None unless some unit is on in some periods and off in others."""
    runs = unit_runs(result)
    if not (switched := [run for run in runs if run.on.any()]):
        return None
    shown = sorted(switched[:_MOST_UNITS], key=lambda run: -run.hours)
    left_out = {
        "always on": len(result.generators) // len(result.periods) - len(runs),
        "never on": len(runs) - len(switched),
        "with fewer starts": len(switched) - len(shown),
    }
    counts = [f"{counted(count, 'generator')} {state}" for state, count in left_out.items() if count]
    time = time_axis(result.periods)
    return Schedule(
        [short(run.id, 24) for run in shown],
        [_spells(run.on, time) for run in shown],
        f"Not shown: {', '.join(counts)}." if counts else "",
    )


def _spells(on: Flags, time: TimeAxis) -> Floats:
    switches = np.flatnonzero(np.diff(on, prepend=False, append=False))
    return time.edges[switches].reshape(-1, 2)


def plot_commitment(result: Result, path: Target = None) -> Any:
    """When each unit is on. It shows up to 60 of the units that are switched, and counts the others.

    Args:
        result: A result with periods and committable units.
        path: Where to save the figure.
    """
    require_answer(result, "periods")
    if not (schedule := schedule_of(result)):
        raise CaseError("no unit of the result is switched on or off, so there is no schedule to plot")
    time = time_axis(result.periods)
    with drawing(10, 1.5 + _ROW_INCHES * len(schedule.names), path, result) as figure:
        axes = figure.subplots()
        for row, bars in enumerate(schedule.bars):
            axes.barh(row, bars[:, 1] - bars[:, 0], 0.7, left=bars[:, 0], color=ON_COLOUR)
        for place in time.breaks:
            axes.axvline(place, color="black", linewidth=0.8)
        axes.set_xticks(time.ticks, time.labels)
        axes.set_yticks(range(len(schedule.names)), schedule.names)
        axes.set(xlim=(0, time.edges[-1]), ylim=(len(schedule.names) - 0.5, -0.5), ylabel="Generator")
        axes.set(title=f"{result.case}: when each unit is on", xlabel=f"{time.title}\n{schedule.remark}".strip())
    return figure

"""The charts over time, as the data and layout that plotly.js takes."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from oefcore.drawing import series
from oefcore.drawing.schedule import ON_COLOUR, Schedule, schedule_of
from oefcore.drawing.series import Panel, Series
from oefcore.drawing.time_axis import TimeAxis, time_axis
from oefcore.drawing.time_charts import level_line
from oefcore.html_report.values import literal, plain
from oefcore.results.result import Result
from oefcore.tables.stamps import as_times
from oefcore.tables.table import Table

Trace = dict[str, Any]
_TALL, _LOW, _ROW = 380, 230, 18  # pixels


class Chart(NamedTuple):
    title: str
    figure: dict[str, Any]
    remark: str = ""


def charts_of(result: Result) -> list[Chart]:
    if not len(result.periods):
        return []
    titled = []
    if len(result.generators):
        titled.append(("Dispatch", series.dispatch_panel(result)))
    if len(result.gas_nodes):
        titled.append(("Gas supply", series.gas_supply_panel(result)))
    titled += [(_name(panel), panel) for panel in series.price_panels(result)]
    titled += [(f"{_name(panel)} at each period's end", panel) for panel in series.storage_panels(result)]
    charts = [_chart(title, panel, result.periods) for title, panel in titled if panel.series]
    if schedule := schedule_of(result):
        charts.insert(1, _schedule_chart(schedule, result.periods))  # under the dispatch
    return charts


def comparison_charts(baseline: Result, result: Result, names: tuple[str, str]) -> list[Chart]:
    panels = series.comparison_panels(baseline, result, names)
    return [_chart(_name(panel), panel, result.periods) for panel in panels]


def _name(panel: Panel) -> str:
    return panel.quantity.partition(" (")[0]


def _chart(name: str, panel: Panel, periods: Table) -> Chart:
    unit = panel.quantity.partition(" (")[2].removesuffix(")")
    time = time_axis(periods)
    traces = _TRACES[panel.style](panel, time)
    across = _on_calendar(traces, periods, time) or _in_hours(traces, periods, time)
    upwards: dict[str, Any] = {"tickformat": ",~r", "automargin": True}
    values = np.concatenate([own.values for own in panel.series])
    if panel.has_spikes and np.nanmin(values) > 0:
        upwards |= {"type": "log", "dtick": 1}
        unit += ", on a logarithmic scale"
    elif panel.style != "stack":
        upwards["rangemode"] = "tozero"  # or the solver's rounding could fill the axis
    height = _TALL if panel.style == "stack" else _LOW
    layout = {"height": height, "xaxis": across, "yaxis": upwards, "shapes": _breaks(time)}
    return Chart(f"{name} ({unit})", {"data": traces, "layout": layout})


def _schedule_chart(schedule: Schedule, periods: Table) -> Chart:
    time = time_axis(periods)
    names = [literal(name) for name in schedule.names]
    style = {"mode": "lines", "line": {"color": ON_COLOUR, "width": 0.7 * _ROW}, "hoverinfo": "name+x"}
    traces = [
        {"name": name, "x": bar, "y": [row, row], **style}
        for row, (name, bars) in enumerate(zip(names, schedule.bars, strict=True))
        for bar in bars.tolist()
    ]
    across = _on_calendar(traces, periods, time) or _in_hours(traces, periods, time)
    rows = {"tickvals": list(range(len(names))), "ticktext": names, "range": [len(names) - 0.5, -0.5]}
    layout = {
        "height": 90 + _ROW * len(names),
        "xaxis": across,
        "yaxis": rows | {"zeroline": False, "automargin": True},
        "shapes": _breaks(time),
        "showlegend": False,
        "hovermode": "closest",
    }
    return Chart("When each generator is on", {"data": traces, "layout": layout}, schedule.remark)


def _breaks(time: TimeAxis) -> list[dict[str, Any]]:
    """A line between two samples."""
    return [
        {"type": "line", "x0": place, "x1": place, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1}}
        for place in time.breaks.tolist()
    ]


def _on_calendar(traces: list[Trace], periods: Table, time: TimeAxis) -> dict[str, Any] | None:
    """Put the traces on an axis of dates, whose ticks follow the zoom. That needs stamps that match the hours."""
    times = as_times(periods["period"])
    if not times or len(time.breaks):
        return None
    start = times[0].replace(tzinfo=None)
    on_the_clock = [(stamp.replace(tzinfo=None) - start).total_seconds() / 3600 for stamp in times]
    if not np.allclose(on_the_clock, time.edges[:-1], rtol=0, atol=1e-3):
        return None

    def stamps(hours: list[float]) -> list[str]:
        return [(start + timedelta(seconds=round(3600 * own))).isoformat(" ") for own in hours]

    for trace in traces:
        trace["x"] = stamps(trace["x"])
    return {"type": "date", "range": stamps([0, time.edges[-1]]), "hoverformat": "%a %d %b %Y, %H:%M"}


def _in_hours(traces: list[Trace], periods: Table, time: TimeAxis) -> dict[str, Any]:
    """An axis of hours from the start, and an unseen trace that names the period under the pointer."""
    names = [f"period {literal(name)} starts" for name in periods["period"]]
    unseen = {"x": time.edges[:-1].tolist(), "y": [0] * len(names), "mode": "markers", "marker": {"opacity": 0}}
    traces.append(unseen | {"text": names, "hovertemplate": "%{text}<extra></extra>", "showlegend": False})
    return {
        "range": [0, float(time.edges[-1])],
        "tickvals": time.ticks,
        "ticktext": [literal(label).replace("\n", "<br>") for label in time.labels],
        "title": {"text": time.title},
        "unifiedhovertitle": {"text": "%{x:.1f} h from the start"},
    }


def _steps(own: Series, time: TimeAxis, width: float) -> Trace:
    """Each value holds from its period's start to its end."""
    return {
        "name": literal(own.label),
        "x": time.edges.tolist(),
        "y": plain(np.append(own.values, own.values[-1])),
        "mode": "lines",
        "line": {"shape": "hv", "color": own.colour, "width": width},
    }


def _stack(panel: Panel, time: TimeAxis) -> list[Trace]:
    traces = []
    for own in panel.series:
        parts = {"above": np.maximum(own.values, 0), "below": np.minimum(own.values, 0)}
        least = 1e-5 * np.abs(own.values).max()
        shown = [(side, values) for side, values in parts.items() if np.abs(values).max() > least]
        for side, values in shown:
            style = {"stackgroup": side, "fillcolor": own.colour, "legendgroup": literal(own.label)}
            traces.append(_steps(own._replace(values=values), time, 0) | style | {"showlegend": side == shown[0][0]})
    return traces


def _band(panel: Panel, time: TimeAxis) -> list[Trace]:
    low, middle, high = panel.series
    filled = {"fill": "tonexty", "fillcolor": f"{high.colour}33"}
    return [_steps(low, time, 0.5), _steps(high, time, 0.5) | filled, _steps(middle, time, 2.5)]


def _side_by_side(panel: Panel, time: TimeAxis) -> list[Trace]:
    return [_steps(own, time, width) for own, width in zip(panel.series, (4, 1.5), strict=True)]


def _levels(panel: Panel, time: TimeAxis) -> list[Trace]:
    traces = []
    for own in panel.series:
        hours, values = level_line(own.values, time)
        traces.append({"name": literal(own.label), "x": hours.tolist(), "y": plain(values)})
        traces[-1] |= {"mode": "lines+markers", "marker": {"size": 3}, "line": {"color": own.colour}}
    return traces


_TRACES = {"stack": _stack, "band": _band, "steps": _side_by_side, "levels": _levels}

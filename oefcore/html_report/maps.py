"""The maps, as the data from which the page's script draws any one period."""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.case.case import Case
from oefcore.drawing.gas_scene import gas_scene
from oefcore.drawing.grid_scene import grid_scene
from oefcore.drawing.scene import SCARCE_COLOUR, Scene
from oefcore.html_report.values import literal, plain
from oefcore.results.result import Result

_MOST_ELEMENTS = 30_000  # vertices and arcs of one map; a browser would be too slow with more
_MOST_ELEMENT_PERIODS = 100_000  # of one map, which keeps the file small
_MOST_PERIODS = 500
_NETWORKS = (
    ("Grid", grid_scene, ("buses", "branches", "dc_lines")),
    ("Gas network", gas_scene, ("gas_nodes", "pipes", "compressors", "valves", "regulators")),
)


class Map(NamedTuple):
    title: str
    remark: str
    data: dict[str, Any] | None  # None for a network that is too large


def maps_of(case: Case, result: Result) -> list[Map]:
    maps = []
    for title, scene_of, tables in _NETWORKS:
        if not len(getattr(result, tables[0])):
            continue
        size = sum(len(getattr(case, name)) for name in tables)
        if size > _MOST_ELEMENTS:
            maps.append(Map(title, f"With {size:,} elements it is too large for a map here.", None))
            continue
        periods = _dearest_periods(result, min(_MOST_PERIODS, _MOST_ELEMENT_PERIODS // size))
        data = _data(scene_of(case, result, periods)) | _period_names(result, periods)
        remark = ""
        if len(periods) < len(result.periods):
            remark = f"The slider has the dearest {len(periods):,} of the {len(result.periods):,} periods."
        maps.append(Map(title, remark, data | {"isGas": tables[0] == "gas_nodes"}))
    return maps


def _dearest_periods(result: Result, most: int) -> Indices:
    """Their positions, in the order of time."""
    if not len(result.periods):
        return np.zeros(1, int)
    return np.sort(np.argsort(-result.periods.objective, kind="stable")[:most])


def _period_names(result: Result, periods: Indices) -> dict[str, Any]:
    if not len(result.periods):
        return {"periods": [], "dearest": 0}
    names = result.periods["period"][periods].astype(str).tolist()
    return {"periods": names, "dearest": int(result.periods.objective[periods].argmax())}


def _data(scene: Scene) -> dict[str, Any]:
    rows = range(len(scene.prices))
    details = dict(scene.details)
    if scene.unserved.any():
        details[f"unserved, {scene.flow_unit}"] = np.where(scene.unserved > 0, scene.unserved, np.nan)
    return {
        "noun": scene.noun,
        "ids": [literal(name) for name in scene.ids],
        "places": np.round(scene.places, 2).tolist(),
        "prices": plain(scene.prices),
        "priceUnit": literal(scene.price_unit),
        "scales": plain(np.array([scene.price_scale(row) for row in rows])),
        "scarceColour": SCARCE_COLOUR,
        "details": _labelled(details),
        "marks": [
            mark._asdict() | {"shown": [np.flatnonzero(flags).tolist() for flags in mark.shown]}
            for mark in scene.marks
            if mark.shown.any()
        ],
        "arcNames": [literal(name) for name in scene.arc_names],
        "ends": scene.ends.T.tolist(),
        "flows": plain(scene.flows),
        "flowUnit": literal(scene.flow_unit),
        "arcDetails": _labelled(scene.arc_details),
        "looks": [look._asdict() for look in scene.looks],
        "look": scene.look.tolist(),
        "out": [np.flatnonzero(flags).tolist() for flags in scene.is_out],
        "notes": [" ".join(scene.notes(row)) for row in rows],
    }


def _labelled(details: dict[str, Floats]) -> list[tuple[str, Any]]:
    return [(literal(label), plain(values)) for label, values in details.items()]

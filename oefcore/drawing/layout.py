"""What both maps share: the period that they show, and where each bus or node goes."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from oefcore.arrays import Flags, Floats, Indices
from oefcore.case.case import Case, system_of
from oefcore.case.spans import span_of
from oefcore.drawing.figures import require_answer
from oefcore.errors import CaseError, require
from oefcore.graphs import components, grouped
from oefcore.results.result import Result
from oefcore.tables.ids import positions
from oefcore.tables.system import System

_MOST_FOR_STRESS = 1500  # vertices of one part; that layout takes time and memory by their square
_WIDEST = 20.0  # steps, for a map from coordinates


class Snapshot(NamedTuple):
    system: System
    result: Result
    title: str

    def binding(self, table: str, *limits: str) -> Flags:
        """By row: whether one of these limits, or any, binds. On a price step it may do so at a price of 0."""
        found = self.result.limits
        if not len(found):
            return np.zeros(len(self.system.tables[table]), bool)
        chosen = (found["table"] == table) & (np.isin(found.limit, limits) | (not limits))
        return np.isin(self.system.tables[table].id.astype(str), found.id[chosen])


def snapshot_of(case: Case, result: Result, table: str, period: Any) -> Snapshot:
    """Over periods, the one named, or else the dearest."""
    require_answer(result, table)
    system, title = system_of(case), result.case
    if not np.array_equal(system.tables[table].id.astype(str), getattr(result, table).id.astype(str)):
        raise CaseError(f"the result's {table.replace('_', ' ')} are not those of the case")
    if len(result.periods) or period is not None:
        periods = result.periods
        name = periods["period"][periods.objective.argmax()] if period is None else periods.row(period)["period"]
        (row,) = positions(periods["period"], np.array([name]))
        system, result, title = span_of(system, row, row + 1), result.at(name), f"{title}, period {name}"
    return Snapshot(system, result, title)


def places_of(system: System, table: str, start: Indices, end: Indices, spread: bool) -> Floats:
    """In steps of about one arc. `spread` keeps vertices a step apart, where the case gives no coordinates."""
    rows, active = system.tables[table], system.active[table]
    places = np.column_stack([rows.x, rows.y])
    if len(np.unique(places[active & np.isfinite(places).all(axis=1)], axis=0)) < max(2, active.sum() / 2):
        return _side_by_side(active, start, end, spread)
    places[~np.isfinite(places).all(axis=1)] = np.nan
    for _ in range(20):  # one without coordinates goes beside a neighbour
        for one, other in ((start, end), (end, start)):
            lacking = np.isnan(places[one, 0])
            places[one[lacking]] = places[other[lacking]] + 0.02 * np.nanstd(places, axis=0)
    places = np.where(np.isnan(places), np.nanmin(places, axis=0), places)
    distinct = np.unique(places[active], axis=0)
    step = max(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]) / 1.5, np.ptp(distinct, axis=0).max() / _WIDEST)
    return (places - distinct.min(axis=0)) / step


def _side_by_side(active: Flags, start: Indices, end: Indices, spread: bool) -> Floats:
    """The connected parts, in rows."""
    label = components(len(active), start, end)
    parts = sorted((part for part in grouped(label) if active[part[0]]), key=len, reverse=True)
    layouts = [_laid_out(part, start[label[start] == part[0]], end[label[start] == part[0]], spread) for part in parts]
    extents = np.array([layout.max(axis=0) + 1.5 for layout in layouts])
    row_width = max(extents[:, 0].max(), 1.45 * np.sqrt(extents.prod(axis=1).sum()))
    places, x, top, height = np.full((len(active), 2), np.nan), 0.0, 0.0, 0.0
    for part, layout, extent in zip(parts, layouts, extents, strict=True):
        if x + extent[0] > row_width * 1.001:
            x, top, height = 0.0, top - height, 0.0
        places[part] = layout + np.array([x, top - extent[1]])
        x, height = x + extent[0], max(height, extent[1])
    return places - np.nanmin(places, axis=0)


def _laid_out(vertices: Indices, start: Indices, end: Indices, spread: bool) -> Floats:
    if len(vertices) < 3:
        return np.column_stack([1.5 * np.arange(len(vertices)), np.zeros(len(vertices))])
    networkx, ends = require("networkx", "plot"), np.searchsorted(vertices, [start, end])
    graph = networkx.empty_graph(len(vertices))
    graph.add_edges_from(ends.T.tolist())
    jitter = np.random.default_rng(0).normal(0, 1e-2, (len(vertices), 2))  # or twins would never part
    points = np.array(list(networkx.spectral_layout(graph).values())) + jitter
    if len(vertices) <= _MOST_FOR_STRESS:
        points = np.array(list(networkx.kamada_kawai_layout(graph, pos=dict(enumerate(points))).values()))
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long way across
    points *= 1.4 / np.median(np.hypot(*(points[ends[0]] - points[ends[1]]).T))
    for _ in range(100 * spread):
        apart = points[:, None] - points[None]
        distance = np.hypot(apart[..., 0], apart[..., 1]) + 1e-9
        points += 0.3 * (np.maximum(1 / distance - 1, 0.0)[..., None] * apart).sum(axis=1)
    return points - points.min(axis=0)


def price_scale(prices: Floats, trimmed: float = 0.0) -> dict[str, Any]:
    """Limits for the colours, which do not magnify rounding. `trimmed` is the share left off at each end."""
    known = prices[np.isfinite(prices)]
    low, high = np.quantile(known, [trimmed, 1 - trimmed]) if len(known) else (0.0, 1.0)
    margin = 0.01 * abs(high) + 1e-6 if high - low < 1e-3 * abs(high) + 1e-9 else 0.0
    return {"vmin": low - margin, "vmax": high + margin, "plotnonfinite": True}

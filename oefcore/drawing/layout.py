"""Where each bus or gas node goes on a map."""

import numpy as np
from scipy.spatial import KDTree

from oefcore.arrays import Floats, Indices
from oefcore.drawing.stress import stress_layout
from oefcore.graphs import components, grouped

_WIDEST = 20.0  # steps, for a map from coordinates
_ARC_LENGTH = 1.4  # steps
_PART_MARGIN = 1.5  # steps between connected parts
_PAGE_SHAPE = 1.45  # width over height
_MOST_SPREAD = 300  # vertices of one part; spreading takes time and memory by their square
_SPREADING_ROUNDS = 100
_NEIGHBOUR_ROUNDS = 20


def places_of(coordinates: Floats, start: Indices, end: Indices) -> Floats:
    """Rows of x and y from 0, in steps of about one arc. Where most lack coordinates, the arcs decide the places."""
    known = np.isfinite(coordinates).all(axis=1)
    if len(np.unique(coordinates[known], axis=0)) < max(2, len(coordinates) / 2):
        return _side_by_side(len(coordinates), start, end)
    places = _beside_neighbours(np.where(known, coordinates.T, np.nan).T, start, end)
    if _are_degrees(places):
        places[:, 0] *= np.cos(np.radians(places[:, 1].mean()))  # meridians draw together towards the poles
    distinct = np.unique(places, axis=0)
    to_nearest = KDTree(distinct).query(distinct, 2)[0][:, 1]
    step = max(np.median(to_nearest) / _ARC_LENGTH, np.ptp(distinct, axis=0).max() / _WIDEST)
    return (places - distinct.min(axis=0)) / step


def _are_degrees(places: Floats) -> bool:
    """Whether they look like the longitudes and latitudes of a region away from the equator."""
    x, y = np.abs(places.T)
    return bool(x.max() <= 180 and y.min() >= 20 and y.max() <= 75 and (y != np.round(y)).any())


def _beside_neighbours(places: Floats, start: Indices, end: Indices) -> Floats:
    """The places, with each missing one next to a neighbour's, or else in the corner."""
    places = places.copy()
    shift = 0.02 * np.nanstd(places, axis=0)
    for _ in range(_NEIGHBOUR_ROUNDS):
        for one, other in ((start, end), (end, start)):
            lacking = np.isnan(places[one, 0])
            places[one[lacking]] = places[other[lacking]] + shift
    return np.where(np.isnan(places), np.nanmin(places, axis=0), places)


def _side_by_side(count: int, start: Indices, end: Indices) -> Floats:
    """The connected parts in rows, the largest first."""
    label = components(count, start, end)
    parts = sorted(grouped(label), key=len, reverse=True)
    layouts = [_laid_out(part, start[label[start] == part[0]], end[label[start] == part[0]]) for part in parts]
    extents = np.array([layout.max(axis=0) + _PART_MARGIN for layout in layouts])
    widest = extents[:, 0].max()
    row_width = widest * max(1, round(np.sqrt(_PAGE_SHAPE * extents.prod(axis=1).sum()) / widest))
    places = np.empty((count, 2))
    left = top = row_height = 0.0
    for part, layout, (width, height) in zip(parts, layouts, extents, strict=True):
        if left + width > row_width * 1.001:
            top -= row_height
            left = row_height = 0.0
        places[part] = layout + np.array([left, top - height])
        left += width
        row_height = max(row_height, height)
    return places - places.min(axis=0)


def _laid_out(vertices: Indices, start: Indices, end: Indices) -> Floats:
    """One connected part, with its long way across the page."""
    if len(vertices) < 3:
        return np.column_stack([_ARC_LENGTH * np.arange(len(vertices)), np.zeros(len(vertices))])
    start, end = np.searchsorted(vertices, [start, end])
    points = stress_layout(len(vertices), start, end)
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points *= _ARC_LENGTH / np.median(np.hypot(*(points[start] - points[end]).T))
    if len(vertices) <= _MOST_SPREAD:
        points = _spread(points)
    return points - points.min(axis=0)


def _spread(points: Floats) -> Floats:
    """Push vertices apart until they are about a step from each other."""
    for _ in range(_SPREADING_ROUNDS):
        apart = points[:, None] - points[None]
        distance = np.hypot(apart[..., 0], apart[..., 1]) + 1e-9
        points = points + 0.3 * (np.maximum(1 / distance - 1, 0.0)[..., None] * apart).sum(axis=1)
    return points

"""Two ways down from a relaxation to a point with whole decisions. Each gives None where it meets a dead end."""

from collections.abc import Callable

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.program import Solution
from oefcore.search.commitment import settings
from oefcore.search.commitment.box import Box
from oefcore.search.commitment.decisions import doubts
from oefcore.search.commitment.master import ScheduleMaster
from oefcore.search.commitment.tree import Node, preference, thickness


def rounded(
    master: ScheduleMaster,
    box: Box,
    point: Solution,
    downwards: Indices,
    share_at: Callable[[Solution], float],
    must_stop: Callable[[], bool],
) -> Solution | None:
    """Round the largest fractions up, a share of them at a time, and let the relaxation make room for them.

    Of the decisions `downwards`, the smallest are rounded down.
    """
    while not master.is_whole(point.x):
        if must_stop():
            return None
        columns = master.decisions.columns
        values = point.x[columns]
        fractional = np.flatnonzero(doubts(values))
        aim = np.where(np.isin(columns, downwards), 0.0, 1.0)
        nearest = fractional[np.argsort(np.abs(aim - values)[fractional], kind="stable")]
        several, first = nearest[: int(np.ceil(share_at(point) * len(nearest)))], nearest[:1]
        for places, side in ((several, aim), (first, aim), (first, 1 - aim))[len(several) == 1 :]:
            narrower = box.fixing(columns[places], side[places])
            if (point := master.relax(narrower, rounds=0)).usable:
                box = narrower
                break
        else:
            return None
    return point


def down_the_cheaper_sides(master: ScheduleMaster, node: Node) -> tuple[Box, Solution]:
    """Settle the weightiest fractions one by one, each to the side that costs less. Returns how far that has got.

    Rounding up cannot see that a large unit had better stay off, and small ones do its work.
    """
    assert node.basis
    master.start_from(node.basis)
    box, point = node.box, master.relax(node.box, rounds=0)
    for _ in range(settings.CAREFUL_STEPS):
        if not point.usable or master.is_whole(point.x) or master.solver.clock.spent:
            break
        box, point = _cheaper_side(master, box, point)
    return box, point


def _cheaper_side(master: ScheduleMaster, box: Box, point: Solution) -> tuple[Box, Solution]:
    """The farther side is tried only if the nearer one costs something, and only until it is the dearer."""
    values = point.x[master.splittable.columns]
    weights = thickness(master, values) * master.splittable.sizes * preference(master, np.arange(len(values)))
    place = int(np.argmax(weights))
    down, up = box.sides(master.splittable.columns[place], values[place])
    nearer, farther = (down, up) if values[place] % 1 < 0.5 else (up, down)
    before = master.basis()
    first = master.relax(nearer, rounds=0)
    if first.usable and first.objective - point.objective < settings.SLIGHT_RISE * master.tolerance(point.objective):
        return nearer, first
    reached = master.basis()
    master.start_from(before)
    second = master.relax(farther, rounds=0, cutoff=first.objective if first.usable else np.inf)
    if second.usable and not (first.usable and first.objective <= second.objective):
        return farther, second
    master.start_from(reached)
    return nearer, master.relax(nearer, rounds=0)

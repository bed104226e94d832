"""Which decisions a search near the best schedule may change. The others keep their values."""

from collections.abc import Sequence

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.search.commitment import settings
from oefcore.search.commitment.decisions import Decisions


def disputed(schedule: Floats, guides: Sequence[Floats]) -> Flags:
    """Where any of the relaxations or other schedules differs from it (Danna, Rothberg and Le Pape).

    A guide lacks the decisions that came after it.
    """
    differs = np.zeros(len(schedule), bool)
    for guide in guides:
        differs[: len(guide)] |= np.abs(guide - schedule[: len(guide)]) > settings.WHOLE
    return differs


def in_pairs(decisions: Decisions, anyway: Flags) -> list[list[Flags]]:
    """All the neighbourhoods, two at a time. Those of a pair lie far apart, so that their gains mostly add up."""
    return [*_paired([window | anyway for window in _windows(decisions)]), *_paired(_size_bands(decisions))]


def _size_bands(decisions: Decisions) -> list[Flags]:
    """Units of about one size over the whole horizon, so that one can take another's place."""
    _, first, owner = np.unique(decisions.owners, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(decisions.sizes[first], kind="stable"))
    return _stretches(rank[owner], settings.BAND_DECISIONS)


def _windows(decisions: Decisions) -> list[Flags]:
    """Every unit in some periods."""
    if len(decisions) <= settings.WINDOW_DECISIONS:
        return []
    return _stretches(decisions.periods, settings.WINDOW_DECISIONS)


def _stretches(places: Indices, size: int) -> list[Flags]:
    """Of consecutive places, with about `size` decisions in each. They overlap by half, and none has over a third."""
    count = int(places.max(initial=0)) + 1
    length = max(min(size * count // max(len(places), 1), count // 3), 2)
    step = length // 2
    firsts = range(0, count - length + step, step) if count > 2 * length else ()
    return [(places >= first) & (places < first + length) for first in firsts]


def _paired(neighbourhoods: list[Flags]) -> list[list[Flags]]:
    half = (len(neighbourhoods) + 1) // 2
    return [neighbourhoods[k::half] for k in range(half)]

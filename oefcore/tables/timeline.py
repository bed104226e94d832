"""The periods of a horizon: how long each lasts, how often it counts, and which one it follows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.tables.table import Table

NO_PREDECESSOR = -1


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array is by period.

    Periods that follow one another form a sequence, such as a sample day. Each sequence is a horizon of its own: it
    starts from the initial values, or is cyclic, and ends at the final ones.
    """

    hours: Floats  # the duration, which levels and ramps go by
    weights: Floats  # how many times its costs and emissions count
    predecessors: Indices  # the period whose end is its start
    ids: Array | None = None  # None for a case without periods
    samples: Array | None = None  # the names that the case gives its sequences

    @classmethod
    def of(cls, periods: Table) -> Timeline:
        """From a case's periods table. Without rows, it is one steady hour."""
        if not len(periods):
            return cls(np.ones(1), np.ones(1), np.array([NO_PREDECESSOR]))
        weights = periods.weight if "weight" in periods.columns else np.ones(len(periods))
        samples = periods.sample if "sample" in periods.columns else None
        predecessors = np.arange(len(periods)) - 1
        predecessors[sample_starts(periods)] = NO_PREDECESSOR
        return cls(periods.hours, weights, predecessors, periods.id, samples)

    def __len__(self) -> int:
        return len(self.hours)

    @cached_property
    def weighted_hours(self) -> Floats:
        """What a rate, such as a cost per hour, is multiplied by in a total over the horizon."""
        return self.hours * self.weights

    @cached_property
    def starts(self) -> Flags:
        """Whether each period begins a sequence."""
        return self.predecessors == NO_PREDECESSOR

    @cached_property
    def sequence(self) -> Indices:
        """The number of each period's sequence."""
        return np.cumsum(self.starts) - 1

    def sequences(self) -> list[range]:
        """The periods of each sequence."""
        firsts = np.flatnonzero(self.starts).tolist()
        return [range(first, end) for first, end in zip(firsts, [*firsts[1:], len(self)], strict=True)]

    def span(self, first: int, end: int) -> Timeline:
        """The periods from `first` up to `end`, of which the first then follows none."""
        kept = slice(first, end)
        predecessors = np.maximum(self.predecessors[kept] - first, NO_PREDECESSOR)
        ids = None if self.ids is None else self.ids[kept]
        samples = None if self.samples is None else self.samples[kept]
        return Timeline(self.hours[kept], self.weights[kept], predecessors, ids, samples)

    def columns(self) -> dict[str, Array]:
        """As a result's periods table states them: weights and samples only where the case uses them."""
        columns = {}
        if (self.weights != 1).any():
            columns["weight"] = self.weights
        if self.samples is not None and (self.samples != "").any():
            columns["sample"] = self.samples
        return columns


def sample_starts(periods: Table) -> Flags:
    """By row of a case's or a result's periods table: whether no period leads up to it."""
    starts = np.arange(len(periods)) == 0
    if "sample" in periods.columns:
        starts[1:] = periods.sample[1:] != periods.sample[:-1]
    return starts


def weighted_hours(periods: Table) -> Floats:
    """By row of a case's or a result's periods table: its hours times its weight. Without rows, one hour."""
    if not len(periods):
        return np.ones(1)
    return periods.hours * periods.weight if "weight" in periods.columns else periods.hours

"""The master's whole numbers: the decisions that make a schedule, and how many units of a kind are on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.builder import Builder
from oefcore.search.commitment import settings
from oefcore.solvers.backends.highs import Rows


@dataclass(frozen=True, eq=False)
class Decisions:
    """Each owner's come in the order of their periods."""

    columns: Indices
    owners: Indices  # a unit, a kind of unit or an exclusive pair
    periods: Indices
    sizes: Floats  # the most power that one step of each switches

    def __len__(self) -> int:
        return len(self.columns)

    def followed_by(self, others: "Decisions") -> "Decisions":
        """Their owners are numbered on from these."""
        return Decisions(
            np.append(self.columns, others.columns),
            np.append(self.owners, others.owners + self.owners.max(initial=-1) + 1),
            np.append(self.periods, others.periods),
            np.append(self.sizes, others.sizes),
        )

    def with_neighbours(self, chosen: Flags) -> Flags:
        """And the same owner's in the periods before and after."""
        by_owner = np.argsort(self.owners, kind="stable")
        earlier, later = by_owner[:-1], by_owner[1:]
        is_pair = self.owners[earlier] == self.owners[later]
        widened = chosen.copy()
        widened[earlier] |= is_pair & chosen[later]
        widened[later] |= is_pair & chosen[earlier]
        return widened


class Counts(NamedTuple):
    """Barring one unit only hands its fraction to a unit like it. Rounding the number of them that are on does not."""

    sums: Decisions
    members: Indices  # the columns of the states that are counted
    counted_in: Indices  # by member: its place among the sums

    def rows(self, width: int) -> Rows:
        """Each count is the sum of its members."""
        count = len(self.sums)
        rows = np.append(self.counted_in, np.arange(count))
        columns = np.append(self.members, self.sums.columns)
        weights = np.append(np.ones(len(self.members)), -np.ones(count))
        return Rows(sparse.csr_array((weights, (rows, columns)), (count, width)), np.zeros(count), np.zeros(count))


def add_counts(builder: Builder, states: Decisions, kinds: Indices) -> Counts:
    """For each period and kind with several units in service. `kinds` is by state.

    Their rows are left to the master, as they would only slow a cone solver down.
    """
    groups, first, group, sizes = np.unique(
        np.column_stack([states.periods, kinds]), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    is_counted = sizes > 1
    group = group.ravel()
    periods, owners = groups[is_counted].T
    columns = builder.variables("units on", len(periods), 0.0, sizes[is_counted].astype(float))
    sums = Decisions(columns, owners, periods, states.sizes[first[is_counted]])
    members = is_counted[group]
    return Counts(sums, states.columns[members], (np.cumsum(is_counted) - 1)[group[members]])


def doubts(values: Floats) -> Floats:
    """How far each is from a whole number; 0 for those that pass as one."""
    distance = np.abs(values - np.round(values))
    return np.where(distance > settings.WHOLE, distance, 0.0)

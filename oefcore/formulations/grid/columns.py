"""Where the grid's variables and rows sit in a program."""

from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.program import ConeProgram


def _none() -> Indices:
    return np.empty(0, np.int32)


@dataclass
class PowerColumns:
    """The functions that add the grid to a program fill this in. What a network model lacks stays empty."""

    injection: Indices
    exclusive: Indices  # pairs of those, of which only one may be positive
    has_voltages: bool = False
    limits_bus_angles: bool = False  # its angle limits act on θ, and not on the angle of W
    u: Indices = field(default_factory=_none)
    theta: Indices = field(default_factory=_none)
    p: Indices = field(default_factory=_none)
    q: Indices = field(default_factory=_none)
    loss: Indices = field(default_factory=_none)  # |z|·l: unlike l it stays near 1 on a loose cone, which is faster
    p_balance: Indices = field(default_factory=_none)  # rows
    q_balance: Indices = field(default_factory=_none)
    network_rows: slice = field(init=False)  # each lies within one period; the master's cuts stand in for them
    rows: dict[str, tuple[Indices, Indices]] = field(default_factory=dict)  # by block: its rows, and whose they are
    copy_rows: dict[int, Indices] = field(default_factory=dict)  # by copy of a gas network: those that tie its burns
    held_back_states: Indices = field(default_factory=_none)  # of the units whose full burn some copy cannot carry
    _periods: list[tuple[Indices, Indices]] = field(default_factory=list)

    def assign_periods(self, columns: Indices, periods: Indices) -> None:
        """Say which period each of these variables belongs to. Every variable in a network row needs one."""
        self._periods.append((columns, periods))

    def periods_of_columns(self, program: ConeProgram) -> Indices:
        by_column = np.zeros(len(program.cost), int)
        for columns, periods in self._periods:
            by_column[columns] = periods
        return by_column

    def periods_in(self, program: ConeProgram) -> tuple[Indices, Indices]:
        """The period of each column, and of each network row."""
        by_column = self.periods_of_columns(program)
        by_row = periods_of_rows(program, by_column)
        for balance in (self.p_balance, self.q_balance):  # a bus with nothing on it has a row without variables
            by_row[balance] = by_column[(self.u if self.has_voltages else self.theta)[: len(balance)]]
        return by_column, by_row


def periods_of_rows(program: ConeProgram, by_column: Indices) -> Indices:
    """For rows whose variables all share a period: that period. A cone's constant head has that of its tails."""
    if not by_column.any():
        return np.zeros(len(program.offset), int)
    next_entry = np.minimum(program.indptr[:-1], len(program.indices) - 1)
    return by_column[program.indices[next_entry]]

"""What a kind of element states about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from oefcore.arrays import Array, Flags, Floats, Indices
from oefcore.elements.offer import Offer
from oefcore.tables.columns import Column, Layout, reference
from oefcore.tables.system import Rows
from oefcore.tables.table import Table

BUS_ENDS = reference("from_bus", "buses", "one end"), reference("to_bus", "buses", "the other end")
NODE_ENDS = (
    reference("from_node", "gas_nodes", "where a positive flow starts"),
    reference("to_node", "gas_nodes", "where it ends"),
)
FLOW_MAX = Column("flow_max", "gas/h", "the largest flow, either way", float("inf"), optional=True, rule="not negative")
COORDINATES = tuple(
    Column(name, "", f"the place on maps, {axis}", float("nan"), optional=True, fixed=True)
    for name, axis in (("x", "eastwards"), ("y", "northwards"))
)


class Output(NamedTuple):
    """A column of a result."""

    name: str
    unit: str
    meaning: str
    idle: float = 0.0  # its value out of service
    added_later: bool = False  # folders of the first release lack it
    format: int = 1  # 2: only over periods; 3: only in a result that fills it


class Inspector(Protocol):
    """What an element's check is given."""

    table: Table
    tables: Mapping[str, Table]  # all that could be read

    def flag(self, field: str, wrong: Flags, message: str) -> None:
        """`message` may name the row's own columns in braces."""

    def target(self, column: str, wanted: str) -> Floats:
        """A column of the rows that `column` refers to, with NaN where there is none."""

    def need(self, setting: str, why: str, allowed: tuple[str, ...] = ()) -> None: ...


class Trade(NamedTuple):
    """Gas that the operator buys, or at a negative rate sells: rate times a variable named p, and a fixed amount."""

    node: Indices
    rate: Floats  # gas per MWh
    owner: Rows  # of that variable
    p_min: Floats
    p_max: Floats
    fixed: Floats | float = 0.0  # gas per hour


class Link(NamedTuple):
    """An arc without friction, in one direction: ratio_min ≤ outlet pressure / inlet pressure ≤ ratio_max."""

    gain: Floats | float = 1.0  # the share of its intake that it delivers
    ratio_min: Floats | float = 1.0
    ratio_max: Floats | float = 1.0


class Ways(NamedTuple):
    forwards: Link
    backwards: Link = Link()
    reversible: Flags | bool = False  # its direction is a choice
    signed: Flags | bool = False  # it acts the same both ways, so its flow simply takes either sign
    one_way_column: str = "two_way"  # the flag that would let gas flow back


class Movement(NamedTuple):
    """By row, how far a store's level can move in its period, by its own limits alone."""

    kept: Floats  # the share of the level before that is left
    inflow: Floats  # what it gains without the network, unless it spills
    fill: Floats  # the most that the network can add
    drain: Floats  # and take


class Store(NamedTuple):
    """The columns of a kind that keeps a level."""

    level: str  # the variable and the output
    least: str
    capacity: str
    initial: str
    final: str
    value: str
    movement: Callable[[Rows], Movement]


class Past(NamedTuple):
    """The periods that a window of a rolled horizon keeps, as one kind of element lived them."""

    table: Mapping[str, Array]  # by element: the columns of its first period, with the state that it began in
    outputs: Mapping[str, Array]  # by period and element
    active: Flags  # by period and element
    hours: Floats  # by period

    def latest(self, output: str, before: Floats) -> Floats:
        """By element: the output of its last period in service, or else `before`."""
        values = before
        for row, active in zip(self.outputs[output], self.active, strict=True):
            values = np.where(active, row, values)
        return values


Values = Callable[[str], Floats]  # an element's variable by name, in the case's units


@dataclass(frozen=True, eq=False)
class Kind:
    table: str
    layout: Layout
    side: Literal["power", "gas", "both"]
    outputs: tuple[Output, ...] = ()  # those named as a variable are filled from it
    usual: bool = False  # its file is written even without rows
    format: int = 1
    check: Callable[[Inspector], None] | None = None
    dispatch: Callable[[Rows, Offer], None] | None = None  # the operator's variables and rows
    supply: Callable[[Rows, Offer], None] | None = None  # the gas market's
    trade: Callable[[Rows], Trade] | None = None
    ways: Callable[[Rows], Ways] | None = None
    report: Callable[[Rows, Values], dict[str, Floats]] | None = None  # outputs that are not variables
    is_source: Callable[[Table], Flags] | None = None  # it can keep its bus alive
    stores: Callable[[Table], Flags] | None = None  # it ties periods together
    store: Store | None = None
    carry: Callable[[Past], dict[str, Floats]] | None = None  # by column, the state that the next window starts from

"""What a kind of lazy row must do: find, filter and add (Xavier, Qiu, Wang and Thimmapuram, 2019)."""

from typing import Any, NamedTuple, Protocol, Self

from oefcore.arrays import Flags, Floats
from oefcore.conic.builder import Builder
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.models import NetworkModel

SMALL_GRID = 500  # branches; below this, leaving limits out saves less than one repeated solve costs
NEAR_LIMIT = 0.7  # the share of a limit from which later solves keep it


class LazyRows(Protocol):
    """One kind of row, and those of it that are monitored so far. It never changes: `filter` gives the next."""

    def find(self, v: PowerColumns, x: Floats) -> Any:
        """How near the point x comes to the rows of this kind, in a form that `filter` reads."""

    def filter(self, found: Any) -> tuple[Self, bool]:
        """The rows to monitor from now on, and whether the point broke any that was left out."""

    def add(self, builder: Builder, network: NetworkModel, v: PowerColumns) -> None:
        """Write the monitored rows into a program."""

    def widened(self) -> Self:
        """With all the rows that can be written at once, for a solve that has failed without them."""


class Screened(NamedTuple):
    kept: Flags
    broken: bool


def screened(use: Floats, kept: Flags | None) -> Screened:
    """The usual filter. `use` is 1 on a row's limit; `kept` is None while no row has been left out."""
    if kept is None:
        return Screened(use > NEAR_LIMIT, False)
    return Screened(kept | (use > NEAR_LIMIT), bool((use[~kept] > 1).any()))

"""A network as it was opened, whether from memory, a netCDF file or a folder."""

import re
from dataclasses import dataclass
from typing import Any

from oefcore.formats.pypsa.curves import Curves, curves_of

NOT_ONE_HORIZON = "investment periods and stochastic scenarios are not modelled"


@dataclass(frozen=True)
class Source:
    network: Any
    period_ids: list[Any]
    curves: dict[str, Curves]  # by table
    has_objective: bool


def source_of(network: Any) -> Source:
    curves = {component.list_name: curves_of(component) for component in network.components.values()}
    return Source(network, list(network.snapshots), curves, network.is_solved)


def release_of(package: Any) -> tuple[int, ...]:
    """The installed PyPSA's, as (1, 4)."""
    return tuple(int(number) for number in re.findall(r"\d+", package.__version__)[:2])

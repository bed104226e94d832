"""What the methods hand to the results layer."""

from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Floats
from oefcore.formulations.gas.equations import GasFlow
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.data import Grid
from oefcore.subproblems.dispatch import Dispatch
from oefcore.subproblems.prices import LimitPrices
from oefcore.subproblems.recovery.gas import Delivery


@dataclass(frozen=True, eq=False)
class MarketOutcome:
    net: GasNetwork  # in the market's directions
    prices: Floats  # by node, scaled
    cleared: GasFlow  # the flow whose cost is the market's
    delivery: Delivery  # the flow to report
    limits: list[LimitPrices]


@dataclass(frozen=True, eq=False)
class GridOutcome:
    grid: Grid
    dispatch: Dispatch
    prices: Floats
    limits: list[LimitPrices]


@dataclass(frozen=True, eq=False)
class Outcome:
    """With an answer, `verdict` is empty; without one it is infeasible or failed."""

    verdict: str = ""
    remarks: list[str] = field(default_factory=list)
    bound: float = -np.inf
    power: GridOutcome | None = None
    markets: list[MarketOutcome] = field(default_factory=list)
    bound_scope: str = "all"

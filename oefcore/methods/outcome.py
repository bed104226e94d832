"""What the methods hand to the results layer."""

from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Floats
from oefcore.methods.dispatch import Dispatch
from oefcore.models.gas import GasFlow
from oefcore.models.gas_network import GasNetwork
from oefcore.models.grid import Grid


@dataclass(frozen=True, eq=False)
class MarketOutcome:
    net: GasNetwork
    prices: Floats  # by node, scaled
    cleared: GasFlow  # the market's own cone flow
    exact: GasFlow


@dataclass(frozen=True, eq=False)
class Outcome:
    """With an answer, `verdict` is empty; without one it is infeasible or failed."""

    verdict: str = ""
    remarks: list[str] = field(default_factory=list)
    bound: float = -np.inf
    grid: Grid | None = None
    dispatch: Dispatch | None = None
    markets: list[MarketOutcome] = field(default_factory=list)

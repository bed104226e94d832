"""What the methods hand to the results layer."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.sensitivity import DualFace
from oefcore.formulations.gas.equations import GasFlow
from oefcore.formulations.gas.network import GasNetwork
from oefcore.formulations.grid.data import Grid
from oefcore.search.security.plan import Security
from oefcore.subproblems.dispatch import Dispatch
from oefcore.subproblems.prices import LimitPrices
from oefcore.subproblems.recovery.gas import Delivery

SCOPES = ("all", "directions", "no_idle_splits", "commitment", "windows")  # of a bound, the widest first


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
    face: DualFace  # from which the prices were read


@dataclass(frozen=True, eq=False)
class Outcome:
    """With an answer, `verdict` is empty; without one it is infeasible or failed."""

    verdict: str = ""
    remarks: list[str] = field(default_factory=list)
    bound: float = -np.inf
    power: GridOutcome | None = None
    markets: list[MarketOutcome] = field(default_factory=list)
    bound_scope: str = "all"
    allowance: float = 0.0  # how far the pricing rule can put the objective below a valid bound
    security: Security | None = None  # where outages were asked for


def narrowest_scope(scopes: Iterable[str]) -> str:
    """What a sum of bounds covers."""
    return max(scopes, key=SCOPES.index)

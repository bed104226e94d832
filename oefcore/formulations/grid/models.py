"""The network models, each as the blocks of equations that it is made of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oefcore.arrays import Indices
from oefcore.conic.builder import Builder
from oefcore.formulations.grid import equations as eq
from oefcore.formulations.grid.columns import PowerColumns
from oefcore.formulations.grid.data import Grid
from oefcore.formulations.grid.injections import add_dispatch

Law = Callable[[Builder, Grid, PowerColumns], None]
Limit = Callable[[Builder, Grid, PowerColumns, Indices], None]  # for some of the branches


@dataclass(frozen=True)
class NetworkModel:
    """The `laws` are in every program. The `limits` may be left out for branches that are far from them."""

    name: str
    laws: tuple[Law, ...]
    limits: tuple[Limit, ...]
    has_voltages: bool = True
    has_angles: bool = True

    def add_laws(self, builder: Builder, grid: Grid, v: PowerColumns) -> None:
        self._add_variables(builder, grid, v)
        for law in self.laws:
            law(builder, grid, v)

    def add_limits(self, builder: Builder, grid: Grid, v: PowerColumns, branches: Indices) -> None:
        for limit in self.limits:
            limit(builder, grid, v, branches)

    def _add_variables(self, builder: Builder, grid: Grid, v: PowerColumns) -> None:
        def by_bus(name: str, lower: np.ndarray, upper: np.ndarray) -> Indices:
            columns = builder.variables(name, grid.bus_count, lower, upper)
            v.assign_periods(columns, grid.buses.period)
            return columns

        def by_branch(name: str, limit: np.ndarray | float = np.inf) -> Indices:
            columns = builder.variables(name, grid.branch_count, -limit, limit)
            v.assign_periods(columns, grid.branches.period)
            return columns

        v.has_voltages = self.has_voltages
        v.limits_bus_angles = eq.angle_differences in self.limits
        if self.has_angles:
            widest = np.where(grid.is_reference, 0.0, np.inf)
            v.theta = by_bus("angle", -widest, widest)
        if self.has_voltages:
            v.u = by_bus("squared voltage", grid.u_min, grid.u_max)
            v.p = by_branch("active flow")
            v.q = by_branch("reactive flow")
            v.loss = by_branch("loss")
        else:
            v.p = by_branch("active flow", grid.rating)


_BRANCH_FLOW = (eq.bus_balance, eq.voltage_drop)

DC = NetworkModel("dc", (eq.dc_flow,), (eq.angle_differences,), has_voltages=False)
SOC = NetworkModel("soc", (*_BRANCH_FLOW, eq.current_cone, eq.loops), (eq.ratings, eq.angle_limits))
RELAXED = NetworkModel(
    "relaxed",
    (*_BRANCH_FLOW, eq.current_cone, eq.shared_products),
    (eq.ratings, eq.angle_limits, eq.product_cuts),
    has_angles=False,
)
AC = NetworkModel("ac", (*_BRANCH_FLOW, eq.exact_current, eq.exact_loops), (eq.ratings, eq.angle_differences))

# AC with its two nonconvex laws left to the caller, who linearises them.
CONVEX_PART_OF_AC = NetworkModel("ac", (*_BRANCH_FLOW, eq.current_cone), AC.limits)
# A tighter relaxation, which serves to prove a grid AC-infeasible.
RELAXED_WITH_CURRENT_LIMITS = NetworkModel(
    "relaxed", (*RELAXED.laws, eq.current_limits), RELAXED.limits, has_angles=False
)


def cone_model(network: str) -> NetworkModel:
    """The model that is searched, and that gives the bound, under the option `network`."""
    return {"dc": DC, "soc": SOC, "relaxed": RELAXED, "ac": RELAXED}[network]


def add_power(builder: Builder, grid: Grid, network: NetworkModel) -> PowerColumns:
    """The whole grid, with every limit."""
    v = add_dispatch(builder, grid.injections)
    first_row = builder.row_count
    network.add_laws(builder, grid, v)
    network.add_limits(builder, grid, v, np.arange(grid.branch_count))
    v.network_rows = slice(first_row, builder.row_count)
    return v

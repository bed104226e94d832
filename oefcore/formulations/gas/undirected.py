"""The exact flow law with the directions of compressors and regulators left to a local solver.

Each reversible link has a flow either way, and may miss either way's ratio limits. A flow together with a miss of its
own limits is charged for, as in the penalty method for complementarity (Leyffer, López-Calva and Nocedal, 2006).
"""

from dataclasses import dataclass, replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.conic.builder import Builder, Term, Values
from oefcore.conic.nonlinear import Products
from oefcore.formulations.gas.equations import GasColumns, GasFlow, add_exact_gas, potential
from oefcore.formulations.gas.network import GasNetwork

_PENALTY = 100.0  # in scaled prices


@dataclass(frozen=True, eq=False)
class UndirectedColumns:
    gas: GasColumns
    links: Indices  # the reversible ones, by which the rest go
    back: Indices
    miss_forwards: Indices
    miss_backwards: Indices

    def directed(self, net: GasNetwork, x: Floats) -> tuple[Flags, GasFlow]:
        """The arcs to point backwards, and the point as a flow in those directions. Pipes keep the case's signs."""
        flow = GasFlow.read(self.gas, x)
        forwards = flow.link_flow[self.links]
        turned = x[self.back] + x[self.miss_forwards] > forwards + x[self.miss_backwards]
        link_flow = flow.link_flow.copy()
        link_flow[self.links] = np.abs(forwards - x[self.back])
        backwards = np.zeros(len(net.backwards), bool)
        backwards[len(net.pipes.row) + self.links[turned]] = True
        return backwards, flow._replace(link_flow=link_flow)


def add_undirected_gas(builder: Builder, net: GasNetwork, weight: Values, start: GasFlow | None) -> UndirectedColumns:
    """`net` has every arc in the case's own direction, and the link flows of `start` are signed likewise."""
    links = net.links
    of = np.flatnonzero(links.reversible)
    inlet = links.start[of]
    outlet = links.end[of]
    back = builder.variables("link flow back", len(of), 0.0, links.flow_max[of])
    returned: list[Term] = [(inlet, back, links.back_gain[of]), (outlet, back, -1.0)]
    v = add_exact_gas(builder, _with_either_ratio(net), weight, start, returned)
    if start:
        builder.start_at(back, np.maximum(-start.link_flow[of], 0.0))

    miss_forwards = _ratio_miss(builder, v, inlet, outlet, links.low[of], links.high[of])
    miss_backwards = _ratio_miss(builder, v, outlet, inlet, links.back_low[of], links.back_high[of])
    charge = builder.variables("misdirection", len(of))
    builder.cost(charge, _PENALTY * net.node_money[inlet])
    rows = builder.zero("misdirection", len(of), [(charge, -1.0)])
    for one in (v.link_flow[of], miss_backwards):
        for other in (back, miss_forwards):
            builder.smooth(Products(rows, np.array([one, other]), np.ones(len(of))))
    return UndirectedColumns(v, of, back, miss_forwards, miss_backwards)


def _with_either_ratio(net: GasNetwork) -> GasNetwork:
    links = net.links
    with np.errstate(divide="ignore"):
        low = np.where(links.reversible, np.minimum(links.low, 1 / links.back_high), links.low)
        high = np.where(links.reversible, np.maximum(links.high, 1 / links.back_low), links.high)
    return replace(net, links=links._replace(low=low, high=high))


def _ratio_miss(builder: Builder, v: GasColumns, inlet: Indices, outlet: Indices, low: Floats, high: Floats) -> Indices:
    """A variable for each link, above the amount by which its outlet lies outside these limits."""
    miss = builder.variables("ratio miss", len(inlet), 0.0, 1.0)
    for squared, sign in ((low, -1.0), (high, 1.0)):
        of = np.flatnonzero((squared > 0) & np.isfinite(squared))
        ratio = potential(squared[of], v.packed[inlet[of]])
        terms: list[Term] = [(v.u[inlet[of]], sign * ratio), (v.u[outlet[of]], -sign), (miss[of], 1.0)]
        builder.nonnegative("ratio miss", len(of), terms)
    return miss

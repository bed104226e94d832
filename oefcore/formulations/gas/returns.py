"""Convex stand-ins for a market whose arcs may turn. Both add links that carry gas whatever the pressures are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oefcore.arrays import Flags, Floats, Indices
from oefcore.formulations.gas.equations import GasColumns
from oefcore.formulations.gas.network import GasNetwork, Links, taken

_NO_TABLE = -1
_IDLE = 1e-6  # a scaled flow
_SPLIT = 1e-6  # the share by which two prices must differ to count as split


def splitting_arcs(net: GasNetwork, v: GasColumns, x: Floats, prices: Floats) -> Flags:
    """By arc: whether it may turn, stands idle at the point x, and points from a higher price to a lower one."""
    start = np.append(net.pipes.start, net.links.start)
    end = np.append(net.pipes.end, net.links.end)
    delivered = _return_gains(net) * prices[start]
    is_idle = x[np.append(v.flow, v.link_flow)] < _IDLE
    return net.choices & is_idle & (delivered > prices[end] + _SPLIT**2)


def turns_of(arcs: Flags) -> Iterator[Flags]:
    """The ways to try turning these arcs: all at once, since a chain turns only as a whole, and then each."""
    if np.count_nonzero(arcs) > 1:
        yield arcs
    for arc in np.flatnonzero(arcs):
        yield np.arange(len(arcs)) == arc


def with_returns(net: GasNetwork, arcs: Flags) -> GasNetwork:
    """The directed network with a return beside each of these arcs, after its own links. Nothing in it may turn.

    Wherever the market leaves the returns idle, its prices are those of the directed network, less those at which
    one of the arcs stands idle and points from a higher price to a lower one.
    """
    pipes = net.pipes
    links = net.links
    start = np.append(pipes.start, links.start)[arcs]
    end = np.append(pipes.end, links.end)[arcs]
    gain = _return_gains(net)[arcs]
    returns = _free_links(end, start, gain, np.zeros(len(gain)), np.full(len(gain), np.inf))
    one_way = links._replace(reversible=np.zeros(len(links.row), bool))
    return replace(net, pipes=pipes._replace(two_way=np.zeros(len(pipes.row), bool)), links=_joined(one_way, returns))


def transport_network(net: GasNetwork) -> GasNetwork:
    """Without the pipes' law and the ratio limits of reversible links: it costs no more than any directions do."""
    pipes = net.pipes
    links = net.links
    least = np.where(pipes.two_way, -pipes.flow_max, 0.0)
    for_pipes = _free_links(pipes.start, pipes.end, np.ones(len(least)), least, pipes.flow_max)
    turns = taken(links, links.reversible)
    returns = _free_links(turns.end, turns.start, turns.back_gain, np.zeros(len(turns.row)), turns.flow_max)
    unbound = links._replace(
        low=np.where(links.reversible, 0.0, links.low),
        high=np.where(links.reversible, np.inf, links.high),
        reversible=np.zeros(len(links.row), bool),
    )
    nothing = np.zeros(len(pipes.row))
    stores = pipes._replace(
        capacity=nothing, resistance=nothing + np.nan, two_way=nothing > 0
    )  # they keep their line pack
    return replace(net, pipes=stores, links=_joined(unbound, for_pipes, returns))


def _return_gains(net: GasNetwork) -> Floats:
    """By arc: what arrives of gas that is sent against it. A little is lost, so that rounding splits no prices."""
    return (1 - _SPLIT) * np.append(np.ones(len(net.pipes.row)), net.links.back_gain)


def _free_links(start: Indices, end: Indices, gain: Floats, flow_min: Floats, flow_max: Floats) -> Links:
    count = len(start)
    nowhere = np.full(count, _NO_TABLE)
    any_ratio = {"low": np.zeros(count), "high": np.full(count, np.inf)}
    return Links(
        place=nowhere,
        row=nowhere,
        table=nowhere,
        start=start,
        end=end,
        sign=np.ones(count),
        gain=gain,
        back_gain=gain,
        **any_ratio,
        **{f"back_{name}": values for name, values in any_ratio.items()},
        flow_min=flow_min,
        flow_max=flow_max,
        reversible=np.zeros(count, bool),
    )


def _joined(*groups: Links) -> Links:
    return Links._make(np.concatenate(values).astype(values[0].dtype) for values in zip(*groups, strict=True))

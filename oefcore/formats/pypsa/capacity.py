"""Capacities, and the limits that PyPSA states as shares of them."""

from collections.abc import Iterable

import numpy as np

from oefcore.arrays import Floats
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.curves import Curve

_ROUNDING = 1e-6  # MW by which a set point may lie outside its limits


def has_optimised_capacity(components: Iterable[Component]) -> bool:
    """A solve writes the capacity of every element, so this tells of one even where its objective was not kept."""
    return any((part.stated(f"{size}_nom_opt") > 0).any() for part in components for size in "pse")


def capacity(component: Component, attribute: str, solved: bool) -> Floats:
    """By element. An extendable one is fixed: at its optimum if the network is `solved`, even where that is 0."""
    stated = component.constant(attribute, gap=np.inf)
    component.refuse(attribute, "must not be negative", stated < 0)
    extendable = component.flags(f"{attribute}_extendable")
    fixed_at = f"{attribute}_opt" if solved else attribute
    component.warn(f"{attribute}_extendable is left out: capacity is fixed at {fixed_at}", extendable)
    chosen = np.where(extendable & component.active, component.stated(fixed_at), stated)
    return np.maximum(chosen, 0.0)


def share_of(share: Floats, size: Floats) -> Floats:
    """None of an endless size is 0, and a share without limit stays so whatever the size."""
    with np.errstate(invalid="ignore"):
        return np.select([share == 0, np.isinf(share)], [0.0, share], share * size)


def power_range(component: Component, size: Floats) -> tuple[Floats, Floats]:
    """The least and greatest power of a generator or link while it runs."""
    low = share_of(component.values("p_min_pu", gap=-np.inf), size)
    high = share_of(component.values("p_max_pu", gap=np.inf), size)
    return low, high


def within_curves(low: Floats, high: Floats, size: Floats, curves: dict[int, Curve]) -> tuple[Floats, Floats]:
    """PyPSA keeps an element between the ends of its piecewise curve."""
    floor = np.full(len(size), -np.inf)
    ceiling = np.full(len(size), np.inf)
    for row, curve in curves.items():
        floor[row] = 0.0
        ceiling[row] = curve.shares[-1] * size[row]
    return np.maximum(low, floor), np.minimum(high, ceiling)


def sized_curves(component: Component, attribute: str, size: Floats) -> dict[int, Curve]:
    """The curves of the elements whose capacity can scale one. Without any capacity a curve means nothing."""
    curves = component.curves(attribute)
    component.refuse(attribute, "a piecewise curve needs a finite p_nom", component.at(curves) & np.isinf(size))
    return {row: curve for row, curve in curves.items() if 0 < size[row] < np.inf}


def held_at_set_point(component: Component, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The range, closed to p_set where there is one."""
    component.refuse("p_min_pu", "is above p_max_pu", low > high + _ROUNDING)
    fixed = component.values("p_set")
    outside = (fixed < low - _ROUNDING) | (fixed > high + _ROUNDING)
    component.warn("p_set is kept, though it lies outside the limits, which PyPSA would not allow,", outside)
    is_free = np.isnan(fixed)
    return np.where(is_free, np.minimum(low, high), fixed), np.where(is_free, high, fixed)

"""PyPSA's piecewise attributes, which give a cost or an efficiency at each of several shares of the capacity."""

from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Floats
from oefcore.tables.ids import id_text

_ROUNDING = 1e-9  # of the largest slope


class Curve(NamedTuple):
    """Breakpoints, in rising order of their share of the capacity."""

    shares: Floats
    values: Floats

    def total_cost(self) -> Floats:
        """At each breakpoint, per MW of capacity. A marginal cost holds from the breakpoint before it to its own."""
        return np.append(0.0, np.cumsum(np.diff(self.shares) * self.values[1:]))

    def delivered(self) -> Floats:
        """At each breakpoint, per MW of capacity. An efficiency is that of the whole flow at its breakpoint."""
        return self.shares * self.values


Curves = dict[str, dict[str, Curve]]  # of one table: by attribute, then by element


def curve_through(shares: Floats, values: Floats) -> Curve:
    """Curves of one table are padded to one length with empty breakpoints, which are dropped here."""
    filled = ~(np.isnan(shares) & np.isnan(values))
    order = np.argsort(shares[filled], kind="stable")
    return Curve(shares[filled][order], values[filled][order])


def curves_of(component: Any) -> Curves:
    """Those that a PyPSA component holds. Releases before 1.3 have none."""
    curves: Curves = {}
    for attribute, frame in getattr(component, "piecewise", {}).items():
        for name in frame.dropna(how="all", axis=1).columns.unique(0):
            shares = frame[name].drop(columns=attribute).to_numpy(float)[:, 0]
            values = frame[name][attribute].to_numpy(float)
            curves.setdefault(attribute, {})[id_text(name)] = curve_through(shares, values)
    return curves


def is_sound(curve: Curve) -> bool:
    """Whether it has numbers throughout, at shares that rise from 0."""
    finite = np.isfinite(curve.shares).all() and np.isfinite(curve.values).all()
    return bool(finite and len(curve.shares) > 1 and curve.shares[0] == 0 and (np.diff(curve.shares) > 0).all())


def never_falls(slopes: Floats) -> bool:
    return bool((np.diff(slopes) >= -_ROUNDING * np.abs(slopes).max()).all())


def convex_envelope(shares: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """The points of the highest convex curve that lies nowhere above the given one."""
    while not never_falls(slopes := np.diff(totals) / np.diff(shares)):
        peak = 1 + np.argmin(np.diff(slopes))
        shares = np.delete(shares, peak)
        totals = np.delete(totals, peak)
    return shares, totals

"""Generators. PyPSA's p reaches the bus times the generator's sign, and ours is what reaches the bus."""

import numpy as np

from oefcore.arrays import Array, Floats, joined
from oefcore.formats.pypsa.accounting import differs_from_default
from oefcore.formats.pypsa.budgets import emission_of, energy_max_of
from oefcore.formats.pypsa.capacity import (
    capacity,
    held_at_set_point,
    power_range,
    share_of,
    sized_curves,
    within_curves,
)
from oefcore.formats.pypsa.commitment import commitment_columns, committed_units
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.curves import Curve, convex_envelope, never_falls
from oefcore.formats.pypsa.tables import Columns, Part, rows_of
from oefcore.formats.pypsa.weightings import Weightings


def read_generators(
    generators: Component, carriers: Component, weightings: Weightings, solved: bool
) -> tuple[Part, dict[str, Array]]:
    """The generators, and the table of their cost points."""
    sign = generators.checked("sign", lambda factor: factor != 0, "must not be 0")[0]
    size = capacity(generators, "p_nom", solved)
    curves = sized_curves(generators, "marginal_cost", size)
    low, high = within_curves(*power_range(generators, size), size, curves)
    committed = committed_units(generators, sign, low, high)
    relaxed = generators.flags("committable") & ~committed
    low, high = held_at_set_point(generators, np.where(relaxed, np.minimum(low, 0.0), low), high)
    linear = np.where(generators.at(curves), 0.0, generators.values("marginal_cost", gap=0.0))
    quadratic = generators.checked("marginal_cost_quadratic", lambda cost: cost >= 0, "must not be negative", gap=0.0)
    columns = {
        "p_min": sign * np.where(sign > 0, low, high),
        "p_max": sign * np.where(sign > 0, high, low),
        "cost_linear": linear / sign,
        "cost_quadratic": quadratic / sign**2,
        "carrier": generators.texts("carrier"),
        "emission": emission_of(generators, carriers) / sign,
        "energy_max": energy_max_of(generators, sign, weightings.total_scale),
        **_ramps(generators, size, sign, weightings.hours),
    }
    if committed.any():
        columns |= commitment_columns(generators, committed, size * np.abs(sign), columns["p_min"], weightings)
        columns["p_initial"] = np.where(columns["hours_initial"] < 0, np.nan, columns["p_initial"])
    return rows_of(generators, columns, bus="bus"), _cost_points(generators, curves, size, sign)


def _ramps(generators: Component, size: Floats, sign: Floats, hours: Floats) -> Columns:
    """PyPSA's are shares of the capacity per snapshot."""
    rates = []
    for attribute, at_switching in (
        ("ramp_limit_up", "ramp_limit_start_up"),
        ("ramp_limit_down", "ramp_limit_shut_down"),
    ):
        share = generators.checked(attribute, lambda limit: ~(limit < 0), "must not be negative")
        # Where only the limit at a start or stop is given, PyPSA limits every other change to the whole capacity.
        otherwise = np.where(np.isnan(generators.constant(at_switching)), np.inf, 1.0)
        share = np.where(np.isnan(share), otherwise, share)
        rates.append(share_of(share, size * np.abs(sign)) / hours[:, None])
    up, down = rates
    starts_cold = differs_from_default(generators, "up_time_before") & ~generators.flags("committable")
    what = "up_time_before is left out, though some releases of PyPSA then ramp from 0 without commitment too,"
    generators.warn(what, starts_cold & (np.isfinite(up) | np.isfinite(down)))
    return {
        "ramp_up": np.where(sign > 0, up, down),
        "ramp_down": np.where(sign > 0, down, up),
        "p_initial": sign * generators.constant("p_init"),
    }


def _cost_points(generators: Component, curves: dict[int, Curve], size: Floats, sign: Floats) -> dict[str, Array]:
    falling = [row for row, curve in curves.items() if not never_falls(curve.values[1:])]
    what = "piecewise marginal_cost falls, so the nearest convex cost below it stands in,"
    generators.warn(what, generators.at(falling))
    names = []
    outputs = []
    costs = []
    for row, curve in curves.items():
        shares, totals = convex_envelope(curve.shares, curve.total_cost())
        names += [generators.names[row]] * len(shares)
        outputs.append(shares * size[row] * sign[row])
        costs.append(totals * size[row])
    return {"generator": np.array(names, object), "output": joined(outputs), "cost": joined(costs)}

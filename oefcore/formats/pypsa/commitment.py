"""Committable generators, where the user asks for them. PyPSA counts their times in snapshots."""

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formats.pypsa.capacity import share_of
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.tables import Columns
from oefcore.formats.pypsa.weightings import Weightings

_ROUNDING = 1e-6  # MW


def committed_units(generators: Component, sign: Floats, low: Floats, high: Floats) -> Flags:
    """Those that are committed here too. A warning names the other committable ones."""
    committable = generators.flags("committable")
    what = "committable is left out, so any output from 0 up is allowed,"
    if "commitment" not in generators.draft.include:
        names = generators.concerned(committable)
        generators.draft.left_out_unless_included("commitment", generators.file, f"{what} for generators", names)
        return np.zeros(len(generators), bool)
    is_bounded = (np.isfinite(low) & np.isfinite(high)).all(axis=0)
    is_free = np.isnan(generators.values("p_set")).all(axis=0)
    is_modelled = (sign > 0) & is_bounded & is_free & ~(generators.stated("p_nom_mod") > 0)
    reason = "with p_set, p_nom_mod, a negative sign or no finite limits"
    generators.warn(f"{reason}, {what}", committable & ~is_modelled)
    return committable & is_modelled


def commitment_columns(
    generators: Component, committed: Flags, size: Floats, p_min: Floats, weightings: Weightings
) -> Columns:
    """`size` and `p_min` are in MW at the bus."""
    return {
        "committable": committed,
        "cost_fixed": np.where(committed, generators.values("stand_by_cost", gap=0.0), 0.0),
        "start_cost": _switching_cost(generators, "start_up_cost", committed, weightings.weight),
        "stop_cost": _switching_cost(generators, "shut_down_cost", committed, weightings.weight),
        **_switching_limits(generators, committed, size, p_min),
        **_times(generators, committed, weightings.hours),
    }


def _switching_cost(generators: Component, attribute: str, committed: Flags, weight: Floats) -> Floats:
    """PyPSA pays it once whatever the snapshot's weighting, where we pay it as often as the period counts."""
    cost = generators.checked(attribute, lambda money: (money >= 0) | ~committed, "must not be negative", gap=0.0)
    per_count = cost / weight[:, None]
    varies = ~np.isclose(per_count, per_count[0])
    what = f"{attribute} varies, by itself or with the snapshot_weightings, so its mean stands in,"
    generators.warn(what, committed & varies)
    return np.where(committed, per_count.mean(axis=0), 0.0)


def _switching_limits(generators: Component, committed: Flags, size: Floats, p_min: Floats) -> Columns:
    columns = {}
    for column, attribute, ramp in (
        ("start_limit", "ramp_limit_start_up", "ramp_limit_up"),
        ("stop_limit", "ramp_limit_shut_down", "ramp_limit_down"),
    ):
        share = generators.constant(attribute)
        running = generators.values(ramp)
        # Where only the ramp between two snapshots on is given, PyPSA takes the whole capacity for this limit.
        otherwise = np.where(np.isnan(running), np.inf, 1.0)
        limit = share_of(np.where(np.isnan(share), otherwise, share), size)
        generators.refuse(attribute, "is below p_min_pu, so the unit could never switch", committed & (limit < p_min))
        # PyPSA's one row for both limits also keeps a unit above their difference when it switches the other way.
        with np.errstate(invalid="ignore"):
            floor = limit - running * size
        what = f"PyPSA also keeps a unit that switches above {attribute} less {ramp}. That is left out"
        generators.warn(what, committed & (floor > p_min + _ROUNDING))
        columns[column] = np.where(committed, limit, np.inf)
    return columns


def _times(generators: Component, committed: Flags, hours: Floats) -> Columns:
    least_up = generators.constant("min_up_time")
    least_down = generators.constant("min_down_time")
    up_before = generators.constant("up_time_before")
    down_before = generators.constant("down_time_before")
    what = "snapshots differ in length, so min_up_time and min_down_time count in their mean,"
    generators.warn(what, committed & (np.maximum(least_up, least_down) > 1) & (np.ptp(hours) > 0))
    what = "down_time_before goes before up_time_before, as in PyPSA from 1.4 on,"
    generators.warn(what, committed & (up_before > 0) & (down_before > 0))
    long_enough_off = np.maximum(least_down, 1)
    before = np.select([down_before > 0, up_before > 0], [-down_before, up_before], -long_enough_off)
    step = hours.mean()
    return {
        # A least time of one snapshot asks nothing, however long that snapshot is.
        "min_up": np.where(committed & (least_up > 1), least_up * step, 0.0),
        "min_down": np.where(committed & (least_down > 1), least_down * step, 0.0),
        "hours_initial": np.where(committed, before * step, np.nan),
    }

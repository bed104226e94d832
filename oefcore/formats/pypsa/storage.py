"""Storage units and stores, as batteries. Power and energy are PyPSA's times the sign, which is what the bus sees."""

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formats.pypsa.capacity import capacity, share_of, sized_curves, within_curves
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.curves import Curve
from oefcore.formats.pypsa.tables import Columns, Part, rows_of

_NOT_NEGATIVE = "must not be negative"
_ROUNDING = 1e-6  # MWh


def read_storage_units(units: Component, hours: Floats, solved: bool) -> Part:
    sign = _sign(units)
    size = sign * capacity(units, "p_nom", solved)
    curves = sized_curves(units, "marginal_cost", size)
    charging = -units.checked("p_min_pu", lambda share: share <= 0, "must not be positive", gap=-np.inf)
    discharging = share_of(units.checked("p_max_pu", _not_negative, _NOT_NEGATIVE, gap=np.inf), size)
    _, discharging = within_curves(discharging, discharging, size, curves)
    stored = units.checked("efficiency_store", lambda share: (share >= 0) & (share <= 1), "must be from 0 to 1")
    dispatched = units.checked(
        "efficiency_dispatch", lambda share: (share > 0) & (share <= 1), "must be above 0, and at most 1"
    )
    can_charge = stored > 0
    energy_max = share_of(units.checked("max_hours", _not_negative, _NOT_NEGATIVE, gap=np.inf), size)
    columns = {
        **_level_limits(units, "state_of_charge_set", np.zeros(len(units)), energy_max, sign),
        "charge_max": np.where(can_charge, share_of(charging, size), 0.0),
        "discharge_max": discharging,
        "charge_efficiency": np.where(can_charge, stored, 1.0),
        "discharge_efficiency": dispatched,
        "cost": _cost_of_discharging(units, curves) / sign,
        "inflow": sign * units.checked("inflow", _not_negative, _NOT_NEGATIVE),
        **_level(units, "state_of_charge_initial", "cyclic_state_of_charge", sign, hours),
    }
    return rows_of(units, columns, bus="bus")


def read_stores(stores: Component, hours: Floats, solved: bool) -> Part:
    """A store has no limit on power, beyond filling up in one snapshot."""
    sign = _sign(stores)
    size = sign * capacity(stores, "e_nom", solved)
    energy_max = share_of(stores.checked("e_max_pu", _not_negative, _NOT_NEGATIVE, gap=np.inf), size)
    level = _level(stores, "e_initial", "e_cyclic", sign, hours)
    power = np.fmax(energy_max.max(axis=0), level["energy_initial"]) / hours.min()
    columns = {
        **_level_limits(stores, "e_set", _least_level(stores, size), energy_max, sign),
        "charge_max": power,
        "discharge_max": power,
        "charge_efficiency": 1.0,
        "discharge_efficiency": 1.0,
        "cost": 0.0,
        "inflow": 0.0,
        **level,
    }
    return rows_of(stores, columns, bus="bus")


def _least_level(stores: Component, size: Floats) -> Floats:
    if "energy_limits" not in stores.draft.include:
        return np.zeros(len(stores))
    share = stores.values("e_min_pu", gap=-np.inf)
    stores.warn("an e_min_pu below 0 is left out", share < 0)
    return share_of(np.maximum(share, 0.0), size)


def _level_limits(component: Component, set_point: str, low: Floats, high: Floats, sign: Floats) -> Columns:
    """A set level closes the limits in its snapshot, where the user asks for it."""
    if "energy_limits" not in component.draft.include:
        return {"energy_min": low, "energy_max": high}
    component.refuse("e_min_pu", "is above e_max_pu", low > high)
    level = sign * component.values(set_point)
    component.refuse(set_point, "lies outside the limits of the level", (level < low) | (level > high + _ROUNDING))
    is_free = np.isnan(level)
    return {"energy_min": np.where(is_free, low, level), "energy_max": np.where(is_free, high, level)}


def _not_negative(values: Floats) -> Flags:
    return values >= 0


def _sign(component: Component) -> Floats:
    sign = component.constant("sign")
    component.warn("a sign that is not positive is left out", sign <= 0)
    return np.where(sign > 0, sign, 1.0)


def _cost_of_discharging(units: Component, curves: dict[int, Curve]) -> Floats:
    """A battery has one cost for each MWh."""
    cost = units.values("marginal_cost", gap=0.0)
    for row, curve in curves.items():
        cost[:, row] = curve.total_cost()[-1] / curve.shares[-1]
    uneven = [row for row, curve in curves.items() if np.ptp(curve.values[1:]) > 0]
    units.warn("piecewise marginal_cost is replaced by its mean at full output", units.at(uneven))
    return cost


def _level(component: Component, initial: str, cyclic: str, sign: Floats, hours: Floats) -> Columns:
    loss = component.checked("standing_loss", lambda share: (share >= 0) & (share < 1), "must be from 0 to below 1")
    is_cyclic = component.flags(cyclic)
    start = component.constant(initial)
    component.refuse(initial, _NOT_NEGATIVE, (start < 0) & ~is_cyclic)
    before_first_loss = np.maximum(start, 0.0) / (1 - loss[0]) ** hours[0]  # PyPSA's initial level has borne it
    return {"standing_loss": loss, "energy_initial": np.where(is_cyclic, np.nan, sign * before_first_loss)}

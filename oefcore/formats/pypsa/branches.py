"""Lines and transformers, from the per-unit impedances that PyPSA works out for them."""

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formats.pypsa.buses import bus_rows
from oefcore.formats.pypsa.capacity import capacity, share_of
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.tables import Columns, Part, rows_of

BASE_MVA = 100.0  # PyPSA's per unit is on 1 MVA
_LEAST_RATING = 1e-6  # a branch without capacity still ties its ends' angles
_SAME_REACTANCE = 1e-4  # relative
# The releases of PyPSA whose optimisation first heeded these.
_SHIFTS_SINCE = (1, 3)
_ANGLE_LIMITS_SINCE = (1, 4)


def read_lines(lines: Component, buses: Component, solved: bool, release: tuple[int, ...]) -> Part:
    carriers = lines.texts("carrier")
    columns = _branch_columns(lines, buses, solved) | _angle_limits(lines, carriers == "AC", release)
    return rows_of(lines, columns | {"tap": 1.0, "shift": 0.0}, from_bus="bus0", to_bus="bus1")


def read_transformers(transformers: Component, buses: Component, solved: bool, release: tuple[int, ...]) -> Part:
    columns = _branch_columns(transformers, buses, solved) | _angle_limits(transformers, transformers.active, release)
    tap = transformers.checked("tap_ratio", lambda ratio: ratio > 0, "must be positive")[0]
    same = np.isclose(transformers.stated("x_pu") * tap, transformers.stated("x_pu_eff"), _SAME_REACTANCE, 0, True)
    transformers.warn('under model "t", b and g change the reactance, which PyPSA\'s optimisation neglects,', ~same)
    # Our ratio is at the from end. One at the other end moves there, and takes the impedances with it.
    at_far_end = transformers.stated("tap_side") == 1
    scale = np.where(at_far_end, tap**2, 1.0)
    columns["r"] *= scale
    columns["x"] *= scale
    columns["b"] /= scale
    columns["tap"] = np.where(at_far_end, 1 / tap, tap)
    columns["shift"] = _shift(transformers, solved, release)
    return rows_of(transformers, columns, from_bus="bus0", to_bus="bus1")


def _branch_columns(branches: Component, buses: Component, solved: bool) -> Columns:
    no_circuit = (branches.texts("type") != "") & (branches.stated("num_parallel") == 0)
    branches.warn("num_parallel is 0, which counts as out of service,", no_circuit)
    branches.active = branches.active & ~no_circuit
    r, x, b, g = (_per_unit(branches, name) for name in "rxbg")
    branches.warn("the shunt conductance g is left out", g != 0)
    is_direct = _is_direct_current(branches, buses)
    loading = branches.checked("s_max_pu", lambda share: share >= 0, "must not be negative", gap=np.inf)
    return {
        "r": BASE_MVA * r,
        "x": BASE_MVA * np.where(is_direct, r, x),
        "b": np.where(is_direct, 0.0, b / BASE_MVA),
        "rating": np.maximum(share_of(loading, capacity(branches, "s_nom", solved)), _LEAST_RATING),
    }


def _per_unit(branches: Component, name: str) -> Floats:
    """A branch that is not built yet may have no impedance to speak of. It takes no part, so 0 stands in."""
    values = branches.stated(f"{name}_pu")
    base = "s_nom" if branches.table == "transformers" else "the v_nom of bus0"
    branches.refuse(
        name, f"has no finite value per unit: it must be a number, and {base} above 0", ~np.isfinite(values)
    )
    return np.where(np.isfinite(values), values, 0.0)


def _is_direct_current(branches: Component, buses: Component) -> Flags:
    """Direct current divides by resistance, as alternating current does by reactance."""
    carriers = buses.texts("carrier")
    start = bus_rows(buses, branches, "bus0")
    end = bus_rows(buses, branches, "bus1")
    odd = branches.active & ((carriers[start] != carriers[end]) | ~np.isin(carriers[start], ("AC", "DC")))
    what = f"flows on {branches.table} may divide otherwise than in PyPSA, as carrier is not all AC or all DC,"
    buses.warn(what, buses.at(np.append(start[odd], end[odd])))
    return carriers[start] == "DC"


def _angle_limits(branches: Component, is_alternating: Flags, release: tuple[int, ...]) -> Columns:
    """v_ang_max holds either way round. PyPSA ignores v_ang_min."""
    limit = branches.checked("v_ang_max", lambda degrees: degrees >= 0, "must not be negative", gap=np.inf)[0]
    limit = np.where(is_alternating, limit, np.inf)
    if release < _ANGLE_LIMITS_SINCE:
        branches.warn("v_ang_max holds here, though the installed PyPSA ignores it,", np.isfinite(limit))
    return {"angle_min": -limit, "angle_max": limit}


def _shift(transformers: Component, solved: bool, release: tuple[int, ...]) -> Floats:
    """A shift that PyPSA may choose is fixed: at its choice if it has made one, or else within its range."""
    shift = transformers.values("phase_shift")
    if release < _SHIFTS_SINCE:
        what = "phase_shift acts here, though the installed PyPSA's optimisation ignores it,"
        transformers.warn(what, shift != 0)
        return shift
    low = transformers.constant("phase_shift_min")
    high = transformers.constant("phase_shift_max")
    transformers.refuse("phase_shift_min", "is above phase_shift_max", low > high)
    fixed_at = "phase_shift_opt" if solved else "phase_shift"
    what = f"the shift is fixed at {fixed_at}, not chosen between phase_shift_min and phase_shift_max,"
    transformers.warn(what, low < high)
    chosen = transformers.result(fixed_at) if solved else shift
    return np.where(low < high, np.clip(chosen, low, high), shift)

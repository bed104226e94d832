"""The unit commitment instances of pglib-uc: one bus, hourly periods and one pool of spinning reserve."""

import json
from collections.abc import Mapping
from itertools import pairwise
from math import isfinite
from typing import Any

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft

BUS = "system"
POOL = "spinning"
_KEYS = ("time_periods", "demand", "reserves", "thermal_generators", "renewable_generators")
_NUMBERS = (
    "must_run",
    "power_output_minimum",
    "power_output_maximum",
    "ramp_up_limit",
    "ramp_down_limit",
    "ramp_startup_limit",
    "ramp_shutdown_limit",
    "time_up_minimum",
    "time_down_minimum",
    "power_output_t0",
    "unit_on_t0",
    "time_up_t0",
    "time_down_t0",
)
_RANGE = {"p_min": "power_output_minimum", "p_max": "power_output_maximum"}
_KEY_OF_COLUMN = _RANGE | {
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "p_initial": "power_output_t0",
    "min_up": "time_up_minimum",
    "min_down": "time_down_minimum",
    "start_limit": "ramp_startup_limit",
    "stop_limit": "ramp_shutdown_limit",
    "output": "piecewise_production",
    "cost": "piecewise_production",
}
_NOT_NEGATIVE = ("ramp_up_limit", "ramp_down_limit", "time_up_t0", "time_down_t0")
_THERMAL_KEYS = (*_NUMBERS, "startup", "piecewise_production", "name")
_JUST_STOPPED = 1e-12  # hours off, where the file says 0: the sign is what tells off from on
_ROUNDING = 1e-6  # MW


def is_pglib_uc(text: str) -> bool:
    return text.lstrip().startswith("{") and ('"thermal_generators"' in text or '"time_periods"' in text)


def add_pglib_uc(text: str, file: str, draft: Draft) -> None:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CaseError(Fault(file, f"is not valid JSON: {error}")) from error
    instance = _Record(data, file, "")
    count = instance.number("time_periods")
    periods = {
        f"buses.{BUS}.p_demand": instance.series("demand", count),
        f"reserves.{POOL}.requirement": instance.series("reserves", count) if "reserves" in data else [0.0],
    }
    thermal = instance.members("thermal_generators")
    renewable = instance.members("renewable_generators") if "renewable_generators" in data else {}
    generators = [_thermal_unit(name, unit) for name, unit in thermal.items()]
    for name, unit in renewable.items():
        series = _renewable_range(unit, count)
        generators.append({"id": name, "bus": BUS, **{column: values[0] for column, values in series.items()}})
        periods |= {f"generators.{name}.{column}": values for column, values in series.items() if len(set(values)) > 1}
    if "reserves" not in data:
        del periods[f"reserves.{POOL}.requirement"]
    draft.add(
        file,
        buses=[{"id": BUS, "p_demand": 0.0}],
        generators=generators,
        cost_points=[point for name, unit in thermal.items() for point in _cost_points(name, unit)],
        start_costs=[step for name, unit in thermal.items() for step in _start_costs(name, unit)[1:]],
        reserves=[{"id": POOL, "requirement": 0.0}],
        periods=periods,
    )

    draft.source_fields |= {(file, column): key for column, key in _KEY_OF_COLUMN.items()}

    unknown = {*instance.others(_KEYS)}
    unknown.update(key for unit in thermal.values() for key in unit.others(_THERMAL_KEYS))
    unknown.update(key for unit in renewable.values() for key in unit.others((*_RANGE.values(), "name")))
    draft.left_out(file, "unknown keys were left out", sorted(unknown))
    draft.left_out(
        file,
        "the ramp down to a stop also limits the reserve held before it, for generators",
        [name for name, unit in thermal.items() if _ramp_sets_the_stop_limit(unit) and "reserves" in data],
    )


class _Record:
    """A JSON object, whose faults name the file, the element and the key."""

    def __init__(self, data: Any, file: str, element: str) -> None:
        if not isinstance(data, Mapping):
            raise CaseError(Fault(file, "must be a JSON object", element))
        self._data = data
        self._file = file
        self._element = element

    def number(self, key: str) -> float:
        return self._as_number(self._value(key), key)

    def series(self, key: str, count: float) -> list[float]:
        values = self._value(key)
        if not isinstance(values, list) or not values or len(values) != count:
            raise self._fault(f"must be a list with a number for each of the {count:g} periods", key)
        return [self._as_number(value, f"{key} in period {period}") for period, value in enumerate(values, 1)]

    def require(self, holds: bool, key: str, message: str) -> None:
        if not holds:
            raise self._fault(message, key)

    def members(self, key: str) -> dict[str, "_Record"]:
        if not isinstance(values := self._value(key), Mapping):
            raise self._fault("must be an object of generators by name", key)
        return {name: _Record(value, self._file, f"generator {name}") for name, value in values.items()}

    def pairs(self, key: str, first: str, second: str) -> list[tuple[float, float]]:
        """A list of objects with these two numbers, in rising order of the first."""
        if not isinstance(values := self._value(key), list) or not values:
            raise self._fault(f"must be a list of objects with {first} and {second}", key)
        records = [_Record(value, self._file, self._element) for value in values]
        return sorted((record.number(first), record.number(second)) for record in records)

    def others(self, known: tuple[str, ...]) -> list[str]:
        return [key for key in self._data if key not in known]

    def _value(self, key: str) -> Any:
        if key not in self._data:
            raise self._fault("is missing", key)
        return self._data[key]

    def _as_number(self, value: Any, key: str) -> float:
        if not isinstance(value, int | float) or abs(value) > 1e300 or not isfinite(value):
            raise self._fault(f"{str(value)[:40]!r} is not a number", key)
        return float(value)

    def _fault(self, message: str, key: str) -> CaseError:
        return CaseError(Fault(self._file, message, self._element, key))


def _thermal_unit(name: str, unit: _Record) -> dict[str, Any]:
    """The file's ramps act on the output above p_min, in a start and a stop too. So they cap those two limits."""
    value = {key: unit.number(key) for key in _NUMBERS}
    _check_figures(unit, value)
    p_min = value["power_output_minimum"]
    points = unit.pairs("piecewise_production", "mw", "cost")
    return {
        "id": name,
        "bus": BUS,
        "p_min": p_min,
        "p_max": value["power_output_maximum"],
        "cost_fixed": 0.0 if _cost_points(name, unit) else points[0][1],
        "ramp_up": value["ramp_up_limit"],
        "ramp_down": value["ramp_down_limit"],
        "p_initial": value["power_output_t0"] if value["unit_on_t0"] else 0.0,
        "committable": True,
        "start_cost": _start_costs(name, unit)[0]["cost"],
        "min_up": value["time_up_minimum"],
        "min_down": value["time_down_minimum"],
        "start_limit": min(value["ramp_startup_limit"], p_min + value["ramp_up_limit"]),
        "stop_limit": min(value["ramp_shutdown_limit"], p_min + value["ramp_down_limit"]),
        "hours_initial": value["time_up_t0"] if value["unit_on_t0"] else -max(value["time_down_t0"], _JUST_STOPPED),
        "must_run": value["must_run"],
        "reserve_pool": POOL,
    }


def _renewable_range(unit: _Record, count: float) -> dict[str, list[float]]:
    series = {column: unit.series(key, count) for column, key in _RANGE.items()}
    for period, (least, most) in enumerate(zip(series["p_min"], series["p_max"], strict=True), 1):
        unit.require(least <= most, f"power_output_minimum in period {period}", f"{least:g} is above the maximum")
    return series


def _check_figures(unit: _Record, value: dict[str, float]) -> None:
    """Those that are merged or dropped on the way, so that the case's own checks would not see them."""
    for key in _NOT_NEGATIVE:
        unit.require(value[key] >= 0, key, f"{value[key]:g} is negative")
    unit.require(value["unit_on_t0"] in (0, 1), "unit_on_t0", f"must be 0 or 1, not {value['unit_on_t0']:g}")
    for key in ("time_down_t0",) if value["unit_on_t0"] else ("time_up_t0", "power_output_t0"):
        state = "on" if value["unit_on_t0"] else "off"
        unit.require(value[key] == 0, key, f"is {value[key]:g}, but unit_on_t0 says that the unit is {state}")
    last_output = unit.pairs("piecewise_production", "mw", "cost")[-1][0]
    covers_range = last_output >= value["power_output_maximum"] - _ROUNDING
    unit.require(covers_range, "piecewise_production", f"ends at {last_output:g} MW, below power_output_maximum")
    steps = unit.pairs("startup", "lag", "cost")
    unit.require(min(steps[0]) >= 0, "startup", "a lag or a cost is negative")
    for (lag, cost), (next_lag, next_cost) in pairwise(steps):
        unit.require(lag < next_lag, "startup", f"the lag {lag:g} comes twice")
        unit.require(cost <= next_cost, "startup", f"the cost falls from {cost:g} to {next_cost:g} with the time off")


def _ramp_sets_the_stop_limit(unit: _Record) -> bool:
    highest = min(unit.number("ramp_shutdown_limit"), unit.number("power_output_maximum"))
    return unit.number("power_output_minimum") + unit.number("ramp_down_limit") < highest - _ROUNDING


def _cost_points(name: str, unit: _Record) -> list[dict[str, Any]]:
    """None for a unit with a single output, whose cost is a fixed one."""
    points = unit.pairs("piecewise_production", "mw", "cost")
    if points[0][0] == points[-1][0]:
        return []
    return [{"generator": name, "output": output, "cost": cost} for output, cost in points]


def _start_costs(name: str, unit: _Record) -> list[dict[str, Any]]:
    return [{"generator": name, "hours_off": lag, "cost": cost} for lag, cost in unit.pairs("startup", "lag", "cost")]

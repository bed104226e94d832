"""The settings of a case, as case.toml gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oefcore.errors import Fault
from oefcore.tables.columns import MAX_MAGNITUDE

SETTINGS: dict[str, float | str | None] = {
    "base_mva": 100.0,
    "gas_unit": "unit",
    "pressure_unit": "unit",
    "price_floor": 0.0,
    "price_cap": None,
    "unserved_power_price": None,
    "unserved_gas_price": None,
    "overload_price": None,
    "sound_speed": None,
    "kg_per_gas_unit": None,
    "emission_cap": None,
    "emission_price": None,
}
# The first folder format of each later setting. Such a setting is None by default, so that only its use writes it.
SETTING_FORMATS: dict[str, int] = {"emission_cap": 3, "emission_price": 3, "overload_price": 3}


def parse_settings(given: Mapping[str, Any], file: str, faults: list[Fault]) -> dict[str, Any]:
    settings = dict(SETTINGS)
    for name, value in given.items():
        problem = ""
        if name not in SETTINGS:
            problem = f"unknown setting; known are {', '.join(SETTINGS)}"
        elif value is None:
            continue
        elif isinstance(SETTINGS[name], str):
            problem = "" if isinstance(value, str) and value.isprintable() else "must be one line of text"
        elif (
            isinstance(value, bool)
            or not isinstance(value, int | float | np.integer | np.floating)
            or not -MAX_MAGNITUDE < value < MAX_MAGNITUDE
        ):
            problem = f"must be a finite number, not {value!r}"
        elif name.startswith("emission_"):
            problem = f"must not be negative, but is {value:g}" if value < 0 else ""
        elif value <= 0 and not name.startswith("price_"):
            problem = f"must be positive, not {value:g}"
        if problem:
            faults.append(Fault(file, problem, field=name))
        else:
            settings[name] = value if isinstance(value, str) else float(value)
    return settings

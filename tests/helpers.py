"""Tiny systems and small tools for the tests."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import oefcore
from oefcore.elements import LAYOUTS

ROOT = Path(__file__).parent.parent


def load_quietly(*sources):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oefcore.CaseWarning)
        return oefcore.load_case(*sources)


def command(*arguments, cwd=ROOT):
    return subprocess.run(
        [sys.executable, "-m", "oefcore", *map(str, arguments)], capture_output=True, text=True, cwd=cwd
    )


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def assert_same_tables(first, second):
    for name in LAYOUTS:
        for column in getattr(first, name):
            np.testing.assert_array_equal(
                getattr(first, name)[column], getattr(second, name)[column], f"{name}.{column}"
            )


def gas_line(demand=100.0, **changes):
    """A cheap well at a, a dear one at b, and the demand at b. The pipe carries at most 10·√(50² - 30²) = 400."""
    parts = {
        "gas_nodes": {"id": ["a", "b"], "pressure_min": 30, "pressure_max": 50, "demand": [0, demand]},
        "pipes": [{"id": 1, "from_node": "a", "to_node": "b", "weymouth": 10}],
        "wells": {"id": [1, 2], "node": ["a", "b"], "supply_max": 1000, "price": [2, 5]},
    }
    return oefcore.Case(**{**parts, **changes})


def with_one_bus(gas, load=100.0, node="b", rival=30.0, **changes):
    """Adds a 100 MW unit that burns 10 per MWh, and a rival generator."""
    parts = {
        "buses": [{"id": 1, "p_demand": load, "v_min": 1, "v_max": 1}],
        "generators": {"id": ["gas", "oil"], "bus": 1, "p_min": 0, "p_max": [100, 500], "cost_linear": [0, rival]},
        "gas_units": [{"generator": "gas", "node": node, "heat_rate": 10}],
    }
    return gas.replace(**{**parts, **changes})

"""Small grids whose answers follow from arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import oefcore
from oefcore import Table

NETWORKS = ["dc", "soc", "relaxed", "ac"]


def two_buses(demand, **parts):
    buses = {"id": [1, 2], "p_demand": demand, "v_min": 0.9, "v_max": 1.1}
    return oefcore.Case(
        **{"buses": buses, "generators": [{"id": 1, "bus": 1, "p_max": 200, "cost_linear": 50}], **parts}
    )


@pytest.mark.parametrize("network", NETWORKS)
def test_a_dc_line_loses_power_backwards_too(network):
    case = two_buses(
        [0, 40], dc_lines=[{"id": 1, "from_bus": 2, "to_bus": 1, "p_min": -50, "p_max": 50, "loss_fraction": 0.05}]
    )
    result = oefcore.solve(case, network=network)
    assert result.generators.p == approx([40 / 0.95], rel=1e-5)
    gaining = replace(result, dc_lines=Table({**result.dc_lines.to_dict(), "p_to": [38.0]}))
    assert "loss" in oefcore.check(case, gaining).rule


@pytest.mark.parametrize("network", NETWORKS)
def test_a_dead_island_is_unserved(network):
    case = oefcore.Case(
        unserved_power_price=1000,
        buses={
            "id": [1, 2, 3],
            "p_demand": [10, 5, 0],
            "g_shunt": [0, 0, 1],
            "b_shunt": [0, 9, 0],
            "v_min": 0.9,
            "v_max": 1.1,
        },
        branches=[{"id": 1, "from_bus": 2, "to_bus": 3, "r": 0.01, "x": 0.1, "b": 0.3}],
        generators=[{"id": 1, "bus": 1, "cost_linear": 20}],
    )
    result = oefcore.solve(case, network=network)
    assert (result.status, result.objective) == ("optimal", approx(10 * 20 + 5 * 1000))
    assert "bus 2, 3" in result.message
    assert not oefcore.check(case, result)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("shifts", [[330, -30], [-390, 690], [180, -180]])
def test_whole_turns_of_a_phase_shift_do_not_count(network, shifts):
    branches = {"id": [1, 2], "from_bus": 1, "to_bus": 2, "r": 0, "x": 0.1, "rating": 100, "shift": shifts}
    assert oefcore.solve(two_buses([0, 50], branches=branches), network=network).objective == approx(2500, rel=1e-5)


def test_soc_reports_the_true_angles_of_a_radial_grid():
    case = two_buses([0, 50], branches=[{"id": 1, "from_bus": 1, "to_bus": 2, "r": 0.01, "x": 0.1}])
    result = oefcore.solve(case)
    voltage = result.buses.voltage * np.exp(1j * np.radians(result.buses.angle))
    assert 100 * voltage[1] * np.conj((voltage[0] - voltage[1]) / (0.01 + 0.1j)) == approx(50, abs=1e-3)
    assert not oefcore.check(case, result)


def test_nothing_traded_breaks_no_rule():
    case = oefcore.Case(
        gas_nodes={"id": ["a", "b", "c"], "pressure_min": 30, "pressure_max": 50, "demand": 0},
        pipes={"id": [1, 2], "from_node": ["a", "c"], "to_node": "b", "weymouth": 20},
        compressors=[{"id": 1, "from_node": "b", "to_node": "c", "ratio_min": 1, "ratio_max": 1.3}],
        wells=[{"id": 1, "node": "a", "supply_max": 500, "price": 3}],
    )
    assert not oefcore.check(case, oefcore.solve(case))


def test_compressors_lower_the_pressure_only_where_they_must():
    case = oefcore.Case(
        gas_nodes={
            "id": ["a", "b", "c"],
            "pressure_min": [30, 10, 10],
            "pressure_max": [50, 50, 20],
            "demand": [0, 10, 10],
        },
        compressors={"id": ["free", "forced"], "from_node": "a", "to_node": ["b", "c"], "ratio_max": 1.5},
        wells=[{"id": 1, "node": "a", "price": 3}],
    )
    result = oefcore.solve(case)
    assert result.compressors.ratio[0] >= 1 - 1e-6
    assert "falls across compressor forced;" in result.message


def test_a_generator_that_consumes_is_named():
    generators = {"id": ["cheap", "open"], "bus": 1, "p_min": [0, None], "p_max": 100, "cost_linear": [10, 30]}
    result = oefcore.solve(oefcore.Case(buses=[{"id": 1, "p_demand": 40}], generators=generators), network="dc")
    assert result.generators.p == approx([100, -60], abs=1e-4)
    assert "consumed by generator open" in result.message

"""What one window leaves to the next."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oefcore
from tests.helpers import gas_line, with_one_bus
from tests.problems.test_periods import one_bus

FAST = {"network": "dc", "pricing": "joint", "threads": 1}


def rolled(case, **options):
    result = oefcore.solve(case, **FAST | options)
    assert result.objective is not None, result.message
    broken = oefcore.check(case, result, network="dc", tolerance=1e-5)
    assert set(broken.rule) <= ({"Weymouth law"} if result.gas == "conic" else set()), broken
    return result


@pytest.mark.parametrize("options", [{"window": 3}, {"window": 5, "overlap": 2}])
def test_a_unit_back_from_an_outage_does_not_ramp_from_nothing(options):
    case = one_bus([60] * 6).changed("generators", "cheap", ramp_up=10, ramp_down=10, p_initial=60)
    case = case.with_profile("generators", "in_service", {"cheap": [1, 1, 0, 1, 1, 1]})
    assert rolled(case, **options).objective == approx(5 * 600 + 3000)


def test_a_unit_ramps_down_in_time_for_a_later_limit():
    case = one_bus([100] * 8).changed("generators", "cheap", ramp_down=10)
    case = case.with_profile("generators", "p_max", {"cheap": [100] * 7 + [20]})
    assert rolled(case, window=1).generators.p[::2] == approx(np.arange(90, 10, -10), abs=1e-3)


@pytest.mark.parametrize("ends", [{"level_initial": 300, "level_final": 300}, {}])
def test_a_store_that_fills_slowly_is_not_drained_too_far(ends):
    store = {"id": 1, "node": "b", "capacity": 500, "injection_max": 20, "withdrawal_max": 1000, **ends}
    result = rolled(gas_line(gas_stores=[store], periods={"id": range(12)}), window=2, overlap=1)
    assert result.objective == approx(12 * 100 * 2, rel=1e-5)


def test_a_store_is_held_back_where_the_network_cannot_refill_it():
    store = {"id": 1, "node": "b", "capacity": 900, "level_initial": 800, "level_final": 800}
    case = gas_line(gas_stores=[store], periods={"id": range(10)}).changed("wells", supply_max=[101, 0])
    result = rolled(case, window=2)
    assert (result.objective, "could not catch up" in result.message) == (approx(2000, rel=1e-5), True)


def test_a_store_that_is_out_at_the_end_keeps_its_final_level():
    battery = {"id": 1, "bus": 1, "energy_max": 50, "energy_initial": 40, "energy_final": 30}
    case = one_bus([50] * 4, batteries=[battery]).with_profile("batteries", "in_service", {1: [1, 1, 0, 0]})
    result = rolled(case, window=2)
    assert result.objective == approx(10 * (200 - 10))
    assert result.batteries.energy[1:] == approx([30] * 3, abs=1e-4)


def test_a_cyclic_store_that_is_out_at_the_end_still_returns():
    case = one_bus([50, 130, 50, 50, 50, 50], batteries=[{"id": 1, "bus": 1, "energy_max": 30}])
    case = case.with_profile("batteries", "in_service", {1: [1, 1, 1, 1, 0, 0]})
    assert rolled(case, window=2).objective == approx(10 * 380)


@pytest.mark.parametrize("service", [[1, 0, 0, 1, 1, 1], [1, 1, 1, 1, 0, 0], [0, 0, 1, 1, 1, 1]])
@pytest.mark.parametrize("start", [None, 40])
def test_a_pipe_keeps_its_own_gas_through_an_outage_between_windows(service, start):
    case = gas_line().changed("gas_nodes", pressure_initial=start).changed("pipes", line_pack=5)
    case = case.with_profile("pipes", "in_service", {1: service})
    pipes = rolled(case, window=2, gas="exact").pipes
    assert np.diff(pipes.line_pack) == approx(pipes.packing[1:], abs=1e-3)
    assert pipes.line_pack.min() >= 5 * 30 - 1e-3


@pytest.mark.parametrize("pricing", ["joint", "market"])
@pytest.mark.parametrize("overlap", [0, 1])
def test_a_value_holds_gas_back_in_every_window_and_is_earned_once(pricing, overlap):
    """The store's gas is worth 3: it is kept while gas costs 2, and then replaces 100 of that at 5."""
    store = {"id": 1, "node": "b", "capacity": 150, "injection_max": 0, "level_initial": 150, "level_value": 3}
    case = gas_line(gas_stores=[store], periods={"gas_nodes.b.demand": [100, 100, 100, 100, 500, 100]})
    result = rolled(with_one_bus(case, load=1, rival=1), window=2, overlap=overlap, pricing=pricing)
    assert result.gas_stores.level == approx([150] * 4 + [50] * 2, abs=1e-2)
    assert result.well_cost == approx(2 * 900 - 3 * 50, rel=1e-4)
    assert result.objective == approx(6 + (result.well_cost if pricing == "joint" else 0), rel=1e-4)
    assert result.bound == approx(result.objective, rel=1e-3)


def test_a_battery_earns_its_value_once():
    battery = {"id": 1, "bus": 1, "energy_max": 30, "energy_initial": 30, "energy_value": 20}
    result = rolled(one_bus([50, 50, 110, 100], 2, batteries=[battery]), window=2)
    assert result.objective == approx(2 * 10 * 300 - 20 * 10)


def test_windows_share_a_cap_by_demand():
    case = one_bus([40, 40, 80, 80], emission_cap=120, generators=emitting())
    result = rolled(case, window=2)
    assert result.generators.p[::2].reshape(2, 2).sum(axis=1) == approx([40, 80], abs=1e-3)
    capped = result.limits.limit == "emission_cap"
    assert (list(result.limits["period"][capped]), result.limits.price[capped]) == ([1, 3], approx([40, 40]))


def test_a_window_that_needs_more_than_its_share_gets_it():
    case = one_bus([90, 90, 40, 40], generators=emitting(p_max=[100, 40], energy_max=[105, None]))
    assert rolled(case, window=2).objective == approx(105 * 10 + 155 * 50)


def test_what_must_run_later_is_set_aside():
    """The last hour needs 50 t. Each of the five before it gets a sixth of the other 10."""
    case = one_bus([50] * 6, emission_cap=60, generators=emitting())
    case = case.with_profile("generators", "p_min", {"cheap": [0] * 5 + [50]})
    assert rolled(case, window=1).objective == approx(300 * 50 - 40 * (50 + 5 * 10 / 6))


def emitting(**columns):
    own = {"id": ["cheap", "dear"], "bus": 1, "p_max": [100, 500], "cost_linear": [10, 50], "emission": [1, 0]}
    return own | columns


def test_windows_stay_within_their_samples_and_resume(tmp_path, monkeypatch):
    days = {"buses.1.p_demand": [50, 130, 50] * 2, "sample": list("aaabbb"), "weight": [2] * 3 + [3] * 3}
    case = one_bus([], periods=days, batteries=[{"id": 1, "bus": 1, "energy_max": 30, "energy_initial": 10}])
    phases = []
    monkeypatch.setattr("oefcore.problems.horizon.rolling.SavedWindows.save", lambda _, name, __: phases.append(name))
    assert rolled(case, window=2, overlap=1, out=tmp_path / "spied").objective == approx(5 * 10 * 220)
    assert phases == ["0-2", "1-3", "3-5", "4-6"]
    monkeypatch.undo()
    rolled(case, window=2, overlap=1, out=tmp_path / "kept")
    monkeypatch.setattr("oefcore.solvers.choice.Solver.__call__", None)
    assert rolled(case, window=2, overlap=1, out=tmp_path / "kept").objective == approx(5 * 10 * 220)


def test_a_saved_window_without_the_gas_of_its_pipes_is_solved_again(tmp_path):
    """The release that first saved windows gave a pipe known by its size no line pack."""
    case = gas_line(periods={"id": range(4)}).changed("gas_nodes", pressure_initial=40).changed("pipes", line_pack=5)
    rolled(case, window=2, out=tmp_path)
    path = tmp_path / "windows/0-2.json"
    saved = json.loads(path.read_text())
    saved["tables"]["pipes"]["line_pack"] = [0.0, 0.0]
    path.write_text(json.dumps(saved))
    assert rolled(case, window=2, out=tmp_path).pipes.line_pack.min() >= 5 * 30


def random_horizon(seed):
    """Feasible with idle stores: the unit that is always in service and the well at the demand cover all of it."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 10))

    def service():
        return random.random(count) > random.choice([0.0, 0.3, 0.6])

    def ends(stem, size):
        level = random.uniform(0, size)
        final = random.choice([np.nan, level, level / 2])
        if random.random() < 0.4:
            return {f"{stem}_final": final}
        value = random.choice([0, 4])
        return {f"{stem}_initial": level, f"{stem}_final": final, f"{stem}_min": level / 3, f"{stem}_value": value}

    battery = {"id": 1, "bus": 1, "energy_max": 200, **ends("energy", 200)}
    battery |= {"charge_max": random.choice([0, 5, 100]), "charge_efficiency": random.choice([1, 0.9])}
    store = {
        "id": 1,
        "node": "b",
        "capacity": 2000,
        "injection_max": random.choice([0, 30, np.inf]),
        **ends("level", 2000),
    }
    load = random.uniform(20, 100, count)
    demand = random.uniform(50, 300, count)
    periods = {
        "hours": random.choice([0.5, 1, 2], count),
        "buses.1.p_demand": load,
        "gas_nodes.b.demand": demand,
        "generators.oil.p_max": load + random.choice([1, 100]),
        "wells.2.supply_max": demand + random.choice([1, 500]),
        "wells.1.price": random.uniform(1, 4, count),
        **{f"{name}.in_service": service() for name in ("batteries.1", "gas_stores.1", "generators.gas", "pipes.1")},
    }
    case = with_one_bus(gas_line(gas_stores=[store]), batteries=[battery], periods=periods)
    window = int(random.integers(1, count))
    return case.changed("generators", "gas", ramp_up=20), {"window": window, "overlap": int(random.integers(window))}


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1))
def test_windows_find_an_answer_wherever_idle_stores_would(seed):
    case, options = random_horizon(seed)
    whole = rolled(case, gas="exact")
    windows = rolled(case, gas="exact", **options)
    assert windows.objective >= whole.bound - 1e-5 * abs(whole.bound) - 1e-3

"""What is read only on request: emission caps, limits on energy, weights and commitment."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oefcore
from oefcore.cli import main
from tests.formats.pypsa.helpers import cost, load, notes, pypsas_optimum
from tests.formats.pypsa.random_networks import SNAPSHOTS, Change, build

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def coal(town):
    """0.8 t for each MWh, at 10, under a cap of 80 t."""
    town.add("Carrier", "coal", co2_emissions=0.32)
    town.add("Generator", "plant", bus="town", p_nom=100, marginal_cost=10, carrier="coal", efficiency=0.4)
    town.add("GlobalConstraint", "co2", sense="<=", constant=80)
    return town


def test_carriers_and_emissions_are_always_read_but_the_cap_only_on_request(coal):
    case = load(coal)
    assert (list(case.generators.carrier), list(case.generators.emission)) == (["", "coal"], approx([0, 0.8]))
    assert cost(coal) == approx(1900)
    assert 'include="emission_cap"): co2' in notes(coal)
    assert cost(coal, include="emission_cap") == approx(100 * 10 + 90 * 80)
    assert notes(coal, include="emission_cap") == ""


def test_a_cap_that_we_cannot_state_is_named_though_it_is_asked_for(coal):
    coal.add("GlobalConstraint", "quota", sense="==", constant=5)
    coal.snapshot_weightings["generators"] = [1.0, 2.0, 3.0]
    case = load(coal, include="emission_cap")
    assert case.emission_cap is None
    assert sorted(note.rpartition(": ")[2] for note in case.warnings) == ["co2", "quota"]


def test_the_command_line_takes_the_choice(coal, tmp_path):
    coal.export_to_csv_folder(tmp_path / "in")
    assert main(["convert", str(tmp_path / "in"), "--include", "emission_cap", "--out", str(tmp_path / "out")]) == 0
    assert load(tmp_path / "out").emission_cap == 80


def test_an_unknown_choice_is_refused():
    with pytest.raises(oefcore.CaseError, match=r"include takes any of commitment, .* not 'caps'"):
        oefcore.load_case("ieee9_gas7", include="caps")


def test_weights_apart_from_lengths(town):
    town.snapshot_weightings["objective"] = 5.0
    assert 'include="weights"' in notes(town)
    assert list(load(town).periods.hours) == [5, 5, 5]
    periods = load(town, include="weights").periods
    assert (list(periods.hours), list(periods.weight)) == ([1, 1, 1], [5, 5, 5])
    assert cost(town, include="weights") == approx(5 * 190 * 80)


def test_pypsas_optimum_and_carbon_price_under_a_cap_with_limits_on_energy_and_weights(pypsa):
    random = np.random.default_rng(0)
    changes = [
        Change("carriers", "fuel", "co2_emissions", 0.3),
        Change("generators", "coal", "efficiency", list(random.uniform(0.3, 0.45, SNAPSHOTS))),
        Change("generators", "gas", "efficiency", 0.9),
        Change("generators", "gas", "e_sum_max", 900.0),
        Change("stores", "tank", "e_min_pu", list(random.uniform(0.1, 0.6, SNAPSHOTS))),
        Change("storage_units", "lake", "state_of_charge_set", [np.nan, np.nan, np.nan, 12.0]),
    ]
    network = build(pypsa, changes, hours=random.choice([0.5, 1.0, 2.0], SNAPSHOTS))
    network.snapshot_weightings["objective"] = random.uniform(2, 5, SNAPSHOTS)
    network.snapshot_weightings["generators"] = 2 * network.snapshot_weightings["objective"]
    network.add("GlobalConstraint", ["loose", "co2"], sense="<=", constant=[5000.0, 1500.0])
    assert notes(network).count('include="energy_limits"') == 3
    case = load(network, include=["emission_cap", "energy_limits"])
    result = oefcore.solve(case, network="dc", threads=1)
    assert result.objective == approx(pypsas_optimum(network), rel=1e-6)
    prices = dict(zip(result.limits.limit, result.limits.price, strict=True))
    assert prices["emission_cap"] == approx(-2 * network.global_constraints.mu["co2"], rel=1e-4)
    assert prices["energy_max"] > 0


def test_commitment_changes_the_answer_only_on_request(town):
    town.add("Generator", "coal", bus="town", p_nom=100, p_min_pu=0.5, marginal_cost=10, committable=True)
    town.generators.loc["coal", "shut_down_cost"] = 7.0
    assert cost(town) == approx(1900)
    assert notes(town).count('include="commitment"): coal') == 2
    assert cost(town, include="commitment") == approx(150 * 10 + 7 + 40 * 80)
    assert notes(town, include="commitment") == ""


def test_what_commitment_cannot_follow_is_named(town):
    town.snapshot_weightings.loc[1] = 2.0
    town.add("Generator", "slow", bus="town", p_nom=100, committable=True, min_up_time=2, ramp_limit_up=0.2)
    town.add("Generator", "held", bus="town", p_nom=100, committable=True, p_set=5)
    found = notes(town, include="commitment")
    assert all(
        words in found for words in ("min_up_time", "ramp_limit_start_up less ramp_limit_up", "generators: held")
    )


def committable_fleets(pypsa, random, buses, snapshots=8, each=3):
    """Each bus is a commitment problem of its own, so that one slow call of PyPSA solves many."""
    network = pypsa.Network()
    network.set_snapshots(range(snapshots))
    network.snapshot_weightings.loc[:, :] = 2.0
    network.snapshot_weightings["objective"] = 6.0
    network.add("Bus", buses)
    demand = pd.DataFrame(random.uniform(10, 170, (snapshots, len(buses))), network.snapshots, buses)
    network.add("Load", buses, bus=buses, p_set=demand)
    network.add("Generator", buses, suffix=" backstop", bus=buses, p_nom=1e3, marginal_cost=150.0)
    network.add("Generator", buses, suffix=" dump", bus=buses, p_nom=1e3, p_min_pu=-1, p_max_pu=0, marginal_cost=-20)
    count = len(buses) * each
    size = random.uniform(40, 90, count)
    least = random.uniform(0.3, 0.6, count)
    was_on = random.random(count) < 0.5
    ramped = np.where(random.random(count) < 0.6, 1.0, np.nan)
    columns = {
        "bus": np.repeat(buses, each),
        "p_nom": size,
        "p_min_pu": least,
        "marginal_cost": random.uniform(10, 60, count),
        **{name: random.uniform(0, 3000, count) for name in ("start_up_cost", "shut_down_cost")},
        "stand_by_cost": random.uniform(0, 400, count),
        **{name: random.integers(0, 5, count) for name in ("min_up_time", "min_down_time")},
        "up_time_before": np.where(was_on, random.integers(1, 4, count), 0),
        "down_time_before": np.where(was_on, 0, random.integers(0, 4, count)),
        **{f"ramp_limit_{way}": ramped * random.uniform(0.15, 0.3, count) for way in ("up", "down")},
        **{f"ramp_limit_{way}": ramped * (least + random.uniform(0, 0.15, count)) for way in ("start_up", "shut_down")},
        "p_init": np.where(random.random(count) < 0.5, size * random.uniform(least, 1), np.nan),
    }
    units = pd.DataFrame(columns, [f"unit {number}" for number in range(count)])
    network.add("Generator", units.index, committable=True, **units)
    return network


def test_pypsas_optimum_of_random_commitments(pypsa):
    network = committable_fleets(pypsa, np.random.default_rng(0), list("abcdef"))
    choices = ["commitment", "weights"]
    assert notes(network, include=choices) == ""
    assert cost(network, include=choices) == approx(pypsas_optimum(network), rel=1e-5)

"""Single inputs of a PyPSA network, with values from arithmetic. The town needs 190 MWh, and its peaker costs 80."""

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.formats.pypsa.helpers import cost, load, need, need_curves, notes, pypsas_optimum

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def hydro(town):
    """With cheap power on the hill, and no way down yet."""
    town.add("Generator", "hydro", bus="hill", p_nom=300, marginal_cost=10)
    return town


@pytest.mark.parametrize("sign", [1, 2])
def test_a_rising_piecewise_cost(town, sign):
    need_curves(town)
    curve = {0.0: 0.0, 0.5: 20.0 * sign, 1.0: 50.0 * sign}
    town.add("Generator", "coal", bus="town", p_nom=100 / sign, sign=sign, marginal_cost=curve)
    assert (cost(town), notes(town)) == (approx(140 * 20 + 50 * 50), "")


def test_a_falling_piecewise_cost_is_named_and_made_convex(town):
    need_curves(town)
    town.add("Generator", "coal", bus="town", p_nom=100, marginal_cost={0.0: 0.0, 0.5: 50.0, 1.0: 20.0})
    assert cost(town) == approx(190 * 35)
    assert "marginal_cost falls" in notes(town)


def test_a_storage_units_piecewise_cost(town):
    need_curves(town)
    flat = {0.0: 30.0, 1.0: 30.0}
    town.add("StorageUnit", "lake", bus="town", p_nom=50, max_hours=2, state_of_charge_initial=100, marginal_cost=flat)
    assert (cost(town), notes(town)) == (approx(100 * 30 + 90 * 80), "")
    town.add("StorageUnit", "pond", bus="town", p_nom=5, marginal_cost={0.0: 0.0, 0.5: 10.0, 1.0: 30.0})
    assert list(load(town).batteries.cost) == [30, 20]
    assert "marginal_cost is replaced by its mean at full output for storage_units: pond" in notes(town)


def test_a_links_piecewise_efficiency(hydro):
    need_curves(hydro)
    hydro.add("Link", "cable", bus0="hill", bus1="town", p_nom=200, efficiency={0.0: 0.6, 0.5: 0.6, 1.0: 0.5})
    assert cost(hydro) == approx(10 * (160 / 0.6 + 30 / 0.4))
    assert list(load(hydro).dc_lines.id) == ["cable", "cable segment 2"]


def test_an_angle_limit_holds_either_way_round(hydro):
    hydro.add("Line", "long", bus0="town", bus1="hill", x=100, s_nom=200, v_ang_max=5, v_ang_min=-1)
    flow = np.radians(5) * 220**2 / 100
    assert cost(hydro) == approx(190 * 80 - 70 * (2 * flow + 40))
    assert "v_ang_min is left out for lines: long" in notes(hydro)


def test_a_phase_shift_that_pypsa_chooses(hydro):
    need(hydro, "transformers", "phase_shift_min")
    hydro.add("Line", "thin", bus0="hill", bus1="town", x=40, s_nom=20)
    hydro.add("Transformer", "pst", bus0="hill", bus1="town", x=0.1, s_nom=100, phase_shift_min=-20, phase_shift_max=20)
    assert "not chosen between phase_shift_min and phase_shift_max, for transformers: pst" in notes(hydro)
    assert pypsas_optimum(hydro) == approx(1900)
    assert cost(hydro) == approx(1900)


def test_maintenance_is_named(town):
    need(town, "generators", "maintainable")
    town.add("Generator", "coal", bus="town", p_nom=100, maintainable=True, maintenance_duration=1)
    assert "maintainable, maintenance_duration are left out for generators: coal" in notes(town)


def test_the_sign_of_storage_scales_what_the_bus_gets(town):
    town.add("StorageUnit", "lake", bus="town", p_nom=20, max_hours=4, state_of_charge_initial=40, sign=0.5)
    town.add("Store", "tank", bus="town", e_nom=10, e_initial=10, sign=2)
    assert cost(town) == approx(80 * (190 - 20 - 20))


def test_capacity_that_was_optimised_away_stays_away(town, tmp_path):
    town.add("Generator", "old", bus="town", p_nom=100, p_nom_extendable=True, marginal_cost=10, capital_cost=1000)
    assert cost(town) == approx(1900)
    assert "capacity is fixed at p_nom for generators: old" in notes(town)
    pypsas_optimum(town)
    town.export_to_csv_folder(tmp_path / "folder")
    town.export_to_netcdf(tmp_path / "file.nc")
    for source in (town, tmp_path / "folder", tmp_path / "file.nc"):
        assert cost(source) == approx(190 * 80)


def test_a_missing_value_is_named_and_read_as_pypsa_does(town):
    town.add("Generator", "wind", bus="town", p_nom=40, p_max_pu=[0.5, np.nan, 0.5])
    town.loads_t.p_set.loc[2, "homes"] = np.nan
    assert cost(town) == approx(80 * 40)
    assert "p_max_pu has missing values, which count as no limit" in notes(town)
    assert "p_set has missing values, which count as 0" in notes(town)


def test_a_missing_value_that_would_drop_an_equation_is_refused(town):
    town.add("StorageUnit", "lake", bus="town", p_nom=20, inflow=[1.0, np.nan, 1.0])
    with pytest.raises(oefcore.CaseError, match="storage unit lake, inflow: a value is missing"):
        load(town)


def test_a_shunts_draw_is_named(town):
    town.add("ShuntImpedance", "leak", bus="town", g=2 / 220**2)
    assert cost(town) == approx(80 * (190 + 3 * 2))
    assert "g draws power under dc too" in notes(town)


@pytest.mark.parametrize("network", ["soc", "ac"])
def test_placeholder_voltage_limits_keep_the_grid_near_its_set_point(hydro, network):
    hydro.add("Line", "line", bus0="hill", bus1="town", x=20, r=5, s_nom=500)
    hydro.buses.loc["hill", "v_mag_pu_max"] = 1.02
    case = load(hydro)
    assert (list(case.buses.v_min), list(case.buses.v_max)) == ([0.9, 0.9], [1.1, 1.02])
    assert oefcore.solve(case, network=network, threads=1).buses.voltage.max() == approx(1.02, abs=1e-3)


@pytest.mark.parametrize(("carrier", "reactance"), [("DC", 0), ("AC", 10)])
def test_lines_that_only_links_feed_carry_power(hydro, carrier, reactance):
    hydro.add("Bus", ["p", "q"], v_nom=400, carrier=carrier, v_mag_pu_min=0.9, v_mag_pu_max=1.0)
    hydro.add("Line", "cable", bus0="p", bus1="q", r=2, x=reactance, s_nom=500)
    hydro.add("Link", ["in", "out"], bus0=["hill", "q"], bus1=["p", "town"], p_nom=500)
    lost = 2 * (60**2 + 90**2 + 40**2) / 400**2
    assert oefcore.solve(load(hydro), threads=1).objective == approx(10 * (190 + lost), abs=0.05)


@pytest.mark.parametrize("active", [False, True])
def test_a_line_without_circuits_takes_no_part(hydro, active):
    hydro.add("Line", "built", bus0="hill", bus1="town", x=6, s_nom=100)
    kind = "Al/St 240/40 2-bundle 220.0"
    hydro.add("Line", "planned", bus0="hill", bus1="town", type=kind, length=30, num_parallel=0, active=active)
    assert cost(hydro) == approx(1900)
    assert ("num_parallel" in notes(hydro)) == active


def test_a_name_that_ends_in_a_blank_keeps_its_series(town):
    town.add("Generator", "wind ", bus="town", p_nom=100, marginal_cost=10, p_max_pu=[1.0, 0.5, 0.0])
    assert cost(town) == approx(110 * 10 + 80 * 80)


def test_two_slack_buses_do_not_stop_the_flow_between_them(hydro):
    hydro.add("Line", "line", bus0="hill", bus1="town", x=20, s_nom=500)
    hydro.buses["control"] = "Slack"
    assert cost(hydro) == approx(1900)


def test_limits_that_cross_are_refused_unless_the_element_is_inactive(town):
    town.add("Generator", "coal", bus="town", p_nom=50, p_min_pu=0.6, p_max_pu=[1.0, 0.5, 1.0])
    with pytest.raises(oefcore.CaseError, match="generator coal, p_min_pu: is above p_max_pu"):
        load(town)
    town.generators.loc["coal", "active"] = False
    assert cost(town) == approx(190 * 80)


def test_an_attribute_of_a_later_release_is_named_where_it_is_used(town):
    generators = town.components["generators"]
    generators.defaults.loc["icing"] = generators.defaults.loc["p_max_pu"]
    try:
        generators.static["icing"] = 1.0
        assert notes(town) == ""
        generators.dynamic["icing"] = town.loads_t.p_set.rename(columns={"homes": "peaker"})
        assert "icing is left out for generators: peaker" in notes(town)
    finally:
        generators.defaults.drop("icing", inplace=True)


def test_stray_columns_series_and_tables_are_named(town):
    town.generators["marginal_costs"] = 5.0
    town.generators_t.p_max_pu["gone"] = 0.5
    town.generators_t["p_nom"] = town.generators_t.p_max_pu.rename(columns={"gone": "peaker"})
    assert all(words in notes(town) for words in ("marginal_costs", "generators: gone", "no series p_nom"))
    if hasattr(town, "processes"):
        town.add("Process", "boiler", bus0="town", bus1="hill", p_nom=5)
        assert "processes are left out: boiler" in notes(town)

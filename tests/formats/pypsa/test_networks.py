"""PyPSA networks, against its own optimum."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oefcore
from tests.helpers import assert_same_tables, load_quietly

pytestmark = pytest.mark.filterwarnings("ignore")


def small_network(pypsa):
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2026-01-01", periods=4, freq="2h"))
    network.snapshot_weightings.loc[:, :] = np.array([[2.0], [2.0], [3.0], [1.0]])
    network.add("Bus", ["a", "b.1", "c", "far"], v_nom=[380, 380, 220, 380], x=[0, 1, 2, 3], y=[0, 1, 0, 1])
    network.add("Line", "1", bus0="a", bus1="b.1", x=20, s_nom=60, s_max_pu=[1, 1, 0.8, 1])
    network.add("Transformer", ["1", "2"], bus0=["a", "b.1"], bus1="c", x=0.1, s_nom=[100, 200], tap_ratio=[1.05, 1])
    network.add("Link", "cable", bus0="a", bus1="far", p_nom=30, efficiency=0.9, marginal_cost=1)
    network.add("Generator", "coal", bus="a", p_nom=200, marginal_cost=10, ramp_limit_up=0.15, ramp_limit_down=0.2)
    network.add("Generator", "wind", bus="c", p_nom=100, p_max_pu=[0.9, 0.1, 0.0, 0.5])
    network.add("Generator", ["oil", "diesel"], bus=["b.1", "far"], p_nom=300, marginal_cost=[80, 95])
    network.add("Load", "town", bus="b.1", p_set=[60, 150, 220, 90])
    network.add("Load", "isle", bus="far", p_set=35)
    network.add(
        "StorageUnit",
        "lake",
        bus="c",
        p_nom=20,
        max_hours=4,
        efficiency_store=0.9,
        efficiency_dispatch=0.8,
        standing_loss=0.02,
        state_of_charge_initial=30,
        inflow=[5, 0, 0, 5],
        marginal_cost=2,
    )
    network.add("Store", "tank", bus="b.1", e_nom=50, e_cyclic=True)
    return network


def test_pypsas_own_optimum_from_a_network_a_folder_and_a_file(pypsa, tmp_path):
    network = small_network(pypsa)
    network.export_to_csv_folder(tmp_path / "folder")
    network.export_to_netcdf(tmp_path / "file.nc")
    case = oefcore.load_case(network)
    for source in ("folder", "file.nc"):
        assert_same_tables(case, oefcore.load_case(tmp_path / source))
    assert ["voltages stay within" in note for note in case.warnings] == [True]
    assert (list(case.buses.x), list(case.branches.id)) == (
        [0, 1, 2, 3],
        ["1", "transformer 1", "transformer 2"],
    )
    network.optimize(solver_name="highs", log_to_console=False)
    result = oefcore.solve(case, network="dc")
    assert result.objective == approx(network.objective, rel=1e-6)
    assert list(result.frame("generators", "p").index) == list(network.snapshots)
    assert not oefcore.check(case, result, network="dc")


def test_what_pypsa_has_beyond_our_model_is_named(pypsa):
    network = small_network(pypsa)
    network.generators.loc["oil", "committable"] = network.generators.loc["wind", "p_nom_extendable"] = True
    network.add("GlobalConstraint", "co2", constant=5)
    notes = " ".join(load_quietly(network).warnings)
    assert all(words in notes for words in ("committable is left out", "): oil", "generators: wind", "co2"))
    network.links.loc["cable", "efficiency"] = 3
    with pytest.raises(oefcore.CaseError, match="link cable, efficiency"):
        load_quietly(network)


def test_scigrid(pypsa, public_data):
    result = oefcore.solve(load_quietly(public_data / "pypsa/scigrid-de"), network="dc")
    assert (result.status, result.objective) == ("optimal", approx(6684817.32, rel=1e-6))

"""pandapower and PyPSA systems, against those packages' own solvers."""

import logging

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oefcore
from tests.helpers import assert_same_tables, load_quietly

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def pp():
    pytest.importorskip("pandapower.networks")
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def pypsa():
    logging.getLogger("linopy").setLevel(logging.ERROR)
    return pytest.importorskip("pypsa")


def assert_power_flow_agrees(pp, net):
    case = load_quietly(net)
    result = oefcore.solve(case, network="ac")
    voltage = pd.Series(result.buses.voltage[: len(net.bus)], net.bus.index)
    row = 0
    for table in ("ext_grid", "gen", "sgen"):
        own = (
            net[table].index
            if table != "sgen"
            else net.sgen.index[net.sgen.get("controllable", pd.Series(False, net.sgen.index)).eq(True)]
        )
        p, q = (result.generators[name][row : row + len(own)] for name in "pq")
        row += len(own)
        if table != "ext_grid":
            net[table].loc[own, ["p_mw", "scaling"]] = np.c_[p, np.ones(len(p))]
        net[table].loc[own, "q_mvar" if table == "sgen" else "vm_pu"] = (
            q if table == "sgen" else voltage[net[table].bus].to_numpy()
        )
    angle = result.buses.angle[: len(net.bus)]
    net.ext_grid["va_degree"] = pd.Series(angle, net.bus.index)[net.ext_grid.bus].to_numpy()
    net.res_bus = pd.DataFrame({"vm_pu": voltage, "va_degree": angle, "p_mw": 0.0, "q_mvar": 0.0})
    pp.runpp(net, numba=False, init="dc" if len(net.trafo3w) else "results", calculate_voltage_angles=True)
    assert net.res_bus.vm_pu.to_numpy() == approx(voltage.to_numpy(), abs=1e-6)
    assert net.res_ext_grid.p_mw.to_numpy() == approx(result.generators.p[: len(net.ext_grid)], abs=1e-2)


@pytest.mark.parametrize(
    "name",
    [
        "case9",
        "case14",
        "case24_ieee_rts",
        "case30",
        "case39",
        "case89pegase",
        "case118",
        "case1354pegase",
        "GBreducednetwork",
        "iceland",
    ],
)
def test_pandapowers_transmission_cases(pp, name):
    net = getattr(pp.networks, name)()
    # In the PEGASE nets 99.999 MVA stands for no rating. Taken at its word, it leaves them infeasible.
    if "pegase" in name:
        net.trafo.loc[net.trafo.sn_mva.round(3) == 99.999, "max_loading_percent"] = np.nan
    assert_power_flow_agrees(pp, net)


def test_switches_three_windings_iron_losses_and_wards(pp):
    net = pp.networks.example_multivoltage()
    net.xward.drop(net.xward.index, inplace=True)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.1
    assert_power_flow_agrees(pp, net)


def test_pandapowers_own_optimum_names_and_json(pp, tmp_path):
    net = pp.networks.case9()
    net.bus["name"] = [f"<bus {k}>" for k in range(9)]
    pp.to_json(net, str(tmp_path / "net.json"))
    case = load_quietly(net)
    assert (case.buses.id[3], np.isfinite(case.buses.x).all(), len(net.poly_cost)) == ("<bus 3>", True, 3)
    assert oefcore.solve(load_quietly(tmp_path / "net.json"), network="dc").objective == approx(5216.027, rel=1e-6)
    net.poly_cost.drop(1, inplace=True)
    pp.create_pwl_cost(net, 0, "gen", [[10, 100, 5], [100, 300, 30]])
    load = pp.create_load(net, 4, 0, controllable=True, min_p_mw=0, max_p_mw=20, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, load, "load", -50)
    result = oefcore.solve(load_quietly(net), network="dc")
    assert result.generators.p[3] == approx(-20, abs=1e-4)
    assert result.generators.p[1] >= 100 - 1e-4
    assert list(load_quietly(net).cost_points.cost) == [50, 500, 6500]


def test_a_broken_net_is_bad_input(pp, tmp_path):
    (tmp_path / "net.json").write_text(
        '{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"bus": 3'
    )
    with pytest.raises(oefcore.CaseError, match=r"net\.json.*pandapower"):
        oefcore.load_case(tmp_path / "net.json")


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
    assert (case.warnings, list(case.buses.x), list(case.branches.id)) == (
        (),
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
    assert all(words in notes for words in ("committable is left out for generators: oil", "generators: wind", "co2"))
    network.links.loc["cable", "efficiency"] = 3
    with pytest.raises(oefcore.CaseError, match="link cable, efficiency"):
        load_quietly(network)


def test_scigrid(pypsa, public_data):
    result = oefcore.solve(load_quietly(public_data / "pypsa/scigrid-de"), network="dc")
    assert (result.status, result.objective) == ("optimal", approx(6684817.32, rel=1e-6))

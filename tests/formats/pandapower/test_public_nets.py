"""pandapower systems, against its own solvers."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oefcore
from tests.helpers import load_quietly

pytestmark = pytest.mark.filterwarnings("ignore")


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

"""Small nets whose optimum follows from arithmetic, or is that of runopp in pandapower 3.5.6."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oefcore
from tests.helpers import load_quietly

pytestmark = pytest.mark.filterwarnings("ignore")

FIXED_Q = {"min_q_mvar": 0, "max_q_mvar": 0}


def feeder(pp, load=0.0, **grid):
    """A 20 kV line from a grid that sells at 50."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu=1.03, min_p_mw=-50, max_p_mw=50, min_q_mvar=-50, max_q_mvar=50, **grid)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.4, 0.3, 0, 1)
    pp.create_load(net, 1, load, load / 5)
    return net


def cheap_bus(pp, net):
    """A bus of its own, with a grid that sells at 10."""
    bus = pp.create_bus(net, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=50), "ext_grid", 10)
    return bus


def cost(net, network="dc"):
    return oefcore.solve(load_quietly(net), network=network, threads=1).objective


def said(net):
    return "\n".join(load_quietly(net).warnings)


def test_an_external_grid_holds_its_voltage(pp):
    net = feeder(pp)
    pp.create_sgen(net, 1, 1, controllable=True, min_p_mw=0, max_p_mw=15, **FIXED_Q)
    assert cost(net, "ac") == approx(-103.56, abs=0.01)


@pytest.mark.parametrize(
    ("gen", "optimum"),
    [
        ({"p_mw": 2, "vm_pu": 0.97, "controllable": False, "max_p_mw": 5}, 154.78),
        ({"p_mw": 1, "max_p_mw": 1, "min_vm_pu": 0.92, "max_vm_pu": 0.95}, 208.86),
    ],
)
def test_a_gens_voltage(pp, gen, optimum):
    net = feeder(pp, 5, controllable=True)
    pp.create_gen(net, 1, min_p_mw=0, min_q_mvar=-9, max_q_mvar=9, **gen)
    assert cost(net, "ac") == approx(optimum, abs=0.01)


def test_a_bus_without_limits_ranges_from_0_to_2(pp):
    net = feeder(pp, 15)
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    buses = load_quietly(net).buses
    assert (list(buses.v_min), list(buses.v_max)) == ([1.03, 0], [1.03, 2])


def test_limits_that_disagree_are_named(pp):
    net = feeder(pp, 1)
    pp.create_switch(net, 1, pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.01), "b")
    pp.create_gen(net, 0, 0, vm_pu=1.06, controllable=False)
    assert list(load_quietly(net).buses.v_max) == [1.06, 1.01, 1.01]
    for words in ("tightest max_vm_pu", "outside min_vm_pu and max_vm_pu, for gen: 0", "same bus, for ext_grid: 0"):
        assert words in said(net)


@pytest.mark.parametrize(
    ("p_mw", "most", "price", "optimum"),
    [(-3, 4, 0, 4 * 10 + 2 * 50), (-3, np.nan, 0, 60), (3, 4, 0, 300), (-3, 4, 5, 140 - 4 * 5)],
)
def test_a_dc_line_runs_the_way_of_its_set_point(pp, p_mw, most, price, optimum):
    net = feeder(pp, 6)
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_dcline(net, 1, cheap_bus(pp, net), p_mw, 0, 0, 1, 1, max_p_mw=most)
    pp.create_poly_cost(net, 0, "dcline", price)
    assert cost(net) == approx(optimum)


@pytest.mark.parametrize("backwards", [False, True])
def test_a_dc_line_loses_power_either_way(pp, backwards):
    net = feeder(pp, 6)
    far = cheap_bus(pp, net)
    pp.create_dcline(net, *((1, far, -1) if backwards else (far, 1, 1)), 25, 0.25, 1, 1, max_p_mw=4)
    assert cost(net) == approx(4 * 10 + (6 - (4 - 0.25) / 1.25) * 50)
    assert ("loss_percent" in said(net)) == backwards


def test_other_costs_of_dc_lines_are_named(pp):
    net = feeder(pp, 6)
    for _ in range(2):
        pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=4)
    pp.create_poly_cost(net, 0, "dcline", 1, cp0_eur=3, cp2_eur_per_mw2=2)
    pp.create_pwl_cost(net, 1, "dcline", [[0, 4, 1]])
    for words in ("cp0_eur is left out, for dcline: 0", "cp2_eur_per_mw2 is left out", "controllable: dcline 1"):
        assert words in said(net)


def test_an_impedance_is_rated_at_its_base(pp):
    net = feeder(pp, 6)
    pp.create_impedance(net, 1, cheap_bus(pp, net), 0, 0.1, 2.5)
    assert cost(net) == approx(2.5 * 10 + 3.5 * 50)
    assert "impedance.sn_mva" in said(net)


def test_a_missing_limit_is_no_limit(pp):
    net = feeder(pp, 6)
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 1, controllable=True, min_p_mw=0), "sgen", 10)
    assert cost(net) == approx(60)
    assert "max_p_mw is no limit, as in pandapower's OPF, for sgen: 0" in said(net)


@pytest.mark.parametrize("behind_a_switch", [False, True])
def test_load_that_is_cut_off_is_left_out_and_named(pp, behind_a_switch):
    net = feeder(pp, 4)
    pp.create_buses(net, 2, 20)
    spur = pp.create_line_from_parameters(net, 1, 2, 1, 0.1, 0.1, 0, 1, in_service=behind_a_switch)
    pp.create_line_from_parameters(net, 2, 3, 1, 0.1, 0.1, 0, 1, in_service=behind_a_switch)
    pp.create_switch(net, 1, spur, "l", closed=False)
    pp.create_load(net, 3, 1)
    assert cost(net) == approx(200)
    assert "every load is left out" in said(net) and said(net).endswith(": 3")


@pytest.mark.parametrize(
    ("points", "is_named"), [([[0, 2, -80], [2, 5, -20]], True), ([[-5, -2, -20], [-2, 0, -80]], False)]
)
def test_a_consumers_curve_is_read_the_way_that_is_convex(pp, points, is_named):
    net = feeder(pp)
    pp.create_pwl_cost(net, pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=5), "load", points)
    assert oefcore.solve(load_quietly(net), network="dc").generators.p[1] == approx(-2, abs=1e-5)
    assert ("pwl_cost" in said(net)) == is_named


def test_costs_that_cannot_be_read_are_refused(pp):
    net = feeder(pp)
    pp.create_poly_cost(net, 0, "ext_grid", 5, check=False)
    with pytest.raises(oefcore.CaseError, match="ext_grid 0, poly_cost: has more than one"):
        load_quietly(net)
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 5], [2, 3, 6]])
    with pytest.raises(oefcore.CaseError, match="ext_grid 0, pwl_cost: each piece"):
        load_quietly(net)


def test_what_a_later_release_adds_is_named(pp):
    net = feeder(pp, 1)
    pp.runpp(net, numba=False)
    net.line["unset"] = np.nan
    assert not said(net)
    net.line["sag_limit"] = 3.0
    net["heat_pump"] = pd.DataFrame({"bus": [1]}, index=[7])
    net["user_pf_options"] = {"trafo_model": "pi"}
    pp.create_svc(net, 1, 1, -10, 1.0, 140)
    for words in ("sag_limit is left out, for line: 0", "heat_pump is left out: 7", "trafo_model", "table svc"):
        assert words in said(net)
    assert len(net.svc) == 1


def test_carriers_and_emissions(pp):
    net = feeder(pp, 1)
    pp.create_gen(net, 1, 1, type="sync", carrier="lignite", emission=1.1)
    pp.create_sgens(net, [1, 1], 1, controllable=True, type=["PV", "wye"])
    generators = load_quietly(net).generators
    assert (list(generators.carrier), list(generators.emission)) == (["", "lignite", "PV", ""], [0, 1.1, 0, 0])


@pytest.mark.parametrize(("table", "name"), [("load", "q_mvar"), ("line", "c_nf_per_km")])
def test_a_missing_value_is_named(pp, table, name):
    net = feeder(pp, load=2.0)
    assert "is missing" not in said(net)
    net[table][name] = np.nan
    assert f"{name} is missing, so what it sets is left out, for {table}: 0" in said(net)
    assert cost(net) == approx(2 * 50)


@pytest.mark.parametrize("frequency", [np.nan, None, "50"])
def test_a_net_without_a_frequency_is_refused(pp, frequency):
    net = feeder(pp)
    net.f_hz = frequency
    with pytest.raises(oefcore.CaseError, match="f_hz: must be a positive number"):
        load_quietly(net)

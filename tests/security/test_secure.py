"""Secure solves: reference values, cases small enough for arithmetic, and what the result says."""

from dataclasses import replace

import numpy as np
import pytest

from oefcore import Case, CaseError, Table, build, check, load_case, load_result, solve, sweep
from oefcore.solvers.backends import clarabel
from tests.helpers import command, gas_line, load_quietly, with_one_bus


def joint(case, **options):
    return solve(case, **{"network": "dc", "pricing": "joint", **options})


def with_emergency_ratings(case):
    return case.changed("branches", rating_emergency=1.3 * case.branches.rating).replace(overload_price=500)


def two_lines(local_max=500, **changes):
    """150 MW at b come from a at 10, over two like lines of 100 MW, or are made there at 50. A spur leads to c."""
    return Case(
        buses={"id": ["a", "b", "c"], "p_demand": [0, 150, 0], "v_min": 0.9, "v_max": 1.1},
        generators={"id": [1, 2], "bus": ["a", "b"], "p_min": 0, "p_max": [500, local_max], "cost_linear": [10, 50]},
        branches={
            "id": ["north", "south", "spur"],
            "from_bus": ["a", "a", "b"],
            "to_bus": ["b", "b", "c"],
            "r": 0.01,
            "x": 0.1,
            "rating": 100,
            "rating_emergency": [120, 110, None],
        },
        **changes,
    )


def two_pipes(**changes):
    """Each pipe carries 400 alone, of which 100 is firm demand. The unit burns 10 a MWh, at 2 for gas."""
    pipes = {"id": [1, 2], "from_node": "a", "to_node": "b", "weymouth": 10}
    gas = gas_line(pipes=pipes, wells=[{"id": 1, "node": "a", "supply_max": 1000, "price": 2}])
    return with_one_bus(gas, load=60, **changes)


@pytest.mark.parametrize(("secure", "cost"), [("branches", 142_544.91), ("gas", 136_056.13), ("all", 164_239.02)])
def test_reference_values(medium, secure, cost):
    case = with_emergency_ratings(medium)
    result = joint(case, secure=secure)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost, abs=0.01))
    assert not check(case, result, network="dc")
    skipped = set(result.contingencies.id[result.contingencies.status == "skipped"])
    if secure == "branches":
        assert (len(skipped), result.branches.overload.sum()) == (186 - 177, pytest.approx(9.83, abs=0.005))
    if secure == "gas":
        lost = [f"pipe {k}" for k in (1, 2, 3, 4, 8, 11)] + ["compressor 1", "compressor 2", "well 1", "well 2"]
        assert skipped == set(lost)


def test_the_large_reference_value():
    result = joint(with_emergency_ratings(load_case("pegase1354_gas48x4")), secure="branches")
    assert result.objective == pytest.approx(3_304_427.15, abs=0.05)
    assert result.branches.overload.sum() == pytest.approx(2291, abs=0.5)
    assert "secured against 1430 outages" in result.message


def test_the_weaker_line_limits_the_transfer():
    result = joint(two_lines(), secure="branches")
    assert result.objective == pytest.approx(110 * 10 + 40 * 50)
    assert result.buses.price == pytest.approx([10, 50, 50], abs=1e-4)
    assert result.branches.loading_after == pytest.approx([110 / 120, 1, 0], abs=1e-6)
    assert result.branches.worst_outage.tolist() == ["branch south", "branch north", ""]
    binding = result.contingencies.row("branch north")
    assert (binding["status"], binding["element"], binding["price"]) == ("binds", "south", pytest.approx(40))
    assert result.contingencies.row("branch spur")["reason"] == "it splits the grid"
    assert result.limits.row("branches", "south", "rating_emergency")["price"] == pytest.approx(40)
    assert "branch north" in repr(result) and "splits the grid: branch spur" in repr(result)


def test_each_branch_pays_for_its_overload():
    """Beyond 110 MW one line pays 25, which is less than the 40 saved. Beyond 120 MW both do."""
    case = two_lines(overload_price=25)
    result = joint(case, secure="branches")
    assert result.branches.overload == pytest.approx([0, 10, 0], abs=1e-4)
    assert (result.generation_cost, result.overload_cost) == pytest.approx((120 * 10 + 30 * 50, 250))
    assert result.objective == pytest.approx(2950)
    assert result.contingencies.status.tolist() == ["overloads", "binds", "skipped"]
    assert not check(case, result, network="dc")
    hidden = replace(result, branches=Table({**result.branches.to_dict(), "overload": np.zeros(3)}))
    rules = ["rating_emergency after the loss of branch north", "overload", "overload_cost"]
    assert check(case, hidden, network="dc").rule.tolist() == rules


def test_the_table_is_used_unless_it_is_turned_off():
    case = two_lines(contingencies=[{"id": "storm", "table": "branches", "element": "south"}])
    assert joint(case).generators.p[0] == pytest.approx(120)
    assert "contingencies, which were left out" in joint(case, secure="branches").message
    ordinary = joint(case, secure="none")
    assert (ordinary.objective, ordinary.overload_cost, len(ordinary.contingencies)) == (pytest.approx(1500), None, 0)
    found = check(case, ordinary, network="dc").row("branches", "north", "rating_emergency after outage storm")
    assert found["amount"] == pytest.approx(30)
    assert check(case, ordinary, network="dc", secure="branches").amount == pytest.approx([30, 40])
    assert not check(case, ordinary, network="dc", secure="none")
    with pytest.raises(CaseError, match="secure: must be one of"):
        check(case, ordinary, secure="lines")


@pytest.mark.parametrize("network", ["soc", "relaxed", "ac"])
def test_with_losses_the_mean_flow_counts(network):
    result = joint(two_lines(), network=network, secure="branches")
    assert (result.branches.p_from - result.branches.p_to)[:2].sum() / 2 == pytest.approx(110, abs=1e-3)
    assert "estimate" in result.message


@pytest.mark.parametrize("gas", ["conic", "exact"])
@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_one_pipe_must_carry_the_burn(pricing, gas):
    case = two_pipes()
    result = joint(case, pricing=pricing, gas=gas, secure="gas")
    assert (result.status, result.gas_units.p[0]) == ("optimal", pytest.approx(30, abs=1e-3))
    assert result.gas_nodes.price == pytest.approx([2, 2], abs=1e-4)
    assert np.nansum(result.contingencies.price) == pytest.approx(30 - 20, abs=1e-2)
    assert result.contingencies.row("well 1")["reason"] == "it cuts a unit off from all gas"
    assert not check(case, result, network="dc")
    unsafe = check(case, joint(case, pricing=pricing, gas=gas), network="dc", secure="gas")
    assert (unsafe.id.tolist(), unsafe.amount) == (["pipe 1", "pipe 2"], pytest.approx([300, 300], abs=1e-2))


def test_an_exact_flow_cannot_throttle_after_an_outage():
    """The narrow pipe may carry 100. Without throttling, a like pipe beside it then carries no more."""
    pipes = {
        "id": [1, 2, 3],
        "from_node": "a",
        "to_node": "b",
        "weymouth": [10, 10, 100],
        "flow_max": [100, None, None],
    }
    case = two_pipes().replace(pipes=pipes, contingencies=[{"id": 1, "table": "pipes", "element": 3}])
    assert joint(case).gas_units.burn[0] == pytest.approx(100 + 400 - 100, abs=1e-2)
    exact = joint(case, gas="exact")
    assert (exact.status, exact.gas_units.burn[0]) == ("optimal", pytest.approx(100 + 100 - 100, abs=1e-2))


def test_stores_count_by_their_rate_and_line_pack_not_at_all():
    case = two_pipes(periods={"hours": [1, 2]}).changed("pipes", line_pack=50)
    case = case.added("gas_stores", id=1, node="b", capacity=1, injection_max=10, withdrawal_max=70)
    assert joint(case, secure="gas").gas_units.burn == pytest.approx([370, 370], abs=1e-2)


def test_demand_that_may_be_shed_is_still_firm_after_an_outage():
    case = two_pipes(unserved_gas_price=100).changed("gas_nodes", "b", demand=450)
    assert "firm gas demand unserved" in joint(case, secure="gas").contingencies.row("pipe 1")["reason"]


def test_the_report_says_when_an_outage_is_skipped():
    case = two_pipes(periods={"gas_load": [1, 4.5, 1]})
    assert "no burn: pipe 1 (in 1 of 3 periods)" in repr(joint(case, secure="gas"))


def test_an_outage_that_overloads_less_than_another_does_not_bind():
    """The weak line takes half of the flow without its twin, and all of it without the twin and the third."""
    case = two_lines(overload_price=5).added("branches", id="third", from_bus="a", to_bus="b", r=0.01, x=0.1)
    listed = {"id": ["one", "two", "two"], "table": "branches", "element": ["north", "north", "third"]}
    case = case.changed("branches", "south", rating_emergency=60).replace(contingencies=listed)
    result = joint(case)
    assert result.contingencies.overload == pytest.approx([90, 15], abs=1e-4)
    assert result.contingencies.price == pytest.approx([5, 0], abs=1e-4)
    assert "dearest of 1 binding outage" in repr(result)


def test_the_diagnosis_names_outage_element_and_amount():
    result = joint(two_lines(local_max=35), secure="branches")
    assert result.status == "infeasible"
    assert "branch south by 5 MW after the loss of branch north" in result.message
    assert "overload_price" in result.message
    result = joint(two_pipes().changed("generators", "oil", p_max=10), secure="all")
    assert result.status == "infeasible"
    assert "loss of pipe 1, the network misses the burns by 200 unit/h, most at gas node b" in result.message


def test_a_case_that_fails_without_outages_is_diagnosed_as_before():
    case = two_lines(local_max=0).scaled(2)
    assert joint(case, secure="branches").message == joint(case).message


def test_folders_keep_the_outages(tmp_path):
    case = two_lines(overload_price=25, periods={"power_load": [1, 0.5, 1]})
    case = case.added("contingencies", id=["=1", "2"], table="branches", element=["north", "spur"])
    result = joint(case, window=2, out=tmp_path)
    assert result.periods.overload_cost == pytest.approx([1000, 0, 1000], abs=1e-3)
    assert result.at(3).overload_cost == pytest.approx(1000)
    for other in (load_result(tmp_path), joint(case, window=2, out=tmp_path)):
        assert (other.secure, other.overload_cost) == ("listed", result.overload_cost)
        for table in ("contingencies", "branches"):
            for column in getattr(result, table):
                np.testing.assert_array_equal(getattr(other, table)[column], getattr(result, table)[column])


def test_sweeps_programs_and_the_command():
    points = sweep(two_lines(), scenarios={"secure": ["none", "branches"]}, network="dc")
    assert [point.objective for point in points] == pytest.approx([1500, 3100])
    for case, cost in ((two_lines(), 3100), (two_pipes(), 2 * 400 + 30 * 30)):
        program = build(case, network="dc", pricing="joint", secure="all")._program
        assert clarabel.solve(program).objective == pytest.approx(cost)
    assert "is secured against 6 outages" in " ".join(
        command("solve", "ieee9_gas7", "--secure", "branches").stdout.split()
    )


def test_the_papers_method_keeps_the_rows():
    pytest.importorskip("pyscipopt")
    result = solve(two_pipes(), network="dc", method="misocp", secure="gas")
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * 300 + 30 * 30, rel=1e-4))


def test_pypsas_value_on_scigrid(public_data):
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network(public_data / "pypsa/scigrid-de")
    network.set_snapshots(network.snapshots[:1])
    network.lines.loc[["316", "527", "602"], "s_nom"] = 1200
    case = load_quietly(network)
    assert joint(case).objective == pytest.approx(332_383.51, rel=1e-6)
    listed = {"id": [1, 2], "table": "branches", "element": case.branches.id[:2]}
    assert joint(case.replace(contingencies=listed)).objective == pytest.approx(339_758.46, rel=1e-6)


def test_the_maps_mark_the_outages_that_bind():
    pytest.importorskip("matplotlib")
    from oefcore import plots

    def legend(figure):
        return {text.get_text() for text in figure.legends[0].get_texts()}

    case = two_lines(contingencies=[{"id": "storm", "table": "branches", "element": "north"}])
    assert {"its loss binds", "at its limit after an outage"} <= legend(plots.plot_grid(case, joint(case)))
    assert "its loss binds" not in legend(plots.plot_grid(case, joint(case, secure="none")))
    case = two_pipes(periods={"power_load": [1, 0.1]})
    result = joint(case, secure="gas")
    assert "pipe whose loss binds" in legend(plots.plot_network(case, result, period=1))
    assert "pipe whose loss binds" not in legend(plots.plot_network(case, result, period=2))

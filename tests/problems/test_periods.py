"""Time: each element on a tiny case, by arithmetic, and what must hold for any horizon."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oefcore
from tests.helpers import ROOT, assert_same_tables, gas_line, with_one_bus


def one_bus(loads, hours=1, **parts):
    """A cheap unit of 100 MW at 10, and a dear one at 50."""
    own = {
        "buses": [{"id": 1, "p_demand": 0, "v_min": 1, "v_max": 1}],
        "generators": {"id": ["cheap", "dear"], "bus": 1, "p_max": [100, 500], "cost_linear": [10, 50]},
        "periods": {"hours": hours, "buses.1.p_demand": loads},
    }
    return oefcore.Case(**own | parts)


@pytest.mark.parametrize("network", ["dc", "soc", "relaxed", "ac"])
def test_ramps(network):
    case = one_bus([20, 100], [1, 0.5]).changed("generators", "cheap", ramp_up=40, p_initial=0)
    result = oefcore.solve(case, network=network)
    assert result.objective == approx(20 * 10 + 0.5 * (40 * 10 + 60 * 50), rel=1e-6)
    # One more MW per hour lets half a MW cost 10 in place of 50.
    assert result.limits.row(2, "generators", "cheap", "ramp_up")["price"] == approx(20, rel=1e-4)
    assert not oefcore.check(case, result)
    assert list(oefcore.check(case.changed("generators", "cheap", ramp_up=30), result).rule) == ["ramp_up"]


def test_a_battery():
    battery = {
        "id": 1,
        "bus": 1,
        "energy_max": 99,
        "charge_max": 20,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
    }
    case = one_bus([50, 150], [2, 1], batteries=[battery | {"standing_loss": 0.1, "energy_initial": 10, "cost": 1}])
    result, stored = oefcore.solve(case), 10 * 0.9**2 + 2 * 0.9 * 20
    given = stored * 0.9 * 0.8
    assert (result.batteries.energy, result.batteries.discharge) == (
        approx([stored, 0], abs=1e-4),
        approx([0, given], abs=1e-4),
    )
    assert result.objective == approx(2 * 70 * 10 + 100 * 10 + (50 - given) * 50 + given, rel=1e-6)
    assert result.totals().row("batteries.charge")["value"] == approx(40, rel=1e-5)
    assert not oefcore.check(case, result)


def test_a_reservoir_spills_and_keeps_its_final_level():
    lake = {
        "id": 1,
        "bus": 1,
        "energy_max": 30,
        "charge_max": 0,
        "discharge_max": 25,
        "energy_initial": 0,
        "energy_final": 30,
        "inflow": 40,
    }
    result = oefcore.solve(one_bus([50, 50], batteries=[lake]))
    assert (result.batteries.discharge.sum(), result.objective) == (approx(50, abs=1e-4), approx(500, rel=1e-6))
    assert oefcore.solve(one_bus([50, 50], batteries=[lake | {"inflow": 60}])).batteries.spill.sum() == approx(
        40, abs=1e-3
    )


def test_a_battery_does_not_burn_power_for_a_negative_price():
    case = one_bus(
        [50, 50],
        batteries=[
            {"id": 1, "bus": 1, "energy_max": 0, "charge_max": 20, "discharge_max": 20, "charge_efficiency": 0.5}
        ],
    )
    result = oefcore.solve(case.changed("generators", "cheap", cost_linear=-10))
    assert (result.objective, result.status) == (approx(-1000, rel=1e-5), "feasible")
    assert result.batteries.charge == approx([0, 0], abs=1e-4)


def test_a_gas_store():
    store = {"id": 1, "node": "b", "capacity": 500, "withdrawal_max": 80, "cost": 0.5}
    case = gas_line(gas_stores=[store], periods={"gas_nodes.b.demand": [100, 500]})
    result = oefcore.solve(case)
    assert result.objective == approx(2 * (180 + 400) + 0.5 * 80 + 5 * 20, rel=1e-6)
    assert (result.gas_stores.injection, result.gas_nodes.price) == (
        approx([80, 0], abs=1e-4),
        approx([2, 2, 2, 5], rel=1e-5),
    )
    assert not oefcore.check(case, oefcore.solve(case, gas="exact"))


@pytest.mark.parametrize("gas", ["conic", "exact"])
def test_line_pack(gas):
    """With the ends' pressures fixed at 40 ± 5 and 30 ± 5, the mean flows and the gas held follow by arithmetic."""
    nodes = {"id": ["a", "b"], "demand": 0}
    pressures = {
        f"gas_nodes.{node}.pressure_{end}": levels
        for node, levels in (("a", [45, 35]), ("b", [35, 25]))
        for end in ("min", "max")
    }
    case = gas_line(gas_nodes=nodes, periods={"hours": [1, 2], "gas_nodes.b.demand": 400, **pressures}).changed(
        "pipes", line_pack=6
    )
    result, flows = oefcore.solve(case, gas=gas), 10 * np.sqrt([45**2 - 35**2, 35**2 - 25**2])
    gained = np.array([60 / 1, -60 / 2])
    assert (result.pipes.flow, result.pipes.line_pack) == (approx(flows, rel=1e-5), approx([240, 180]))
    assert result.frame("wells", "supply").to_numpy() == approx(
        np.c_[flows + gained / 2, 400 - flows + gained / 2], rel=1e-5
    )
    assert oefcore.solve(case, line_pack=False).frame("wells", "supply")[1].to_numpy() == approx(flows, rel=1e-5)


@pytest.mark.parametrize(("pricing", "drawn"), [("joint", 80), ("market", 50)])
def test_an_electrolyser_is_paid_the_price_that_it_moves(pricing, drawn):
    """Its first 100 units displace gas at 5. More would displace gas at 2, and bring the price of all down to it."""
    power = {"buses": [{"id": 1, "p_demand": 0}], "generators": [{"id": 1, "bus": 1, "cost_linear": 3}]}
    case = gas_line(
        demand=500, **power, electrolysers=[{"id": 1, "bus": 1, "node": "b", "p_max": 80, "gas_per_mwh": 2}]
    )
    result = oefcore.solve(case, network="dc", pricing=pricing)
    assert result.electrolysers.p == approx([drawn], rel=2e-4)
    assert result.gas_payment == approx(-2 * drawn * (5 if pricing == "market" else 2), rel=2e-4)


def with_time(case, hours):
    battery = {"id": 1, "bus": 5, "energy_max": 40, "charge_max": 20, "discharge_max": 20, "charge_efficiency": 0.9}
    return case.replace(periods={"hours": hours, "power_load": [0.7, 1.2], "gas_load": [0.8, 1.3]}, batteries=[battery])


def test_prices_are_finite_differences_whatever_the_hours(small):
    hours = np.array([0.25, 3])
    case = with_time(small.changed("pipes", line_pack=20).changed("wells", price_slope=1e-4), hours)
    result = oefcore.solve(case, pricing="joint")
    for (table, column, element, load), period in product(
        (("buses", "p_demand", 5, "power_load"), ("gas_nodes", "demand", 3, "gas_load")), (0, 1)
    ):
        own, costs = getattr(case, table).row(element)[column], []
        for step in (0.5, -0.5):
            values = own + step * (np.arange(2) == period) / case.periods[load]
            costs.append(oefcore.solve(case.with_profile(table, column, {element: values}), pricing="joint").objective)
        assert getattr(result, table).row(period + 1, element)["price"] == approx(
            (costs[0] - costs[1]) / hours[period], rel=2e-3
        )


@pytest.mark.parametrize("pricing", ["joint", "market"])
def test_splitting_a_period_changes_nothing_in_a_steady_case(small, pricing):
    case = small.scaled(gas_load=1.4).changed("generators", ramp_up=30).changed("pipes", line_pack=5)
    steady = oefcore.solve(small.scaled(gas_load=1.4), pricing=pricing).objective
    for hours in ([3], [1, 2]):
        timed = case.replace(periods={"hours": hours})
        assert oefcore.solve(timed, pricing=pricing, line_pack=pricing == "joint").objective == approx(
            3 * steady, rel=1e-4
        )


def test_separate_periods_sum_their_own_solves(small):
    result = oefcore.solve(small.replace(periods={"hours": [1, 2, 0.5], "gas_load": [1, 1.4, 1.6]}))
    assert (result.status, result.objective) == ("optimal", approx(5159.89 + 2 * 5398.60 + 5845.17 / 2, rel=1e-4))
    assert result.at(2).gas_units.p == approx([159.25], abs=1e-2)


@pytest.mark.parametrize(("name", "peak", "searches"), [("ieee118_gas14", 1.15, False), ("ieee9_gas7", 1.6, True)])
def test_exact_joint_periods_have_the_costs_and_prices_of_their_own_solves(name, peak, searches):
    case, options = oefcore.load_case(name), {"network": "dc", "pricing": "joint", "gas": "exact"}
    hours, loads = [1, 2, 0.5], [0.8, 1, peak]
    whole = oefcore.solve(case.replace(periods={"hours": hours, "gas_load": loads}), **options)
    assert (whole.nodes > 0) == searches
    alone = [oefcore.solve(case.scaled(gas_load=load), **options) for load in loads]
    assert (whole.status, whole.objective) == ("optimal", approx(np.dot(hours, [one.objective for one in alone]), 1e-4))
    for table in ("buses", "gas_nodes"):
        prices = np.concatenate([getattr(one, table).price for one in alone])
        assert getattr(whole, table).price == approx(prices, rel=1e-3)


def test_gas_is_conserved_over_a_cyclic_day():
    case = oefcore.load_case("ieee9_gas7_day")
    result = oefcore.solve(case, network="ac", pricing="joint", gas="exact", gap=1e-2)
    total = dict(zip(result.totals().quantity, result.totals().value, strict=True))
    used = (
        case.gas_nodes.demand.sum() * case.periods.gas_load.sum() + total["gas_units.burn"] + total["compressors.fuel"]
    )
    assert total["wells.supply"] + total["electrolysers.gas"] == approx(used, rel=1e-7)
    assert np.ptp(result.frame("pipes", "line_pack").sum(axis=1)) > 1
    assert not oefcore.check(case, result)


LOADS = np.array([30.0, 100.0, 60.0])


def three_periods(**changes):
    """Gas costs 2 up to 400 an hour, and then 5. The unit burns 10 per MWh, and oil costs 58."""
    wells = {"id": [1, 2], "node": "b", "supply_max": [400, 9999], "price": [2, 5]}
    return with_one_bus(gas_line(demand=0, wells=wells), rival=58, periods={"buses.1.p_demand": LOADS}, **changes)


@pytest.mark.parametrize("method", ["branch", "misocp"])
@pytest.mark.parametrize("ramp", [15, 50])
def test_three_ramped_periods_equal_a_scan(ramp, method):
    outputs = np.array(list(product(*(np.arange(0, load + 1, 2.5) for load in LOADS))))
    costs = (outputs * 10 * np.where(outputs > 40, 5, 2) + 58 * (LOADS - outputs)).sum(axis=1)
    best = costs[(abs(np.diff(outputs)) <= ramp).all(axis=1)].min()
    case = three_periods().changed("generators", "gas", ramp_up=ramp, ramp_down=ramp)
    result = oefcore.solve(case, network="dc", method=method, gap=1e-3)
    assert (result.status, result.objective) == ("optimal", approx(best, rel=1e-3))
    assert result.bound <= best * (1 + 1e-6)


def test_three_periods_with_a_store_equal_a_scan():
    """A large free store makes one market of all: the price is 2 up to 1200 in all, and then 5."""
    totals = np.arange(0, LOADS.sum() + 1, 0.5)
    best = (totals * 10 * np.where(totals > 120, 5, 2) + 58 * (LOADS.sum() - totals)).min()
    result = oefcore.solve(three_periods(gas_stores=[{"id": 1, "node": "b", "capacity": 5000}]), network="dc", gap=1e-3)
    assert (result.status, result.objective) == ("optimal", approx(best, rel=1e-3))
    assert result.bound <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    ("name", "line_pack", "joint", "market"),
    [
        ("ieee9_gas7_day", False, 301944.97, 66919.36),
        ("ieee9_gas7_day", True, 300830.39, 64762.95),
        ("ieee118_gas14_day", False, 2991051.35, 2067609.62),
        ("ieee118_gas14_day", True, 2972907.09, 2027272.80),
    ],
)
def test_the_bundled_days(name, line_pack, joint, market):
    case = oefcore.load_case(name)
    assert oefcore.solve(case, pricing="joint", line_pack=line_pack).objective == approx(joint, rel=1e-6)
    result = oefcore.solve(case, line_pack=line_pack, gap=1e-3 if name.startswith("ieee9") else 8e-3, time_limit=200)
    assert result.status == "optimal"
    assert result.bound <= market * (1 + 1e-6)
    assert result.objective <= market * (1 + 1e-4)
    if not len(case.electrolysers):
        assert oefcore.clear_gas_market(case, result.gas_units.burn, line_pack=line_pack).gas_payment == approx(
            result.gas_payment, rel=1e-5
        )


def test_a_large_grid_with_many_ramps_is_screened():
    from benchmarks.peers import cvxpy_joint

    day = oefcore.load_case("pegase1354_gas48x4_day")
    case = day.replace(periods={name: day.periods[name][5:8] for name in day.periods})
    problem, money = cvxpy_joint(case)
    least = money * problem.solve(solver="CLARABEL", iterative_refinement_enable=False)
    result = oefcore.solve(case, pricing="joint", line_pack=False)
    assert (result.status, result.objective) == ("optimal", approx(least, rel=1e-4))
    assert result.bound <= least * (1 + 1e-7)
    assert not {"ramp_up", "ramp_down", "rating"} & set(oefcore.check(case, result).rule)


@pytest.mark.parametrize(("line_pack", "cost", "shed"), [(False, 5826015, 1631), (True, 4141480, 0)])
def test_the_public_day(public_data, line_pack, cost, shed):
    case = oefcore.load_case(public_data / "ieee24_gaslib40/day")
    result = oefcore.solve(case, network="dc", pricing="joint", gas="exact", line_pack=line_pack)
    assert (result.objective, result.buses.unserved.sum()) == (approx(cost, rel=1e-4), approx(shed, abs=1))
    assert not oefcore.check(case, result, network="dc")
    assert "DC flow law" in oefcore.check(case.changed("branches", x=0.1), result, network="dc").rule


def test_an_infeasible_day_names_the_period_and_the_ramp():
    case = one_bus([20, 90]).changed("generators", p_max=[100, 0], ramp_up=30)
    result = oefcore.solve(case, network="dc")
    assert result.status == "infeasible"
    assert all(word in result.message for word in ("period 2", "cheap", "ramp_up"))


def test_an_infeasible_day_names_the_store():
    store = {"id": "cave", "node": "b", "capacity": 50, "level_initial": 50}
    case = gas_line(gas_stores=[store], periods={"gas_nodes.b.demand": [100, 500]}).changed("wells", 2, supply_max=0)
    message = oefcore.solve(case).message
    assert all(word in message for word in ("period 2", "cave"))


def test_a_rolling_horizon_carries_its_state_and_resumes(tmp_path, monkeypatch):
    battery = {"id": 1, "bus": 1, "energy_max": 30, "energy_initial": 0, "cost": 0.1}
    case = one_bus([50, 130, 50, 50, 130, 50], batteries=[battery])
    whole, short = oefcore.solve(case), oefcore.solve(case, window=2)
    rolled = oefcore.solve(case, window=2, overlap=1, out=tmp_path)
    assert (whole.objective, rolled.objective) == (approx(4606, rel=1e-6), approx(4606, rel=1e-6))
    assert short.objective == approx(4603 + 30 * 40, rel=1e-6)  # it does not see the second peak coming
    assert (rolled.status, rolled.bound_scope, "per window" in rolled.message) == ("feasible", "windows", True)
    assert not oefcore.check(case, rolled)
    monkeypatch.setattr("oefcore.solvers.choice.Solver.__call__", None)
    assert oefcore.solve(case, window=2, overlap=1, out=tmp_path).objective == rolled.objective
    with pytest.raises(oefcore.CaseError, match="another"):
        oefcore.solve(case, window=3, out=tmp_path)


def test_rolling_carries_pressures_ramps_and_cyclic_levels():
    case = oefcore.load_case("ieee9_gas7_day")
    result = oefcore.solve(case, network="dc", pricing="joint", gas="exact", window=12, overlap=4, gap=1e-2)
    assert not oefcore.check(case, result, network="dc")
    assert result.objective == approx(oefcore.solve(case, network="dc", pricing="joint").objective, rel=2e-2)


def test_sweeps_and_build_take_periods(small):
    case = with_time(small, [1, 2])
    swept = oefcore.sweep(case, [1], pricing="joint")
    assert swept.table[f"p_{case.gas_units.generator[0]}"][0] == approx(swept[0].gas_units.p @ [1, 2] / 3)
    from oefcore.solvers.backends import clarabel

    assert clarabel.solve(oefcore.build(case, pricing="joint")._program).objective == approx(
        swept[0].objective, rel=1e-6
    )


def test_a_frame_of_loads_is_one_call_and_keeps_its_time_index(medium, tmp_path):
    times = pd.date_range("2026-03-01", periods=3, freq="30min")
    loads = pd.DataFrame(np.outer([0.5, 1, 0.8], medium.buses.p_demand), times, medium.buses.id)
    case = medium.with_profile("buses", "p_demand", loads).with_profile("buses", "q_demand", loads[::-1] * 0)
    assert list(case.periods.hours) == [0.5] * 3
    result = oefcore.solve(case, network="dc", pricing="joint")
    made = result.frame("generators", "p").sum(axis=1)
    assert (list(made.index), made.to_numpy()) == (list(times), approx(loads.sum(axis=1).to_numpy()))
    assert result.at(times[1]).objective == approx(oefcore.solve(medium, network="dc", pricing="joint").objective)
    with pytest.raises(oefcore.CaseError, match="differ in period"):
        case.with_profile("buses", "p_demand", loads.shift(1, "h"))


def test_thousands_of_profile_columns_are_saved_and_read(tmp_path):
    case = oefcore.load_case("pegase1354_gas48x4")
    case = case.with_profile("buses", "p_demand", {bus: [1.5, 2.5] for bus in case.buses.id})
    oefcore.save_case(case, tmp_path)
    assert len(oefcore.load_case(tmp_path).periods.columns) == 2 + 1354


def with_periods_file(folder, text):
    (folder / "periods.csv").write_text(text, encoding="utf-8")
    (folder / "case.toml").write_text((folder / "case.toml").read_text().replace("format = 1", "format = 2"))
    return oefcore.load_case(folder)


@pytest.mark.parametrize(
    ("text", "element", "field", "word"),
    [
        ("id,buses.99.p_demand\n1,5\n", "", "buses.99.p_demand", "no bus"),
        ("id,hours\n1,1\n2,0\n", "period 2", "hours", "positive"),
        ("id,hours\n2026-01-01 00:00,1\n2026-01-01T00:00:00,1\n", "period 2026-01-01 00:00", "id", "duplicate"),
        ("id,generators.1.bus\n1,2\n", "", "generators.1.bus", "may not vary"),
        ("id,generators.1.p_max\n1,200\n2,-5\n", "period 2", "generators.1.p_min", "above"),
        ("id,hours\n01/02/2026 00:00,1\n", "period 01/02/2026 00:00", "id", "ambiguous"),
    ],
)
def test_bad_periods_are_refused_by_file_period_and_column(folder, text, element, field, word):
    with pytest.raises(oefcore.CaseError) as caught:
        with_periods_file(folder, text)
    fault = caught.value.faults[0]
    assert (fault.file, fault.element, fault.field, word in fault.message) == ("periods.csv", element, field, True)


@pytest.mark.parametrize(
    "stamp", ["2026-03-25T13:00:00", "25/03/2026 13:00", "3/25/26 1:00 PM", "25.03.2026 13:00:00", "25 Mar 2026 13:00"]
)
def test_time_stamps_as_spreadsheets_save_them(folder, stamp):
    assert list(with_periods_file(folder, f"id,hours\n{stamp},1\n").periods.id) == ["2026-03-25 13:00"]


def test_format_2_opens_and_format_1_is_written_as_before(small, tmp_path):
    case, stored = oefcore.load_case(ROOT / "tests/format_2/case"), oefcore.load_result(ROOT / "tests/format_2/result")
    assert oefcore.solve(case, network="dc", pricing="joint", gas="exact").objective == approx(
        stored.objective, rel=1e-4
    )
    assert (len(stored.periods), len(stored.batteries), len(oefcore.check(case, stored, network="dc"))) == (3, 3, 0)
    oefcore.save_case(case, tmp_path / "again")
    assert_same_tables(case, oefcore.load_case(tmp_path / "again"))
    oefcore.save_case(oefcore.load_case(ROOT / "tests/format_1/case"), tmp_path / "old")
    assert {path.name: path.read_text() for path in (tmp_path / "old").iterdir()} == {
        path.name: path.read_text() for path in (ROOT / "tests/format_1/case").iterdir()
    }
    oefcore.solve(small, out=tmp_path / "result")
    assert json.loads((tmp_path / "result/summary.json").read_text())["format"] == 1

"""Commitment together with the networks, windows, sweeps, `build` and the command line."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import oefcore
from oefcore.clock import Clock
from oefcore.search.commitment import settings
from oefcore.solvers.backends import scip
from oefcore.solvers.choice import Solver
from tests.commitment.systems import JOINT, evening, states, two_units
from tests.helpers import command


@pytest.mark.parametrize(("line_pack", "value"), [(False, 323_802.85), (True, 322_306.14)])
def test_reference_values(line_pack, value):
    """From a separate model in CVXPY. The market's values take a timed search, so the benchmarks hold them."""
    case = oefcore.load_case("ieee9_gas7_commitment")
    result = oefcore.solve(case, network="dc", pricing="joint", line_pack=line_pack, gap=1e-3)
    assert (result.status, result.objective) == ("optimal", approx(value, rel=1e-4))
    assert result.bound <= value * (1 + 1e-6)


@pytest.mark.parametrize(
    ("network", "pricing", "gas"),
    [("soc", "market", "conic"), ("relaxed", "joint", "conic"), ("ac", "joint", "exact"), ("dc", "market", "exact")],
)
def test_no_schedule_beats_the_chosen_one_on_any_network(network, pricing, gas):
    hour = oefcore.load_case("ieee9_gas7_commitment").replace(periods=None, batteries=None, gas_stores=None)
    case = hour.changed("generators", 4, p_max=20).changed("reserves", requirement=30).scaled(power_load=0.9)
    options = {"network": network, "pricing": pricing, "gas": gas}
    result = oefcore.solve(case, **options)
    schedules = [dict(zip((1, 2, 3), (on, *rest), strict=True)) for on, *rest in product((0, 1), (0, 1), (1,))]
    costs = [oefcore.solve(case, commitment=schedule, **options).objective for schedule in schedules]
    least = min(cost for cost in costs if cost is not None)  # generator 3 is held on by its min_up
    assert result.objective == approx(least, rel=2e-4)
    assert result.bound <= least * (1 + 1e-6)
    assert np.hypot(result.generators.p, result.generators.q)[result.generators.on == 0] == approx(0, abs=1e-6)
    if gas == "exact":
        assert not oefcore.check(case, result, network="dc" if network == "dc" else "ac")


def test_rounding_at_the_gas_prices_gives_the_same_optimum(monkeypatch):
    case = evening()
    least = oefcore.solve(case, **JOINT).objective
    monkeypatch.setattr(settings, "MANY_CONES", 0)
    result = oefcore.solve(case, **JOINT | {"gap": 1e-5})
    assert (result.status, result.objective) == ("optimal", approx(least, rel=1e-5))
    assert result.bound <= least * (1 + 1e-7)


def test_a_unit_runs_for_its_reactive_power_alone():
    case = two_units([60, 60], periods={"buses.1.q_demand": [0, 40]})
    case = case.changed("generators", cost_linear=[60, 50], q_min=[-50, -10], q_max=[50, 10], start_cost=0)
    assert states(oefcore.solve(case, pricing="joint")) == [0, 1]


@pytest.mark.parametrize("window", [1, 2, 3])
def test_windows_carry_each_units_state_and_age(window, tmp_path):
    steps = [{"generator": "base", "hours_off": 2.5, "cost": 700}]
    case = two_units([80, 20, 80, 80, 80, 80], hours=[1, 1, 0.5, 1, 1, 1], start_costs=steps)
    case = case.changed("generators", "base", min_down=2.5, hours_initial=3)
    result = oefcore.solve(case, window=window, out=tmp_path, **JOINT)
    assert states(result) == [1, 0, 0, 0, 1, 1]
    assert result.objective == approx(800 + 1000 + 2000 + 4000 + 700 + 1600)
    assert result.start_cost == approx(700)
    assert not oefcore.check(case, result, network="dc")
    assert states(oefcore.solve(case, window=window, out=tmp_path, **JOINT)) == states(result)
    again = oefcore.solve(case, window=window, commitment=result, **JOINT)
    assert again.objective == approx(result.objective)


def test_a_window_that_a_start_dooms_is_joined_to_the_one_before():
    case = two_units([80, 80, 20, 80]).changed("generators", "base", min_up=3)
    result = oefcore.solve(case, window=2, **JOINT)
    assert states(result) == [0, 0, 0, 1]
    assert not oefcore.check(case, result, network="dc")


def test_a_rolled_day_with_gas_keeps_every_rule():
    case = evening(6)
    result = oefcore.solve(case, network="dc", window=3, overlap=1, gas="exact", line_pack=False, gap=1e-2)
    assert not oefcore.check(case, result, network="dc")


def test_a_market_over_time_in_which_a_period_buys_no_gas():
    case = two_units([50, 170, 160, 50]).changed("generators", "base", cost_linear=0, start_cost=0, p_min=20)
    case = case.added("generators", id="slow", bus=1, p_min=20, p_max=100, cost_linear=10, ramp_up=30).replace(
        gas_nodes=[{"id": 1, "demand": 100, "pressure_max": 50}],
        wells={"id": [1, 2], "node": 1, "supply_max": [500, 5000], "price": [2, 4]},
        gas_units=[{"generator": "base", "node": 1, "heat_rate": 8}],
    )
    result = oefcore.solve(case, network="dc", commitment={"base": [0, 1, 1, 0]})
    slow = 10 * (50 + 80 + 100 + 50)
    gas = 2 * 50 * 8 * 2  # it stops at the price step, and peak makes the other 40 and 10 MW
    assert (result.status, result.objective) == ("optimal", approx(slow + gas + 50 * 50, rel=2e-4))


def test_a_sweep_commits_each_point_or_keeps_one_schedule():
    case = two_units([80, 60])
    free = oefcore.sweep(case, power_load=[0.7, 1], **JOINT)
    assert free.table.objective == approx([500 + 560 + 2100, 500 + 1400])
    fixed = oefcore.sweep(case, power_load=[0.7, 1], commitment={"base": [1, 1]}, **JOINT)
    assert list(fixed.table.status) == ["infeasible", "optimal"]


def test_build_writes_the_integers_and_no_solver_relaxes_them():
    pytest.importorskip("pyscipopt")
    case = evening()
    built = oefcore.build(case, network="dc", pricing="joint", line_pack=False)
    program = built._program
    assert program.integer.sum() == 3 * 3 * 4  # on, start and stop, of three units in four periods
    with pytest.raises(ValueError, match="integers"):
        Solver("clarabel", Clock())(program)
    whole = scip.solve_integer(program, None, 0.0, Clock())
    assert whole.objective == approx(oefcore.solve(case, line_pack=False, **JOINT).objective, rel=1e-5)
    mosek = pytest.importorskip("mosek")
    with built.to_fusion() as model:
        task = model.getTask()
        assert task.getvartypelist(range(task.getnumvar())).count(mosek.variabletype.type_int) == 36


def test_the_command_line_fixes_a_saved_schedule(tmp_path):
    case = two_units([80, 60])
    oefcore.save_case(case, tmp_path / "case")
    oefcore.solve(case, commitment={"base": [0, 1]}, out=tmp_path / "plan")
    done = command("solve", tmp_path / "case", "--commitment", tmp_path / "plan", "--out", tmp_path / "out", "--plot")
    assert done.returncode == 0, done.stderr
    assert states(oefcore.load_result(tmp_path / "out")) == [0, 1]
    assert (tmp_path / "out/commitment.png").exists()

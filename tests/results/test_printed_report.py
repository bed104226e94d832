import math
import signal

import pytest

import oefcore
from oefcore.cli import main
from oefcore.problems.progress import ProgressLine
from oefcore.results.report import figures
from oefcore.results.wording import number
from tests.results.test_carriers import fleet


def lines_of(result):
    return [" ".join(line.split()) for line in repr(result).splitlines()]


def short_town(loads, **periods):
    """One generator of 100 MW at 10, and shedding at 1000."""
    return oefcore.Case(
        buses=[{"id": "town", "p_demand": 100}],
        generators=[{"id": "plant", "bus": "town", "p_max": 100, "cost_linear": 10}],
        periods={"power_load": loads, **periods},
        unserved_power_price=1000,
    )


def test_money_and_energy_are_told_apart():
    lines = lines_of(oefcore.solve(short_town([0.5, 1.1, 1.2], hours=2), network="dc"))
    assert "objective 65,000.00 money over 6 hours" in lines
    assert "cost of unserved demand 60,000.00 money" in lines
    assert "unserved power 60 MWh" in lines


def test_one_hour_is_in_rates():
    lines = lines_of(oefcore.solve(fleet(periods=None), network="dc"))
    assert {"objective 1,000.00 money/h", "emissions 40 t/h", "=coal 50.0 40.0"} <= set(lines)
    assert "generator north, p_max 30 MW 20.00 money/h per MW" in lines


def test_a_limit_that_binds_in_many_periods_is_one_line():
    lines = lines_of(oefcore.solve(short_town([0.5, 1.1, 1.2], hours=[1, 2, 8]), network="dc"))
    saving = (1000 - 10) * (2 + 8)
    assert [line for line in lines if "p_max" in line] == [
        f"generator plant, p_max 100 MW 2 of 3 periods {saving:,.2f} money per MW"
    ]


@pytest.mark.parametrize(
    ("loads", "when"),
    [
        ([1, 2, 1], "period 2"),
        ([1, 2, 2], "periods 2 to 3"),
        ([2, 1, 2], "in 2 of 3 periods"),
        ([2, 2, 2], "in every period"),
    ],
)
def test_places_are_grouped_by_element(loads, when):
    message = oefcore.solve(short_town([load * 0.9 for load in loads]), network="dc").message
    assert f"go unserved, at bus town ({when})." in message


def test_numbers_have_no_exponent_where_they_are_large():
    assert [number(value) for value in (13109955.75, 999.96, 12.3456, -0.0)] == ["13,109,956", "1,000", "12.35", "0"]


def test_the_progress_line_has_no_infinity_and_forgets_the_last_window():
    line = ProgressLine()
    line.enter("window 2 of 7")
    line.record(0, math.inf, -math.inf)
    assert str(line) == "window 2 of 7: 0 nodes, no answer yet (Ctrl-C stops)"
    line.record(3, 200.0, -math.inf)
    assert "best 200.00, no bound yet" in str(line)
    line.record(5, 200.0, 198.0)
    assert "gap 1.0e-02" in str(line)
    line.enter("window 3 of 7")
    line.enter("1 of 24 periods")
    assert str(line) == "window 3 of 7: 1 of 24 periods (Ctrl-C stops)"


def test_a_cap_saves_money_once_and_not_in_every_hour():
    """Past the cap, a MWh moves from old coal (30, 1 t) to the spare unit (90, 0.5 t): 120 for each tonne."""
    lines = lines_of(oefcore.solve(fleet(emission_cap=440), network="dc"))
    assert "emission_cap 440 t the total 120.00 money per t" in lines


def test_a_rolled_cap_is_given_as_the_shares_of_its_windows():
    lines = lines_of(oefcore.solve(fleet(emission_cap=440), network="dc", window=1))
    assert any(line.startswith("emission_cap, a window's share") for line in lines)


def test_the_price_of_emissions_is_a_cost_and_no_limit_to_ease():
    result = oefcore.solve(fleet(emission_price=2), network="dc")
    assert f"of it, emissions {2 * (40 * 2 + 123 * 3):,.2f} money" in lines_of(result)
    assert f"of it, emissions {2 * 123:,.2f} money/h" in lines_of(result.at(2))
    assert "emission_price" not in repr(result)


@pytest.mark.parametrize(("pricing", "left_out"), [("market", "well cost"), ("joint", "gas payment")])
def test_the_costs_that_are_not_marked_add_up_to_the_objective(small, pricing, left_out):
    result = oefcore.solve(small, network="dc", pricing=pricing)
    costs = [own for own in figures(result) if own.label.endswith(("cost", "payment"))]
    assert [own.label for own in costs if "not in the objective" in own.unit] == [left_out]
    counted = [float(own.value.replace(",", "")) for own in costs if own.label != left_out]
    assert sum(counted) == pytest.approx(result.objective, abs=0.02)


def test_a_plant_without_sun_has_no_limit_to_ease():
    case = short_town([0.5, 0.5]).added("generators", id="solar", bus="town", p_max=20)
    lines = lines_of(oefcore.solve(case.with_profile("generators", "p_max", {"solar": [0, 20]}), network="dc"))
    assert "generator solar, p_max 20 MW 1 of 2 periods 10.00 money per MW" in lines


def test_a_comparison_is_in_plain_words():
    first, second = (oefcore.solve(short_town([load]), network="dc") for load in (0.5, 1.2))
    lines = lines_of(oefcore.compare(first, second))
    assert {"unserved power 0.0 20.0 +20.0 MWh", "output 50.0 100.0 +50.0 MWh"} <= set(lines)
    assert not any(line.startswith("gas payment") for line in lines)


def test_a_comparison_says_what_does_not_compare(small):
    market, joint = (oefcore.solve(small, network="dc", pricing=pricing) for pricing in ("market", "joint"))
    assert "The objectives do not compare" in repr(oefcore.compare(market, joint))
    assert "do not compare" not in repr(oefcore.compare(market, market))
    day, week = (oefcore.solve(short_town([1], hours=hours), network="dc") for hours in (24, 168))
    assert "they are over 24 and 168 hours" in repr(oefcore.compare(day, week))


def peaking_town(name="peaker"):
    """The peaker starts for 500, makes 30 MW at 40 in the second and third period, and sets the price then."""
    peaker = {"id": name, "bus": "town", "p_min": 20, "p_max": 50, "cost_linear": 40, "start_cost": 500}
    return short_town([0.5, 1.3, 1.3, 0.5], hours=2).added("generators", **peaker, committable=1, hours_initial=-9)


def test_a_committed_result_lists_the_units_that_are_switched():
    lines = lines_of(oefcore.solve(peaking_town(), network="dc"))
    heading = lines.index("unit that is ever off hours on starts output, MWh profit, money")
    assert lines[heading + 1 : heading + 3] == ["peaker 4 1 120.0 -500.00", ""]
    assert "of it, starts and stops 500.00 money" in lines


def test_a_reserve_is_listed_with_its_price():
    """Each MW that the plant holds back is shed, at 1000, in place of being made at 10."""
    case = short_town([0.5, 1]).replace(reserves=[{"id": "spin", "requirement": 10}])
    lines = lines_of(oefcore.solve(case.changed("generators", reserve_pool="spin"), network="dc"))
    assert "spin 10 0 to 990" in lines


@pytest.mark.parametrize(
    ("periods", "options", "count"),
    [
        ({"hours": [1] * 7}, {"window": 1}, 7),
        ({"hours": [1] * 15}, {"window": 3, "overlap": 1}, 7),
        ({"hours": [1] * 9, "sample": list("aaaaabbbb")}, {"window": 2}, 5),
    ],
)
def test_a_rolled_run_counts_its_windows(periods, options, count, monkeypatch):
    seen = []
    monkeypatch.setattr(ProgressLine, "enter", lambda _, name: seen.append(name))
    oefcore.solve(short_town(1, **periods), network="dc", progress=True, **options)
    titles = [name.partition(",")[0] for name in seen if name.startswith("window")]
    assert titles == [f"window {k + 1} of {count}" for k in range(count)]


def test_after_ctrl_c_a_rolled_run_says_how_to_resume(tmp_path, monkeypatch, capsys, ctrl_c):
    def interrupt(_, name):
        if name.startswith("window 3 of 7"):
            signal.raise_signal(signal.SIGINT)

    oefcore.save_case(short_town([0.5] * 7), tmp_path / "town")
    command = ["solve", str(tmp_path / "town"), "--network", "dc", "--window", "1", "--progress"]
    saving = [*command, "--out", str(tmp_path / "out")]
    with monkeypatch.context() as patch:
        patch.setattr(ProgressLine, "enter", interrupt)
        for arguments, advice in ((command, "Give out (--out) to save"), (saving, "the same call resumes")):
            assert main(arguments) == 4
            printed = " ".join(capsys.readouterr().out.split())
            assert "interrupted in window 3 of 7" in printed
            assert advice in printed
            assert "no answer" not in printed
    assert main(saving) == 0
    assert oefcore.load_result(tmp_path / "out").objective == pytest.approx(7 * 50 * 10)

import math

import pytest

import oefcore
from oefcore.problems.progress import ProgressLine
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


def test_a_rolled_run_counts_its_windows(monkeypatch):
    seen = []
    monkeypatch.setattr(ProgressLine, "enter", lambda _, name: seen.append(name))
    oefcore.solve(short_town([1] * 7), network="dc", window=1, progress=True)
    assert any(name.startswith("window 3 of 7") for name in seen)

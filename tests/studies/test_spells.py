"""A scenario that sets a value for some periods only."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oefcore
from oefcore.formats.own.scenario_file import read_scenarios
from oefcore.studies.scenarios import apply_scenario
from tests.helpers import gas_line

HOURS = pd.date_range("2026-01-15", periods=48, freq="h", tz="Europe/Berlin")
STAMPED = gas_line(periods={"id": HOURS})
COUNTED = gas_line(periods={"id": range(1, 49)})


def applied(case, **changes):
    return apply_scenario(case, {"power_load": 1, "gas_load": 1, **changes})


@pytest.mark.parametrize(
    ("case", "spell", "rows"),
    [
        (STAMPED, "2026-01-15 08:00..2026-01-15 14:00", range(8, 14)),
        (STAMPED, "2026-01-15T07:00Z..2026-01-15T13:00Z", range(8, 14)),
        (STAMPED, "2026-01-16..", range(24, 48)),
        (STAMPED, "2026-01-15", range(24)),
        (STAMPED, "16.01.2026", range(24, 48)),
        (STAMPED, "2026-01-16 00:00+01:00", [24]),
        (STAMPED, "..2026-01-15 02:00", range(2)),
        (STAMPED, "8:00..10:00", [8, 9, 32, 33]),
        (STAMPED, "23:00..01:00", [0, 23, 24, 47]),
        (STAMPED, "2026-01-15 02:00 UTC", [3]),
        (COUNTED, "08:00..10:00", [8, 9, 32, 33]),
        (COUNTED, "9..14", range(8, 14)),
        (COUNTED, "47..", [46, 47]),
    ],
)
def test_the_periods_of_a_spell(case, spell, rows):
    changed = applied(case, **{f"pipes.1.in_service@{spell}": 0})
    assert list(np.flatnonzero(changed.periods["pipes.1.in_service"] == 0)) == list(rows)
    assert changed.warnings == case.warnings


@pytest.mark.parametrize("spell", ["08:00..14:00", "2026-01-15 08:00..2026-01-15 14:00"])
def test_a_spell_that_does_not_fit_the_periods_says_where_it_holds(spell):
    case = gas_line(periods={"id": pd.date_range("2026-01-15", periods=4, freq="6h")})
    with pytest.warns(oefcore.CaseWarning, match="inside period 2026-01-15 06:00, .* begin in it: 2026-01-15 12:00$"):
        changed = applied(case, **{f"pipes.1.in_service@{spell}": 0})
    assert list(np.flatnonzero(changed.periods["pipes.1.in_service"] == 0)) == [2]


def test_an_outage_and_a_cold_spell_from_a_file(tmp_path):
    """100 an hour cost 2 each through the pipe, and 5 without it."""
    (tmp_path / "s.csv").write_text("name,Pipes.1.In_Service @ 2..3,gas_load@3..\nout,0,\ncold,,2\nboth,0,2\n")
    case = gas_line(periods={"gas_load": [1, 1, 1, 1.5]})
    swept = oefcore.sweep(case, scenarios=read_scenarios(tmp_path / "s.csv")[0], threads=1, out=tmp_path / "out")
    costs = [200 + 500 + 500 + 300, 200 + 200 + 400 + 600, 200 + 500 + 1000 + 600]
    assert swept.table.objective == approx(costs)
    assert oefcore.load_sweep(tmp_path / "out").table.objective == approx(costs)


def test_a_spell_goes_over_a_profile_and_a_value_for_all_periods():
    case = gas_line(periods={"wells.1.price": [1, 2, 3]})
    assert list(applied(case, **{"wells.price@2": 9}).periods["wells.1.price"]) == [1, 9, 3]
    changed = applied(case, **{"wells.1.price@2": 4, "wells.1.price": 1})
    assert oefcore.solve(changed).objective == approx(100 * (1 + 4 + 1))


@pytest.mark.parametrize(
    ("case", "key", "words"),
    [
        (COUNTED, "wells.1.price@60..70", "no period has the id 60"),
        (COUNTED, "wells.1.price@9..3", "no period lies"),
        (COUNTED, "wells.1.price@2026-01-15..", "no dates"),
        (COUNTED, "wells.7.price@1", "no well"),
        (COUNTED, "wells.1.node@1", "may not vary"),
        (COUNTED, "price_cap@1", "may not vary"),
        (gas_line(), "gas_load@1", "no periods"),
    ],
)
def test_a_bad_spell_is_refused(case, key, words):
    with pytest.raises(oefcore.CaseError, match=words):
        applied(case, **{key: 3})

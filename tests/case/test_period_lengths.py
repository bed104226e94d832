"""Periods take their lengths from their stamps by one rule, however they arrive."""

import warnings
from datetime import datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oefcore

BASE = oefcore.Case(buses=[{"id": "b", "p_demand": 10}], generators=[{"id": "g", "bus": "b", "cost_linear": 10}])
BERLIN = pd.date_range("2026-10-25", periods=25, freq="h", tz="Europe/Berlin")


def as_a_profile(index, folder):
    return BASE.with_profile("buses", "p_demand", pd.DataFrame({"b": 10.0}, index))


def as_a_frame(index, folder):
    return BASE.replace(periods=pd.DataFrame({"power_load": 1.0}, index))


def as_a_series(index, folder):
    return BASE.with_profile("buses", "p_demand", {"b": pd.Series(10.0, index)})


def as_a_file(index, folder, label=None):
    oefcore.save_case(BASE, folder, overwrite=True)
    pd.DataFrame({"power_load": 1.0}, index).to_csv(folder / "periods.csv", index_label=label)
    return oefcore.load_case(folder)


def as_a_named_column(index, folder):
    return as_a_file(index, folder, "timestamp")


WAYS = pytest.mark.parametrize("arrive", [as_a_profile, as_a_frame, as_a_series, as_a_file, as_a_named_column])


@WAYS
@pytest.mark.filterwarnings("error::oefcore.CaseWarning")
@pytest.mark.parametrize(
    ("index", "hours"),
    [
        (["00:00", "00:15", "00:30"], [0.25] * 3),
        (["11:00 PM", "11:30 PM", "12:00 AM"], [0.5] * 3),
        (pd.timedelta_range("23h", periods=3, freq="30min"), [0.5] * 3),
        (pd.period_range("2026-01-01", periods=3, freq="D"), [24] * 3),
        (pd.period_range("2026-01", periods=3, freq="M"), [744, 672, 744]),
        (pd.date_range("2026-03-28", periods=3, tz="Europe/Berlin"), [24, 23, 24]),
        (BERLIN, [1] * 25),
        (["23:00-23:15", "23:15 - 24:00"], [0.25, 0.75]),
        (["00-06", "06-08", "08-24"], [6, 2, 16]),
        (["2026-01-15 21:00-22:00", "2026-01-15 22:00-23:00", "2026-01-15 23:00-00:00"], [1] * 3),
        (
            ["29.03.2026 01:45 - 29.03.2026 03:00 (CET/CEST)", "29.03.2026 03:00 - 29.03.2026 03:15 (CET/CEST)"],
            [0.25] * 2,
        ),
        (pd.interval_range(pd.Timestamp("2026-01-15"), periods=2, freq="2h"), [2, 2]),
        (["2026-10-25 02:30 CEST", "2026-10-25 02:00 CET", "2026-10-25 02:30 CET"], [0.5] * 3),
        (["2026-03-29 01:30 Europe/Berlin", "2026-03-29 03:00 Europe/Berlin"], [0.5] * 2),
        (["25/03/2026 13:00 UTC+1", "25/03/2026 12:30 UTC"], [0.5] * 2),
        ([46037.0, 46037.01042, 46037.02083], [0.25] * 3),
        ([202601152345, 202601160000, 202601160015], [0.25] * 3),
        ([2026011518, 2026011521, 2026011524], [3] * 3),
        ([20260131, 20260201], [24] * 2),
        (["20260329T0130+0100", "20260329T0300+0200"], [0.5] * 2),
        (["20260115T000000Z", "20260115T003000Z"], [0.5] * 2),
        (["Dec 2025", "Jan 2026", "February 2026"], [744, 744, 672]),
        (pd.date_range("2026-01-31", periods=3, freq="ME"), [744, 672, 744]),
        (pd.period_range("2026-01-05", periods=2, freq="W"), [168] * 2),
        (["2026-01-05/2026-01-11", "2026-01-11/2026-01-12"], [144, 24]),
        ([1000, 1001], [1, 1]),
        (["night", "day"], [1, 1]),
        (["1-1", "1-2", "1-3"], [1] * 3),
    ],
)
def test_lengths(arrive, index, hours, tmp_path):
    case = arrive(index, tmp_path / "given")
    assert case.periods.hours == approx(hours)
    oefcore.save_case(case, tmp_path / "saved")
    again = oefcore.load_case(tmp_path / "saved").periods
    assert (list(again.id), again.hours) == (list(case.periods.id), approx(hours))


TWO_DAYS = pd.date_range("2026-01-14", periods=24, freq="h").append(pd.date_range("2026-07-15", periods=24, freq="h"))
SPRING = pd.date_range("2026-03-29", periods=23, freq="h", tz="Europe/Berlin").tz_localize(None)


@WAYS
@pytest.mark.parametrize(
    ("index", "hours", "words"),
    [
        (TWO_DAYS, [1] * 48, "4344 h are missing after 2026-01-14 23:00"),
        (SPRING, [1] * 23, "1 h are missing after 2026-03-29 01:00"),
        (["00:00-01:00", "02:00-03:00"], [1, 1], "missing"),
        (["00:00", "00:30", "01:00", "02:00", "03:00"], [0.5, 0.5, 1, 1, 1], "changes at 01:00"),
        ([0, 0.25, 0.5], [1] * 3, "not read as times"),
        ([46037, 46038], [1] * 2, "not read as times"),
        ([1768435200, 1768436100], [1] * 2, "not read as times"),
        ([2030, 2040], [1] * 2, "not read as times"),
        (["2026Q1", "2026Q2"], [1] * 2, "not read as times"),
        (["Jan", "Feb"], [1] * 2, "not read as times"),
        (["0h", "6h"], [1] * 2, "not read as times"),
        (["PT0M", "PT15M"], [1] * 2, "not read as times"),
    ],
)
def test_nothing_is_guessed_in_silence(arrive, index, hours, words, tmp_path):
    with pytest.warns(oefcore.CaseWarning, match=words):
        case = arrive(index, tmp_path)
    assert case.periods.hours == approx(hours)
    assert len(case.changed("generators", p_max=50).warnings) == 1


def test_samples_have_no_hole_between_them_and_stated_hours_hold():
    days = BASE.replace(periods={"id": TWO_DAYS[::-1][23::-1].append(TWO_DAYS[:24]), "sample": [1] * 24 + [2] * 24})
    stated = BASE.replace(periods={"id": ["2026-01-15 00:00", "2026-01-15 00:15"], "hours": 1})
    assert (list(days.periods.hours), list(stated.periods.hours)) == ([1] * 48, [1, 1])
    assert not days.warnings + stated.warnings


def test_stamps_beside_ids_that_only_count_give_the_lengths():
    stamps = pd.date_range("2026-01-15", periods=2, freq="15min")
    for periods in (pd.DataFrame({"when": stamps, "power_load": 1}), {"power_load": pd.Series(1.0, stamps)}):
        assert list(BASE.replace(periods=periods).periods.hours) == [0.25, 0.25]


def test_one_instant_twice_is_refused():
    with pytest.raises(oefcore.CaseError, match="does not come after"):
        BASE.replace(periods={"id": ["2026-01-15 01:00 CET", "2026-01-15 00:00 UTC"]})


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from([5, 15, 60, 180]),
    st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p", "%Y-%m-%d %H:%M UTC", "%H:%M"]),
    st.integers(1, 5),
)
def test_a_missing_stamp_never_lengthens_a_period(start, minutes, form, missing):
    stamps = [(start + timedelta(minutes=minutes * k)).strftime(form) for k in range(7) if k != missing]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oefcore.CaseWarning)
        case = BASE.replace(periods={"id": stamps})
    assert case.periods.hours == approx([minutes / 60] * 6)
    assert "missing" in case.warnings[0]


def test_a_profile_in_another_zone_matches_by_instant():
    case = as_a_frame(BERLIN, None)
    limits = pd.DataFrame({"g": range(20, 45)}, BERLIN.tz_convert("UTC"))[::-1]
    assert list(case.with_profile("generators", "p_max", limits).periods["generators.g.p_max"]) == list(range(20, 45))
    for other in (limits.shift(1, "h"), limits.tz_localize(None)):
        with pytest.raises(oefcore.CaseError, match=r"generators\.p_max: .* differ in period"):
            case.with_profile("generators", "p_max", other)


def test_a_result_takes_its_own_index_back():
    result = oefcore.solve(as_a_frame(BERLIN, None), network="dc", threads=1)
    in_utc = result.frame("generators", "p").index[3]
    assert result.at(in_utc).objective == approx(100)
    assert result.generators.row(in_utc, "g")["period"] == "2026-10-25 02:00+01:00"

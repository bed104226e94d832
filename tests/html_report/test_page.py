"""The report as a file, and as Chromium shows it."""

import os
import shutil

import pytest
from pytest import approx

import oefcore
from oefcore.cli import main
from tests.helpers import gas_line
from tests.results.test_printed_report import peaking_town

ODD = "</script><img src=x onerror=document.title=1><b>&amp;"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def odd_case():
    """The cheap plant makes 9 and then 100 MW, and the dear one 0 and then 80. The second pipe fails in period 2."""
    return gas_line(
        name=ODD,
        gas_unit=ODD,
        buses={"id": [ODD, "town"], "p_demand": [0, 9]},
        branches=[{"id": ODD, "from_bus": ODD, "to_bus": "town", "r": 0, "x": 0.1}],
        generators={"id": [ODD, "dear"], "bus": ODD, "p_max": 100, "cost_linear": [10, 50], "carrier": [ODD, "oil"]},
        pipes={"id": [1, ODD], "from_node": "a", "to_node": "b", "weymouth": 10},
        periods={"id": ["night", "<i>day"], "power_load": [1, 20], f"pipes.{ODD}.in_service": [1, 0]},
    )


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = os.environ.get("OEFCORE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium on the PATH; OEFCORE_CHROMIUM may name one")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=_QUIET)
        yield browser
        browser.close()


def visit(browser, path):
    """The page, and a list of all that it requested or complained of."""
    page = browser.new_page(offline=True)
    events = []
    page.on("request", lambda request: events.append(request.url))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("console", lambda message: events.append(message.text))
    page.goto(path.as_uri(), timeout=120_000)
    page.wait_for_selector("body.drawn", timeout=120_000)
    return page, events


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    result = oefcore.solve(odd_case(), network="dc")
    result.to_html(path, odd_case(), baseline=result)
    return *visit(browser, path), path


def test_the_page_draws_without_a_request_or_an_error(opened):
    page, events, path = opened
    assert events == [path.as_uri()]
    assert page.locator(".map .main-svg .point").count() > 0
    drawn = page.locator("#time .plot").first.evaluate("plot => plot.data.slice(0, 2).map(trace => trace.y)")
    assert drawn == [approx([9, 100, 100]), approx([0, 80, 80])]


def test_names_stay_text(opened):
    page = opened[0]
    assert page.title() == f"{ODD}: optimal"
    assert page.locator("h1").text_content() == ODD
    assert page.locator("img, main b, main i").count() == 0
    assert ODD[:29] + "…" in page.locator("#time .legendtext").all_text_contents()
    assert ODD in page.locator(".map .textpoint").all_text_contents()


def test_tables_sort_by_number(opened):
    page = opened[0]
    page.get_by_text("periods (2)").click()
    table = page.get_by_role("table", name="periods")
    for expected in (["5,000", "90"], ["90", "5,000"]):
        table.get_by_role("button", name="generation_cost").click()
        costs = table.locator("tbody td:nth-child(4)").all_text_contents()
        assert costs == expected


def test_the_slider_moves_the_map_through_the_outage(opened):
    gas_map = opened[0].locator(".map").last
    assert gas_map.locator("output").text_content() == "<i>day"
    assert gas_map.locator("figcaption").text_content() == f"Out of service: pipe {ODD}."
    gas_map.locator("input").fill("0")
    assert gas_map.locator("figcaption").text_content() == ""
    assert gas_map.locator(".legendtext").filter(has_text="out of service").count() == 0


def test_the_summary_says_what_is_out_of_service(opened):
    assert f"Out of service: pipe {ODD} (period <i>day)." in opened[0].locator("#summary").text_content()


def test_a_schedule_is_drawn(browser, tmp_path):
    oefcore.solve(peaking_town(ODD), network="dc").to_html(tmp_path / "report.html")
    page, events = visit(browser, tmp_path / "report.html")
    chart = page.locator(".chart").filter(has_text="When each generator is on")
    assert chart.locator(".plot").evaluate("plot => plot.data[0].x") == [2, 6]
    assert chart.locator(".ytick").all_text_contents() == [ODD[:23] + "…"]
    assert chart.locator(".remark").text_content() == "Not shown: 1 generator always on."
    assert len(events) == 1


def test_many_limits_of_one_kind_leave_room_for_others(tmp_path):
    """Sixty wind farms each save 50 for a MW, and the line only 40."""
    farms = [{"id": f"wind {k}", "bus": "town", "p_max": 1, "cost_linear": 0} for k in range(60)]
    plants = [{"id": bus, "bus": bus, "p_max": 999, "cost_linear": cost} for bus, cost in (("far", 10), ("town", 50))]
    case = oefcore.Case(
        buses={"id": ["far", "town"], "p_demand": [0, 200]},
        branches=[{"id": 1, "from_bus": "far", "to_bus": "town", "r": 0, "x": 0.1, "rating": 50}],
        generators=farms + plants,
    )
    oefcore.solve(case, network="dc").to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (page.count(", p_max<"), page.count("branch 1, rating<")) == (15, 1)


def test_only_a_report_is_replaced(tmp_path):
    result = oefcore.solve(gas_line())
    for _ in range(2):
        result.to_html(tmp_path / "report.html")
    (tmp_path / "mine.html").write_text("mine")
    for name, words in (("mine.html", "is not a report"), ("report.csv", "must end in .html")):
        with pytest.raises(oefcore.CaseError, match=words):
            result.to_html(tmp_path / name)
    assert (tmp_path / "mine.html").read_text() == "mine"
    with pytest.raises(oefcore.CaseError, match="not those of the case"):
        result.to_html(tmp_path / "other.html", gas_line().changed("pipes", id=[7]))
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "mine.html"}


def test_a_result_without_an_answer_says_why(tmp_path):
    assert main(["solve", "ieee9_gas7", "--power-load", "9", "--html", str(tmp_path / "no.html")]) == 3
    assert "proven to have no answer" in (tmp_path / "no.html").read_text(encoding="utf-8")


def test_a_new_result_removes_the_old_report(tmp_path):
    solve = ["solve", "ieee9_gas7", "--out", str(tmp_path)]
    assert main([*solve, "--html"]) == 0
    assert (tmp_path / "report.html").exists()
    assert main([*solve, "--set", "wells.1.price=2"]) == 0
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--html"], "--html needs"),
        (["--set", "gap=1"], "flags of their own"),
        (["--set", "wells.9.price=1"], "well 9"),
    ],
)
def test_bad_flags_are_refused_before_the_solve(flags, words, capsys):
    assert main(["solve", "ieee9_gas7", *flags]) == 2
    printed = capsys.readouterr()
    assert words in printed.err
    assert not printed.out


def test_a_change_that_does_nothing_is_named(capsys):
    assert main(["solve", "ieee9_gas7", "--network", "dc", "--set", "emission_cap=5"]) == 0
    assert capsys.readouterr().err.count("emission_cap does nothing") == 1


def test_sample_days_and_secured_results_are_reported(tmp_path, small):
    periods = {"sample": ["winter", "winter", "summer"], "weight": [9, 9, 3], "power_load": [1.1, 1, 0.5]}
    case = small.replace(periods=periods)
    oefcore.solve(case, network="dc", pricing="joint", secure="branches").to_html(tmp_path / "report.html", case)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "money over 21 hours" in page
    assert '"ticktext":["winter","summer"]' in page
    assert "<summary>contingencies" in page

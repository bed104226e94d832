"""The tutorial runs, as do the examples, the docs match the product, and the harness works."""

import json
import os
import re
import shutil
import subprocess
import sys
from textwrap import dedent

import pytest
from pytest import approx

import oefcore
from benchmarks import ipopt, peers, systems
from benchmarks.__main__ import main as run_benchmarks
from benchmarks.report import Report
from oefcore.solvers.backends import clarabel
from tests import doc_tables
from tests.helpers import ROOT, command
from tests.solvers.test_back_ends import read_back


def run(script, folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(
        [sys.executable, script, *arguments], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def code_of(page):
    return "\n".join(
        map(dedent, re.findall(r"```python\n(.*?) *```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL))
    )


@pytest.mark.parametrize(
    ("page", "figures"),
    [
        ("docs/tutorial.md", {"sweep", "pricing", "network", "grid"}),
        ("docs/day-tutorial.md", {"dispatch", "prices", "storage"}),
        ("docs/commitment-tutorial.md", {"commitment"}),
        ("README.md", set()),
    ],
)
def test_a_pages_code_runs_twice(tmp_path, page, figures):
    (tmp_path / "page.py").write_text("\n".join([code_of(page)] * 2), encoding="utf-8")
    run("page.py", tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == figures


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("day_with_wind", "over 24 hours"),
        ("outage_study", "no outage"),
        ("commit_without_pipes", "cannot be served"),
        ("congestion_relief", "50 MVA more save"),
    ],
)
def test_examples(tmp_path, name, words):
    assert words in run(ROOT / f"examples/{name}.py", tmp_path)


def test_the_example_with_public_files(tmp_path, matpower_data, public_data):
    files = matpower_data / "case30.m", public_data / "gaslib/GasLib-11.net", public_data / "gaslib/GasLib-11.scn"
    assert "broken rules: 0" in run(ROOT / "examples/matpower_with_gaslib.py", tmp_path, *files)


def test_the_walk_through_adds_an_element(tmp_path):
    shutil.copytree(ROOT / "oefcore", tmp_path / "oefcore", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "oefcore/elements/flexible_loads.py").write_text(code_of("CONTRIBUTING.md"), encoding="utf-8")
    listing = tmp_path / "oefcore/elements/__init__.py"
    listing.write_text(listing.read_text().replace("electrolysers,", "electrolysers, flexible_loads,"))
    (tmp_path / "use.py").write_text(
        "import oefcore\n"
        "case = oefcore.Case(buses=[{'id': 1, 'p_demand': 0}], generators=[{'id': 1, 'bus': 1, 'cost_linear': 10}],\n"
        "    flexible_loads=[{'id': 1, 'bus': 1, 'p_max': 5, 'value': 30}])\n"
        "result = oefcore.solve(case, network='dc')\n"
        "print(round(result.objective), round(result.flexible_loads.p[0]), round(result.limits.price[0]))\n"
    )
    assert run("use.py", tmp_path).split() == ["-100", "5", "20"]


def test_the_column_tables_are_up_to_date():
    assert [page.name for page, text in doc_tables.pages() if page.read_text(encoding="utf-8") != text] == []


def test_the_report_page_shows_the_readmes_first_example():
    arguments = re.search(r"oefcore solve (.*)", (ROOT / "README.md").read_text(encoding="utf-8"))[1].split()
    printed, page = command("solve", *arguments).stdout, (ROOT / "docs/report.md").read_text(encoding="utf-8")
    assert " ".join(arguments) in page
    assert all(line[:19] in page for line in printed.splitlines()[1:8])


def test_the_model_page_names_real_functions():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "oefcore/formulations").rglob("*.py"))
    named = re.findall(r"\| `(?:\w+\.)?(\w+)` \|$", (ROOT / "docs/model.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert len(named) > 15
    assert [name for name in named if f"def {name}(" not in source] == []


def test_the_peers_solve_the_same_problem(medium):
    ours = oefcore.solve(medium, pricing="joint").objective
    problem, money = peers.cvxpy_joint(medium)
    assert problem.solve(solver="CLARABEL") * money == approx(ours, rel=1e-6)
    with peers.fusion_by_constraint(medium) as model:
        assert clarabel.solve(read_back(model.getTask())[0]).objective == approx(ours, rel=1e-6)


def test_ipopt_solves_the_same_problem(small):
    solver, arguments = ipopt.Model(small, "ac", False).solver(ipopt.SETTINGS[0])
    ours = oefcore.solve(small, network="ac", pricing="joint", gas="exact").objective
    assert float(solver(**arguments)["f"]) == approx(ours, rel=1e-5)


def test_generated_systems(medium):
    assert systems.variant(medium, 3).wells.price.tolist() == systems.variant(medium, 3).wells.price.tolist()
    case = systems.with_gas_networks(oefcore.load_case(systems.pglib_file("case118_ieee")), 2)
    assert (len(case.gas_nodes), len(case.gas_units), oefcore.solve(case, network="dc").status) == (96, 16, "optimal")


def test_the_chart_is_drawn_from_the_figures_of_earlier_runs(tmp_path):
    for problem, ratio in (("a day", 9.0), ("an hour", 1.3), ("a day", 0.2), ("unfinished", float("inf"))):
        report = Report(tmp_path, 1)
        report.against(problem, "a peer", ratio)
        report.finish()
    assert run_benchmarks(["chart", "--out", str(tmp_path)]) == 0
    saved = json.loads((tmp_path / "benchmarks.json").read_text())["tables"]["Against the peers"]
    assert {row["name"]: row["ratio"] for row in saved} == {"a day": 0.2, "an hour": 1.3}
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_experiments_are_written(tmp_path):
    assert run_benchmarks(["paper", "--repeats", "1", "--out", str(tmp_path)]) == 0
    assert {path.name[0] for path in tmp_path.glob("?_*.png")} == set("abcde")
    pricing = json.loads((tmp_path / "benchmarks.json").read_text())["tables"]["e. Market against joint pricing"]
    assert pricing[3]["power side saves"] == approx(103155.10 - 99132.97, rel=1e-3)

"""The tutorial runs, the docs name real functions, the layers hold, and the harness works."""

import json
import re
import subprocess
import sys

from pytest import approx

import oefcore
from benchmarks import peers, systems
from benchmarks.__main__ import main as run_benchmarks
from oefcore.solvers import clarabel
from tests.helpers import ROOT
from tests.test_back_ends import read_back


def test_tutorial(tmp_path):
    code = "\n".join(
        re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    )
    (tmp_path / "tutorial.py").write_text(f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{code}", encoding="utf-8")
    subprocess.run([sys.executable, "tutorial.py"], cwd=tmp_path, check=True)
    assert {path.name for path in tmp_path.glob("*.png")} == {"sweep.png", "pricing.png", "network.png"}


def test_the_model_page_names_real_functions():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "oefcore/models").glob("*.py"))
    named = re.findall(r"\| `(?:\w+\.)?(\w+)` \|$", (ROOT / "docs/model.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert len(named) > 15
    assert [name for name in named if f"def {name}(" not in source] == []


def test_the_peers_solve_the_same_problem(medium):
    ours = oefcore.solve(medium, pricing="joint").objective
    problem, money = peers.cvxpy_joint(medium)
    assert problem.solve(solver="CLARABEL") * money == approx(ours, rel=1e-6)
    with peers.fusion_by_constraint(medium) as model:
        assert clarabel.solve(read_back(model.getTask())[0]).objective == approx(ours, rel=1e-6)


def test_generated_systems(medium):
    assert systems.variant(medium, 3).wells.price.tolist() == systems.variant(medium, 3).wells.price.tolist()
    case = systems.with_gas_networks(oefcore.load_case(systems.pglib_file("case118_ieee")), 2)
    assert (len(case.gas_nodes), len(case.gas_units), oefcore.solve(case, network="dc").status) == (96, 16, "optimal")


def test_the_papers_experiments_are_written(tmp_path):
    assert run_benchmarks(["paper", "--repeats", "1", "--out", str(tmp_path)]) == 0
    assert {path.name[0] for path in tmp_path.glob("?_*.png")} == set("abcde")
    pricing = json.loads((tmp_path / "benchmarks.json").read_text())["tables"]["e. Market against joint pricing"]
    assert pricing[3]["power side saves"] == approx(103155.10 - 99132.97, rel=1e-3)

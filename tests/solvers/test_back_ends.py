"""One suite of small problems with known primal and dual values, on every back end."""

from dataclasses import replace
from functools import cache
from unittest import mock

import mosek
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

import oefcore
from oefcore.clock import Clock
from oefcore.conic import jit, kernels
from oefcore.conic.builder import Builder, summed
from oefcore.conic.certificate import certify, proves_infeasible
from oefcore.conic.program import Status
from oefcore.formulations import box_kernels
from oefcore.solvers.backends import clarabel, fusion, licence, scip
from oefcore.solvers.base import Accuracy
from tests.helpers import command

compiled = cache(jit._compile)
needs_licence = pytest.mark.skipif(bool(licence.problem(Clock())), reason="MOSEK has no licence here")


def read_back(task):
    """A task as a program of ours, from MOSEK's own accessors: linear rows in order, then a block per cone."""
    builder, key = Builder(), mosek.boundkey

    def limits(keys, lower, upper):
        has_lower, has_upper = ([k in (key.fx, key.ra, side) for k in keys] for side in (key.lo, key.up))
        return np.where(has_lower, lower, -np.inf), np.where(has_upper, upper, np.inf)

    x = builder.variables("x", task.getnumvar(), *limits(*task.getvarboundslice(0, task.getnumvar())))
    builder.cost(x, np.array(task.getc()))
    builder.constant = task.getcfix()
    lower, upper = limits(*task.getconboundslice(0, task.getnumcon()))
    rows, columns, values = map(np.array, task.getatrip())
    sign, offset = np.where(np.isfinite(lower), 1.0, -1.0), np.where(np.isfinite(lower), -lower, upper)
    builder.zero(
        "linear", len(lower), [(rows.astype(int), columns.astype(int), values * sign[rows.astype(int)])], offset
    )
    widths = [task.getaccn(k) for k in range(task.getnumacc())]
    assert all(task.getdomaintype(task.getaccdomain(k)) == mosek.domaintype.quadratic_cone for k in range(len(widths)))
    if widths:
        rows, columns, values = map(np.array, task.getaccftrip())
        builder.zero("cones", sum(widths), [(rows, columns, values)], np.array(task.getaccgvector()))
    kinds = np.concatenate([lower != upper, *([2] + [3] * (width - 1) for width in widths)]).astype(np.int8)
    whole = np.array([task.getvartype(j) == mosek.variabletype.type_int for j in range(len(x))])
    return replace(builder.finish(), kinds=kinds, integer=whole), sign, widths


def solve_read_back(model):
    """Stands in for Model.solve: solves the task as read back with Clarabel, and puts that solution into it."""
    task, which = model.getTask(), mosek.soltype.itr
    copy, sign, widths = read_back(task)
    found = clarabel.solve(copy, Accuracy.PRICES)
    if found.usable:
        task.putxx(which, found.x)
        task.puty(which, found.duals[: len(sign)] * sign)
        for k, duals in enumerate(np.split(found.duals[len(sign) :], np.cumsum(widths))[:-1]):
            task.putaccdoty(which, k, duals)
    return found


def run_read_back(model, program, settings, clock):
    with model:
        found = solve_read_back(model)
        return fusion.read_solution(model.getTask(), program) if found.usable else found


def through_fusion(program):
    with mock.patch.object(fusion, "_run", run_read_back):
        return fusion.solve(program, Accuracy.PRICES)


def on_scip(program):
    return scip.solve_integer(program, None, 1e-9, Clock())


WITH_DUALS = [
    lambda program: clarabel.solve(program, Accuracy.PRICES),
    through_fusion,
    pytest.param(fusion.solve, marks=needs_licence),
]


def linear():
    builder = Builder()
    x = builder.variables("x", 3, np.array([0.0, 0.0, 1.0]), np.array([np.inf, np.inf, 1.0]))
    builder.cost(x, np.array([1.0, 3.0, 7.0]))
    builder.constant = 10.0
    builder.nonnegative("cap", 1, [(x[:1], -1.0)], 2.0)
    builder.zero("demand", 1, [summed(x, 1.0)], -6.0)
    return builder.finish(), [2, 3, 1], [2, 3], 28.0


def conic():
    builder = Builder()
    x = builder.variables("x", 3)
    builder.cost(x[:1], 1.0)
    builder.zero("first", 1, [(x[1:2], 1.0)], -3.0)
    builder.cones("norm", 1, ([(x[:1], 1.0)], 0.0), ([(x[1:2], 1.0)], 0.0), ([(x[2:], 1.0)], 1.0))
    builder.nonnegative("second", 1, [(x[2:], 1.0)], -3.0)
    return builder.finish(), [5, 3, 3], [0.6, 1, -0.6, -0.8, 0.8], 5.0


def quadratic():
    builder = Builder()
    x = builder.variables("x", 2)
    builder.cost(x, 0.0, np.array([1.0, 2.0]))
    builder.zero("demand", 1, [summed(x, 1.0)], -3.0)
    return builder.finish(), [2, 1], [2], 3.0


@pytest.mark.parametrize("solve", [*WITH_DUALS, on_scip])
@pytest.mark.parametrize("problem", [linear, conic, quadratic])
def test_known_solutions(solve, problem):
    program, x, duals, objective = problem()
    found = solve(program)
    assert found.usable
    assert (found.objective, found.bound) == (approx(objective, abs=1e-5), approx(objective, abs=1e-5))
    assert found.x == approx(x, abs=1e-3)
    if solve is not on_scip:
        assert found.duals == approx(duals, abs=1e-4)


@pytest.mark.parametrize("solve", [*WITH_DUALS, on_scip])
def test_infeasible_and_unbounded(solve):
    program = conic()[0]
    capped = solve(replace(program, upper=np.array([4.0, np.inf, np.inf])))
    assert (capped.status, len(capped.x), np.isnan(capped.objective)) == (Status.INFEASIBLE, 0, True)
    endless = solve(replace(linear()[0], cost=np.array([3.0, 1.0, 0.0]), lower=np.array([-np.inf, 0, 1])))
    # SCIP only says "infeasible or unbounded", which proves neither.
    assert endless.status is (Status.FAILED if solve is on_scip else Status.UNBOUNDED)


@pytest.mark.parametrize("solve", [scip.solve_integer, pytest.param(fusion.solve_integer, marks=needs_licence)])
def test_integers(solve):
    program = replace(linear()[0], offset=np.array([2.5, -6.0]), integer=np.array([True, False, False]))
    found = solve(program, np.array([0.0, 5.0, 1.0]), 1e-9, Clock())
    assert (found.status, found.objective) == (Status.SOLVED, approx(28))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("optimal", Status.SOLVED),
        ("prim_infeas_cer", Status.INFEASIBLE),
        ("dual_infeas_cer", Status.UNBOUNDED),
        ("unknown", Status.FAILED),
    ],
)
def test_mosek_statuses(name, expected):
    class Reporting:
        def __getattr__(self, attribute):
            return (lambda _: getattr(mosek.solsta, name)) if attribute == "getsolsta" else getattr(task, attribute)

    program = linear()[0]
    with fusion.to_model(program) as model:
        task = model.getTask()
        task.putxx(mosek.soltype.itr, [1.0, 9.0, 9.0, 1.0])
        assert fusion.read_solution(Reporting(), program).status is expected


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=2))
def test_any_duals_give_a_valid_bound(duals):
    program = replace(linear()[0], upper=np.array([9.0, 9.0, 1.0]))
    duals = np.array([abs(duals[0]), duals[1]])
    assert certify(program, Status.INACCURATE, np.zeros(3), duals).bound <= 28 + 1e-9
    assert not proves_infeasible(program, duals)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3), st.integers(-3, 3)), max_size=30))
def test_triplets_compress_as_in_scipy(triplets):
    rows, columns, values = np.array(triplets, np.int32).reshape(-1, 3).T.copy()
    expected = sparse.coo_array((values, (rows, columns)), shape=(5, 4)).toarray()
    for compress in (kernels.compress_rows.__wrapped__, compiled(kernels.compress_rows.__wrapped__)):
        indptr, indices, data = compress(rows, columns, values.astype(float), 5, 4)
        np.testing.assert_array_equal(sparse.csr_array((data, indices, indptr), shape=(5, 4)).toarray(), expected)


@pytest.mark.parametrize("pricing", ["joint", "market"])
@pytest.mark.parametrize("name", ["ieee9_gas7", "ieee118_gas14", "pegase1354_gas48x4"])
def test_fusion_task_has_the_same_optimum(name, pricing):
    case = oefcore.load_case(name)
    program = oefcore.build(case, pricing=pricing)
    with program.to_fusion() as model:
        found = clarabel.solve(read_back(model.getTask())[0])
    answer = oefcore.solve(case, pricing=pricing).objective
    assert found.objective == approx(
        answer if pricing == "joint" else clarabel.solve(program._program).objective, rel=1e-6
    )
    assert found.objective <= answer * (1 + 1e-6)


def test_misocp_task_has_the_same_optimum(small):
    with oefcore.build(small.scaled(gas_load=1.6), method="misocp").to_fusion() as model:
        assert on_scip(read_back(model.getTask())[0]).objective == approx(5845.17, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "suffix"), [("ieee9_gas7", "ptf"), ("ieee9_gas7", "cbf"), ("pegase1354_gas48x4", "task")]
)
def test_written_files_open(tmp_path, name, suffix):
    case, path = oefcore.load_case(name), tmp_path / f"problem.{suffix}"
    oefcore.build(case, method="misocp", resolution=6).write(path)
    with mosek.Task() as task:
        task.readdata(str(path))
        assert task.getnumintvar() == 6 * len(case.gas_units)
    assert list(tmp_path.iterdir()) == [path]


def test_bad_builds_are_refused(small, tmp_path):
    with pytest.raises(oefcore.CaseError, match="ptf"):
        oefcore.build(small).write(tmp_path / "problem.txt")
    with pytest.raises(oefcore.CaseError, match="sequence"):
        oefcore.build(small, network="ac")


@pytest.mark.skipif(not licence.problem(Clock()), reason="MOSEK has a licence here")
def test_without_a_licence(small):
    assert oefcore.solve(small).solver == "clarabel"
    run = command("solve", "ieee9_gas7", "--solver", "mosek")
    assert (run.returncode, "licence" in run.stderr, "clarabel" in run.stderr, "Traceback" in run.stderr) == (
        2,
        True,
        True,
        False,
    )


@needs_licence
@pytest.mark.parametrize("method", ["branch", "misocp"])
def test_with_a_licence(small, method):
    result = oefcore.solve(small.scaled(gas_load=1.4), method=method)
    assert (result.solver, result.objective) == ("mosek", approx(5398.60, rel=1e-4))


@pytest.mark.parametrize(
    ("gas_load", "options", "status", "objective"),
    [
        (1.4, {}, "optimal", 5398.60),
        (2, {}, "optimal", 6415.04),
        (1, {"network": "ac", "gap": 1e-3}, "optimal", 5159.89),
        (4, {}, "infeasible", None),
    ],
)
def test_every_program_of_a_solve_goes_through_fusion(small, monkeypatch, gas_load, options, status, objective):
    monkeypatch.setattr(licence, "problem", lambda *_: "")
    monkeypatch.setattr(fusion, "_run", spy := mock.Mock(side_effect=run_read_back))
    result = oefcore.solve(small.scaled(gas_load=gas_load), solver="mosek", **options)
    assert (result.solver, result.status, spy.call_count > 1) == ("mosek", status, True)
    assert result.objective == (objective and approx(objective, rel=options.get("gap", 1e-4)))


def test_compiled_and_plain_kernels_give_one_answer(small, monkeypatch):
    kernels_ = [
        item for module in (kernels, box_kernels) for item in vars(module).values() if isinstance(item, jit._Kernel)
    ]
    figures = []
    for worth in (False, True):
        monkeypatch.setattr(jit._Kernel, "_is_worth_loading", lambda *_, worth=worth: worth)
        for item in kernels_:
            monkeypatch.setattr(item, "_compiled", None)
        results = [
            oefcore.solve(small.scaled(gas_load=1.4), gas="exact", pricing=pricing) for pricing in ("market", "joint")
        ]
        figures.append([(result.objective, result.bound, result.nodes) for result in results])
    assert figures[0] == figures[1]

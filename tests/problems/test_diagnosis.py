import json

import pytest

import oefcore
from oefcore.cli import main
from tests.helpers import gas_line, with_one_bus


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case.changed("buses", 5, p_demand=900), ["bus 5 (", "MW", "branch 3 at rating 150"]),
        (lambda case: case.changed("branches", [2, 3], rating=30), ["bus 5 (", "branch 2 at rating 30"]),
        (lambda case: case.changed("wells", 2, supply_max=600), ["node 3 (400 kcf/h)", "well 2 at supply_max 600"]),
        # 5·√(200² - 150²) = 661.438 of node 3's 1000
        (
            lambda case: case.changed("pipes", 4, weymouth=5),
            ["node 3 (338.562 kcf/h)", "pipe 4 carries 661.438", "node 3 at pressure_min 150"],
        ),
        (
            lambda case: case.changed("wells", 1, supply_min=5000),
            ["cannot be taken away at node 7", "well 1 at supply_min 5000"],
        ),
        (
            lambda case: case.changed("generators", 3, p_min=270).scaled(0.3),
            ["generation cannot be taken away", "generator 3 at"],
        ),
        (
            lambda case: case.changed("branches", 2, rating=1).changed("branches", 2, x=0, r=0),
            ["branch 2 cannot keep its limits (rating 1"],
        ),
        (lambda case: case.changed("branches", [2, 3], in_service=0), ["cut off", "bus 5 (90 MW)"]),
        (lambda case: case.changed("pipes", 4, in_service=0), ["cut off", "node 3 (1000 kcf/h)"]),
        (lambda case: case.changed("pipes", 4, from_node=3, to_node=5), ["node 3 (1000 kcf/h)"]),
        (lambda case: case.scaled(1.9, 2.3), ["for want of gas", "pipe 1 carries"]),
        (lambda case: case.replace(price_cap=1.7), ["price cap is the cause", "1.71429 at gas node 1"]),
        (lambda case: case.replace(price_floor=3), ["price floor is the cause"]),
    ],
)
def test_the_message_names_the_element_and_the_limit(small, tmp_path, capsys, change, words):
    oefcore.save_case(change(small), tmp_path / "case")
    assert main(["solve", str(tmp_path / "case"), "--out", str(tmp_path / "out")]) == 3
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["objective"]) == ("infeasible", None)
    assert all(word in summary["message"] for word in words), summary["message"]
    assert "infeasible" in capsys.readouterr().out


def test_an_idle_generator_is_no_binding_limit(small):
    case = small.changed("generators", p_min=0).changed("generators", 3, p_min=270).scaled(0.3)
    message = oefcore.solve(case, network="dc").message
    assert "generator 3 at p_min 270 MW" in message
    assert "p_min 0 MW" not in message


def test_even_a_tiny_cut_off_load_is_infeasible(small):
    case = small.changed("branches", [2, 3], in_service=0).changed("buses", 5, p_demand=1e-9, q_demand=0)
    assert oefcore.solve(case).status == "infeasible"


def test_a_burn_beyond_the_network(small):
    # Pipe 1 carries at most 50.6·√(170² - 105²) = 6765.09, against 2800 + 5000.
    result = oefcore.clear_gas_market(small, [5000])
    assert (result.status, result.objective, "node 1 (1034.91 kcf/h)" in result.message) == ("infeasible", None, True)


def test_an_unbounded_cost_is_no_answer():
    generators = {
        "id": ["gas", "in", "out"],
        "bus": 1,
        "p_min": [0, 0, None],
        "p_max": [100, None, 0],
        "cost_linear": [0, 1, 2],
    }
    result = oefcore.solve(with_one_bus(gas_line(), generators=generators))
    assert (result.status, result.objective, "no lower bound" in result.message) == ("failed", None, True)


def test_infeasibility_holds_for_all_directions():
    nodes = {"id": list("abc"), "pressure_min": 30, "pressure_max": 50, "demand": [0, 0, 350]}
    pipes = {"id": [1, 2], "from_node": list("ab"), "to_node": list("bc"), "weymouth": 10, "two_way": 1}
    case = gas_line(gas_nodes=nodes, pipes=pipes, wells=[{"id": 1, "node": "a", "price": 2}])
    # Two pipes in a row carry 10·√((50² - 30²)/2) = 282.843 of the 350.
    result = oefcore.solve(case)
    assert (result.status, "node c (67.157" in result.message) == ("infeasible", True)

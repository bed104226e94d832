import numpy as np
import pytest
from matplotlib.colors import to_hex
from pytest import approx

import oefcore
from oefcore import plots
from tests.helpers import gas_line, with_one_bus


def test_sweep_lines_hold_the_objectives(small):
    figure = plots.plot_sweep(oefcore.sweep(small, [1, 1.2], [1, 1.4, 9]))
    assert figure.axes[0].lines[1].get_ydata() == approx([6435.12, 6684.79, np.nan], rel=1e-5, nan_ok=True)
    assert all(axes.get_xlabel() and "(" in axes.get_ylabel() for axes in figure.axes)
    named = plots.plot_sweep(oefcore.sweep(small, scenarios={"name": ["night", "day"], "power_load": [0.7, 1]}))
    assert [label.get_text() for label in named.axes[0].get_xticklabels()] == ["night", "day"]


def test_comparison_bars_hold_the_outputs(small):
    results = [oefcore.solve(small.scaled(gas_load=1.4), pricing=pricing) for pricing in ("market", "joint")]
    assert [bar.get_height() for bar in plots.plot_comparison(*results).axes[0].patches] == approx(
        [159.25, 200], abs=1e-2
    )


def test_ids_stay_text(small, tmp_path):
    case = small.changed("pipes", id=[r"$\bad$", "b", "c", "d", "e"])
    figure = plots.plot_weymouth(oefcore.solve(case), tmp_path / "gap.svg")
    figure.savefig(tmp_path / "again.png")
    assert figure.axes[0].get_xticklabels()[0].get_text() == r"$\bad$"


def test_192_nodes_do_not_overlap():
    case = oefcore.load_case("pegase1354_gas48x4")
    figure = plots.plot_network(case, oefcore.clear_gas_market(case))
    figure.draw_without_rendering()
    dots = figure.axes[0].collections[0]
    points = figure.axes[0].transData.transform(dots.get_offsets()) * 72 / figure.dpi
    distances = np.linalg.norm(points[:, None] - points[None], axis=2) + 1e9 * np.eye(192)
    assert distances.min() > np.sqrt(dots.get_sizes()[0])


def test_no_answer_is_not_plotted(small):
    with pytest.raises(oefcore.CaseError, match="nothing to plot"):
        plots.plot_progress(oefcore.solve(small.scaled(9)))


def test_the_grid_map_uses_coordinates_and_marks_a_full_branch(small):
    case = small.changed("buses", x=np.arange(9) * 10.0, y=[0, 5] * 4 + [None]).changed(
        "branches", small.branches.id[0], rating=30
    )
    result = oefcore.solve(case)
    *lines, dots = plots.plot_grid(case, result).axes[0].collections
    assert np.corrcoef(dots.get_offsets()[:8, 0], np.arange(8))[0, 1] == approx(1)
    assert list(dots.get_array()) == list(result.buses.price)
    assert len(lines[3].get_segments()) == (result.branches.loading > 0.999).sum() > 0


def test_the_gas_map_shows_flows_reversal_and_the_bottleneck():
    pipes = {"id": [1, 2], "from_node": ["a", "c"], "to_node": "b", "weymouth": [10, 99], "two_way": 1}
    nodes = {"id": ["a", "b", "c"], "pressure_min": [30, 30, 20], "pressure_max": 50, "demand": [0, 480, 20]}
    case = gas_line(gas_nodes=nodes, pipes=pipes)
    axes = plots.plot_network(case, oefcore.solve(case)).axes[0]
    assert [to_hex(text.arrow_patch.get_edgecolor()) for text in axes.texts if not text.get_text()] == [
        "#d62728",
        "#7b3fbf",
    ]
    assert {"400", "20"} <= {text.get_text() for text in axes.texts}


def test_a_pipe_that_the_operator_just_fills_is_a_bottleneck():
    wells = {"id": [1, 2], "node": ["a", "b"], "supply_max": 9999, "price": [2, 5]}
    case = with_one_bus(gas_line(demand=0, wells=wells))
    result = oefcore.solve(case)
    assert result.limits.row("pipes", 1, "weymouth")["price"] == approx(0, abs=1e-4)
    (arrow,) = (text.arrow_patch for text in plots.plot_network(case, result).axes[0].texts if not text.get_text())
    assert to_hex(arrow.get_edgecolor()) == "#d62728"


def test_figures_over_time():
    case = oefcore.load_case("ieee9_gas7_day")
    result = oefcore.solve(case, network="dc", pricing="joint")
    stacked = sum(
        patch.get_data().values - patch.get_data().baseline for patch in plots.plot_dispatch(result).axes[0].patches
    )
    assert stacked == approx(case.buses.p_demand.sum() * case.periods.power_load, abs=0.05)
    median = plots.plot_prices(result).axes[0].patches[1].get_data().values
    assert median == approx(result.frame("buses", "price").median(axis=1).to_numpy())
    assert plots.plot_storage(result).axes[0].lines[0].get_ydata() == approx(result.batteries.energy)
    assert "period 7" in plots.plot_network(case, result, period=7).axes[0].get_title()


def test_a_sweep_plot_does_not_magnify_rounding(small):
    output = plots.plot_sweep(oefcore.sweep(small, gas_load=[0.8, 0.9, 1])).axes[1]
    assert output.get_ylim() == approx((199, 201), abs=0.01)

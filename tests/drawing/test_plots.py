import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from pytest import approx
from scipy.spatial.distance import pdist

import oefcore
from oefcore import plots
from oefcore.drawing.layout import places_of
from tests.helpers import gas_line, with_one_bus
from tests.results.test_carriers import fleet
from tests.results.test_printed_report import peaking_town


def test_sweep_lines_hold_the_objectives(small):
    figure = plots.plot_sweep(oefcore.sweep(small, [1, 1.2], [1, 1.4, 9]))
    assert figure.axes[0].lines[1].get_ydata() == approx([6435.12, 6684.79, np.nan], rel=1e-5, nan_ok=True)
    assert all(axes.get_xlabel() and "(" in axes.get_ylabel() for axes in figure.axes)
    named = plots.plot_sweep(oefcore.sweep(small, scenarios={"name": ["night", "day"], "power_load": [0.7, 1]}))
    assert named.axes[0].lines[0].get_linestyle() == "None"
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
    figure = plots.plot_network(case, oefcore.clear_gas_market(case), labels=True)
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
    assert len(lines[-1].get_segments()) == (result.branches.loading > 0.999).sum() > 0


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


def arrow_colours(figure):
    return [to_hex(text.arrow_patch.get_edgecolor()) for text in figure.axes[0].texts if not text.get_text()]


def short_chain():
    """Two pipes in series carry at most 10·√((50² - 30²)/2) = 282.8 of c's 300. The direct pipe is out."""
    nodes = {"id": ["a", "b", "c", "d"], "pressure_min": 30, "pressure_max": 50, "demand": [0, 0, 300, 1]}
    pipes = {"id": [1, 2, 3], "from_node": ["a", "b", "a"], "to_node": ["b", "c", "c"], "weymouth": 10}
    wells = {"id": [1, 2], "node": ["a", "d"], "supply_max": 1000, "price": [2, 3]}
    return gas_line(gas_nodes=nodes, pipes=pipes | {"in_service": [1, 1, 0]}, wells=wells, unserved_gas_price=1000)


def test_the_gas_map_shows_the_outage_and_the_shed_gas_and_keeps_its_scale():
    case = short_chain()
    result = oefcore.solve(case)
    figure = plots.plot_network(case, result)
    assert result.limits.row("pipes", 1, "weymouth")["price"] > 0
    assert arrow_colours(figure) == ["#555555", "#555555", "#000000"]  # neither pipe is full by itself
    assert "Out of service: pipe 3.\nShed, in unit/h: 17.2 at gas node c." in [
        text.get_text() for text in figure.axes[0].texts
    ]
    assert figure.axes[0].collections[0].get_clim() == approx((2, 3), abs=1e-3)


def test_a_map_refuses_the_result_of_another_case():
    with pytest.raises(oefcore.CaseError, match="pipes are not those of the case"):
        plots.plot_network(gas_line().changed("pipes", id=[7]), oefcore.solve(gas_line()))


def test_the_dispatch_goes_by_carrier():
    axes = plots.plot_dispatch(oefcore.solve(fleet(), network="dc")).axes[0]
    layers = {patch.get_label(): patch.get_data().values - patch.get_data().baseline for patch in axes.patches}
    assert list(layers) == ["wind", "=coal", "no carrier"]
    assert layers["=coal"] == approx([50, 120], abs=1e-3)


def test_whole_days_are_compared():
    first, second = (oefcore.solve(gas_line(demand, periods={"gas_load": [1, 2]})) for demand in (100, 150))
    costs = plots.plot_comparison(first, second).axes[0].patches
    assert np.array([patch.get_data().values for patch in costs]) == approx(np.array([[200, 400], [300, 600]]))
    with pytest.raises(oefcore.CaseError, match="different periods"):
        plots.plot_comparison(first, second.at(1))


def test_a_lattice_is_laid_out_unfolded():
    index = np.arange(30 * 30).reshape(30, 30)
    start = np.append(index[:-1], index[:, :-1])
    end = np.append(index[1:], index[:, 1:])
    places = places_of(np.full((900, 2), np.nan), start, end)
    true_places = np.column_stack(np.divmod(index.ravel(), 30))
    assert np.corrcoef(pdist(places), pdist(true_places))[0, 1] > 0.99


@settings(max_examples=25)
@given(st.integers(1, 12), st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=20))
def test_no_two_vertices_of_any_graph_share_a_place(count, pairs):
    ends = np.array([pair for pair in pairs if pair[0] != pair[1] and max(pair) < count], int).reshape(-1, 2)
    places = places_of(np.full((count, 2), np.nan), *ends.T)
    assert np.isfinite(places).all()
    assert pdist(places).min(initial=1) > 0.8


def test_a_schedule_has_a_bar_for_each_spell(small):
    (axes,) = plots.plot_commitment(oefcore.solve(peaking_town(), network="dc")).axes
    assert [(bar.get_x(), bar.get_width()) for bar in axes.patches] == [(2, 4)]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["peaker"]
    with pytest.raises(oefcore.CaseError, match="no schedule"):
        plots.plot_commitment(oefcore.solve(small.replace(periods={"hours": [1, 1]}), network="dc"))


def test_a_sweep_plot_shows_the_gas_that_is_shed():
    swept = oefcore.sweep(short_chain(), gas_load=[0.5, 1], threads=1)
    axes = plots.plot_sweep(swept).axes[-1]
    assert axes.get_ylabel().startswith("Unserved gas")
    assert axes.lines[0].get_ydata() == approx([0, 300 - 10 * 800**0.5], abs=1e-2)


def test_one_price_everywhere_is_the_only_tick_of_its_scale():
    case = gas_line()
    bar = plots.plot_network(case, oefcore.solve(case)).axes[-1]
    assert [label.get_text() for label in bar.get_yticklabels()] == ["2"]

import numpy as np
import pytest
from pytest import approx

import oefcore
from oefcore import plots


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

"""Where output goes, and what it replaces there."""

import oefcore
from oefcore import plots
from oefcore.cli import main


def test_a_tilde_is_the_home_folder(small, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    oefcore.save_case(small, "~/case")
    oefcore.solve(oefcore.load_case("~/case")).save("~/result")
    plots.plot_weymouth(oefcore.load_result("~/result"), "~/gaps.png")
    oefcore.sweep(small, out="~/sweep")
    oefcore.build(small).write("~/problem.ptf")
    assert main(["convert", "~/case", "--out=~/copy"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert all((tmp_path / "home" / name).exists() for name in ("result", "gaps.png", "sweep", "problem.ptf", "copy"))


def test_old_figures_go_with_their_result(tmp_path):
    assert main(["solve", "ieee9_gas7", "--out", str(tmp_path), "--plot"]) == 0
    (tmp_path / "comparison.png").write_bytes(b"a user's own")
    assert main(["solve", "ieee9_gas7", "--out", str(tmp_path), "--power-load", "9"]) == 3
    assert [path.name for path in tmp_path.glob("*.png")] == ["comparison.png"]


def test_a_figure_of_the_new_result_stays(small, tmp_path):
    oefcore.solve(small).save(tmp_path)
    result = oefcore.solve(small.scaled(1.1))
    plots.plot_weymouth(result, tmp_path / "weymouth.png")
    result.save(tmp_path)
    assert (tmp_path / "weymouth.png").exists()

"""The cold-snap tutorial, run as it is printed, gives the figures that it states."""

import re
import shlex

import pytest
from pytest import approx

import oefcore
from oefcore.cli import main
from tests.helpers import ROOT

PAGE = (ROOT / "docs/cold-snap.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def from_the_command_line():
    for command in blocks("sh"):
        assert main(shlex.split(command.replace("\\\n", ""))[1:]) == 0


def from_python():
    exec("\n".join(blocks("python")), {})


@pytest.mark.parametrize("run", [from_the_command_line, from_python])
def test_the_tutorial(run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run()
    stated = re.findall(r"^\| `(\w+)` \| ([\d.]+) \| (.*) \|$", PAGE, re.MULTILINE)
    assert len(stated) == 3
    for name, millions, shed in stated:
        result = oefcore.load_result(name)
        assert result.objective == approx(float(millions) * 1e6, rel=0.02)
        assert (result.totals().row("gas_nodes.unserved")["value"] > 1) == (shed != "none")
    assert oefcore.load_result("outage").pipes.row("2026-01-15 18:00", 3)["flow"] == 0
    assert re.search(r"unserved gas +0\.0 +[\d,]+\.\d +\+[\d,]+\.\d +kcf", capsys.readouterr().out)
    for name in ("outage", "held"):
        assert "Comparison with the baseline" in (tmp_path / name / "report.html").read_text(encoding="utf-8")

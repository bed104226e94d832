"""Every path discards a bound that lies above its checked answer, where clamping it would read as a gap of 0."""

from dataclasses import replace

import numpy as np
import pytest

import oefcore
from oefcore.search.commitment.master import ScheduleMaster
from oefcore.solvers.choice import Solver
from tests.exact_oracle import around_a_flow

pytestmark = pytest.mark.discards_a_bound
FORGED_SHARE = 0.05
JOINT = {"pricing": "joint"}
EXACT = {"pricing": "joint", "gas": "exact"}


@pytest.fixture
def forged(monkeypatch):
    """Each solver still finds its true point, but claims too high a bound."""

    def forge(owner, name):
        honest = getattr(owner, name)

        def solve(*arguments, **options):
            found = honest(*arguments, **options)
            excess = FORGED_SHARE * abs(found.bound) if np.isfinite(found.bound) else 0.0
            return replace(found, bound=found.bound + excess)

        monkeypatch.setattr(owner, name, solve)

    for owner, name in (
        (Solver, "__call__"),
        (Solver, "integers"),
        (ScheduleMaster, "relax"),
        (ScheduleMaster, "branch"),
    ):
        forge(owner, name)


@pytest.fixture(scope="module")
def cases(small):
    hour = small.scaled(gas_load=1.4)
    untied = hour.replace(periods={"power_load": [0.8, 1.0, 0.9]})
    return {
        "hour": hour.replace(overload_price=1e3),
        "untied": untied,
        "day": untied.changed("generators", ramp_up=60),
        "commitment": untied.changed("generators", committable=1, start_cost=100),
    }


def assert_claims_nothing(result):
    """An earlier and lower bound may stand in for the discarded one."""
    assert result.status == "feasible"
    assert result.gap is None or result.gap > 1e-4
    assert "A bound was discarded" in result.message


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hour", JOINT),
        ("hour", EXACT),
        ("hour", {}),
        ("hour", {"gas": "exact"}),
        ("hour", {"network": "ac"}),
        ("hour", {"network": "ac", **JOINT}),
        ("hour", {"network": "dc", "method": "misocp"}),
        ("hour", {"secure": "branches", **JOINT}),
        ("untied", {}),
        ("untied", {"network": "dc", **EXACT}),
        ("day", {}),
        ("day", JOINT),
        ("day", {"window": 2}),
        ("commitment", JOINT),
        ("commitment", {"network": "dc", **JOINT}),
        ("commitment", {"network": "dc"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(map(str, value.values())) or "market",
)
def test_a_solve_discards_a_forged_bound(cases, forged, name, options):
    assert_claims_nothing(oefcore.solve(cases[name], threads=1, **options))


@pytest.mark.parametrize("gas", ["conic", "exact"])
def test_a_clearing_discards_a_forged_bound(small, forged, gas):
    meshed, _ = around_a_flow(1)
    for case in (small, meshed):
        assert_claims_nothing(oefcore.clear_gas_market(case, gas=gas))

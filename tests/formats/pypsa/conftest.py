import logging

import pytest


@pytest.fixture(scope="session")
def pypsa():
    logging.getLogger("linopy").setLevel(logging.ERROR)
    package = pytest.importorskip("pypsa")
    with package.option_context("general.allow_network_requests", False):
        yield package


@pytest.fixture
def town(pypsa):
    """60, 90 and 40 MW at one of two buses, with a peaker at 80."""
    network = pypsa.Network()
    network.set_snapshots(range(3))
    network.add("Bus", ["town", "hill"], v_nom=220)
    network.add("Load", "homes", bus="town", p_set=[60.0, 90.0, 40.0])
    network.add("Generator", "peaker", bus="town", p_nom=500, marginal_cost=80)
    return network

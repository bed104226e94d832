import logging

import pytest


@pytest.fixture(scope="package")
def pp():
    pytest.importorskip("pandapower.networks")
    logger = logging.getLogger("pandapower")
    before = logger.level
    logger.setLevel(logging.CRITICAL)
    yield pytest.importorskip("pandapower")
    logger.setLevel(before)

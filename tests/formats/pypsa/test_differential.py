"""Random networks give PyPSA's optimum, but for the attributes that a warning or a refusal names."""

import os
import re

import numpy as np
import pytest
from pytest import approx

import oefcore
from tests.formats.pypsa.helpers import load, pypsas_optimum
from tests.formats.pypsa.random_networks import SNAPSHOTS, build, draw, inputs

pytestmark = pytest.mark.filterwarnings("ignore")
ROUND = 5  # so many seeds in a row change every attribute between them
SEEDS = int(os.environ.get("OEFCORE_PYPSA_SEEDS", ROUND))
# These warnings do not say that the optimum differs, so they excuse nothing.
STILL_EXACT = re.compile("missing values, which count as|which is exact unless|voltages stay within")


def changes_for(pypsa, seed):
    listed = inputs(pypsa)
    share = np.random.default_rng(seed // ROUND).permutation(len(listed))[seed % ROUND :: ROUND]
    random = np.random.default_rng([1, seed])
    varying = [k for k, (_, _, described) in enumerate(listed) if described.varying]
    chosen = [listed[k] for k in sorted({*share, *random.choice(varying, 8)})]
    # HiGHS takes no quadratic cost beside the integers of a curve.
    with_curves = not any(attribute == "marginal_cost_quadratic" for _, attribute, _ in chosen)
    return [draw(*attribute, random, with_curves) for attribute in chosen]


def remove_inactive(network, changes):
    """PyPSA's own optimisation fails on inactive elements in several ways, the more so before release 1.3."""
    for change in changes:
        if change.attribute == "active":
            network.remove(network.components[change.table].name, change.element)


def is_named(change, messages):
    words = [rf"\b{change.attribute}\b", rf"\b{change.element}\b"]
    return any(all(re.search(word, message) for word in words) for message in messages)


def read_without_what_is_named(pypsa, changes, hours):
    """Each change that is named is taken back, so that its warning cannot cover up for another's silence."""
    while True:
        network = build(pypsa, changes, hours)
        try:
            case = load(network)
            messages = [note for note in case.warnings if not STILL_EXACT.search(note)]
        except oefcore.CaseError as error:
            case = None
            messages = [str(fault) for fault in error.faults]
        kept = [change for change in changes if not is_named(change, messages)]
        if len(kept) == len(changes):
            assert case is not None, f"{messages} names none of {changes}"
            return network, case, changes
        changes = kept


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_random_network_gives_pypsas_optimum_or_names_the_attribute(pypsa, seed, tmp_path):
    hours = np.random.default_rng([2, seed]).choice([0.5, 1.0, 3.0], SNAPSHOTS)
    drawn = changes_for(pypsa, seed)
    network, case, kept = read_without_what_is_named(pypsa, drawn, hours)
    assert len(kept) > len(drawn) / 2, "a reader that warns of everything says nothing"
    if seed % 2:
        network.export_to_csv_folder(tmp_path)
        case = load(tmp_path)
    remove_inactive(network, kept)
    expected = pypsas_optimum(network)
    result = oefcore.solve(case, network="dc", threads=1)
    if expected is None:
        assert result.status == "infeasible", kept
    else:
        assert (result.status, result.objective) == ("optimal", approx(expected, rel=1e-5)), kept

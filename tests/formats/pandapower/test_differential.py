"""Random small nets give pandapower's own optimum, or a warning or refusal that names the attribute.

The attributes are pandapower's own: the columns of its empty net and the arguments of its `create_` functions. Each is
changed in one net. OEFCORE_ROUNDS sets how many times they are all gone through, each time in other nets.
"""

import copy
import inspect
import os
import re

import numpy as np
import pytest

import oefcore
from tests.helpers import load_quietly

pytestmark = pytest.mark.filterwarnings("ignore")

ROUNDS = int(os.environ.get("OEFCORE_ROUNDS", "1"))
CHANGES_IN_A_NET = 20
CREATORS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}
TABLES = (
    "bus ext_grid gen sgen load storage motor shunt ward xward switch line trafo trafo3w impedance dcline poly_cost"
)
NOT_COLUMNS = {"net", "index", "kwargs", "geodata", "coords", "check"}
STRUCTURE = re.compile(r"(.*_)?bus|element|et|vn_kv|geo")  # what the random net itself chooses
WORDS = {"tap_side": "lv", "tap2_side": "hv", "tap_changer_type": "Symmetrical", "tap2_changer_type": "Ratio"}
FLAGS = "in_service controllable slack closed oltc current_source tap_at_star_point"
LABELS = "name type std_type zone vector_group generator_type curve_style"
# Values for what is empty or 0 in the random net, such that they would bind.
FIGURES = {
    "min_vm_pu": 1.0,
    "max_vm_pu": 1.005,
    "max_loading_percent": 12.0,
    "min_p_mw": 0.7,
    "z_ohm": 2.0,
    "g_us_per_km": 30.0,
    "pfe_kw": 40.0,
    "gf_pu": 0.002,
    "gt_pu": 0.002,
    "bf_pu": 0.01,
    "bt_pu": 0.01,
}


def random_net(pp, rng):
    """Three voltage levels with a loop, and an element of each kind."""

    def about(value):
        return value * rng.uniform(0.8, 1.2)

    def ranges(p, q):
        return {"min_p_mw": 0.0, "max_p_mw": about(p), "min_q_mvar": -about(q), "max_q_mvar": about(q)}

    net = pp.create_empty_network(sn_mva=rng.choice([1.0, 10.0]))
    indices = iter(rng.permutation(20))
    high, a, b, c, spur, low = (
        pp.create_bus(net, kv, index=next(indices), min_vm_pu=0.9, max_vm_pu=1.08) for kv in (110, 20, 20, 20, 20, 10)
    )
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 1.0, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, high, a, 40, 110, 20, 0.4, about(12), 0, 0, **taps)
    pp.create_transformer3w_from_parameters(
        net, high, b, low, 110, 20, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0, **taps
    )
    for ends in ((a, b), (b, c)):
        line = pp.create_line_from_parameters(net, *ends, about(5), 0.2, 0.3, 200, 0.6)
    pp.create_impedance(net, a, c, 0.2, about(0.4), 50)
    pp.create_switch(net, c, spur, "b")
    pp.create_switch(net, c, line, "l")
    anywhere = [a, b, c, spur, low]
    pp.create_load(net, spur, about(9), about(2), controllable=False, **ranges(12, 3))
    pp.create_sgen(net, rng.choice(anywhere), about(1), about(0.2))
    pp.create_motor(net, rng.choice(anywhere), about(1), 0.9, 95)
    pp.create_shunt(net, rng.choice(anywhere), about(-0.5), 0.02)
    pp.create_ward(net, rng.choice(anywhere), about(1), 0.2, 0.1, 0.1)
    pp.create_xward(net, a, about(1), 0.2, 0.1, 0.1, 5, 90, 1.0)
    q_range = {f"{side}_q_{end}_mvar": limit for side, limit in (("min", -1), ("max", 1)) for end in ("from", "to")}
    prices = {
        ("ext_grid", pp.create_ext_grid(net, high, 1.02, **ranges(60, 40))): 50,
        ("gen", pp.create_gen(net, b, 2, 1.01, controllable=True, **ranges(4, 3))): 30,
        ("sgen", pp.create_sgen(net, c, 1, 0.1, controllable=True, **ranges(3, 1))): 45,
        ("load", pp.create_load(net, low, 1, 0.1, controllable=True, **ranges(2, 0.5))): -70,
        ("storage", pp.create_storage(net, a, 1, 4, 0.1, controllable=True, **ranges(1, 0.5))): -55,
        ("dcline", pp.create_dcline(net, a, c, 1, 1.0, 0.0, 1, 1, max_p_mw=about(2), **q_range)): -2,
    }
    for (table, index), price in prices.items():
        pp.create_poly_cost(net, index, table, about(price))
    return net


def attributes(pp):
    empty = pp.create_empty_network()
    found = []
    for table in TABLES.split():
        arguments = inspect.signature(getattr(pp, f"create_{CREATORS.get(table, table)}")).parameters
        names = sorted({*empty[table].columns, *arguments} - NOT_COLUMNS)
        found += [(table, name) for name in names if not STRUCTURE.fullmatch(name)]
    return found


def change(net, table, name, rng):
    frame = net[table]
    row = rng.choice(frame.index)
    old = frame.at[row, name] if name in frame else None
    is_flag = name in FLAGS.split() or isinstance(old, bool | np.bool_)
    if is_flag:
        new = not (isinstance(old, bool | np.bool_) and old)
    elif name in WORDS or name in LABELS.split():
        new = WORDS.get(name, "other")
    elif name in ("parallel", "step", "max_step", "tap_pos", "tap_neutral") or name.startswith("id_"):
        new = 2
    elif name in FIGURES:
        new = FIGURES[name]
    elif isinstance(old, float) and abs(old) > 0:
        new = old * (rng.uniform(0.98, 0.99) if name.startswith(("vm_", "vn_")) else rng.uniform(0.5, 0.9))
    else:
        new = rng.uniform(0.2, 0.9)
    if name not in frame:
        frame[name] = False if is_flag else None if isinstance(new, str) else np.nan
    if isinstance(new, str):
        frame[name] = frame[name].astype(object)
    frame.at[row, name] = new


def peers_optimum(pp, net, network):
    """None where pandapower finds none."""
    net = copy.deepcopy(net)
    # pandapower 3.5 gives the cost of an element that it does not dispatch to another one.
    for row in net.poly_cost.itertuples():
        element = net[row.et].loc[row.element]
        if not (element.in_service and (row.et in ("ext_grid", "gen", "dcline") or element.controllable)):
            net.poly_cost = net.poly_cost.drop(row.Index)
    try:
        if network == "dc":
            pp.rundcopp(net)
        else:
            pp.runopp(net, numba=False, PDIPM_MAX_IT=40, PDIPM_COSTTOL=1e-8, PDIPM_COMPTOL=1e-8)
    except Exception:
        return None
    return net.res_cost


def named(changes, said):
    """The changes whose attribute a message names."""
    messages = [message for message in said if "ratings limit" not in message]  # that is true of every net here
    words = [set(re.findall(r"\w+", message.replace("out of service", "in_service"))) for message in messages]
    return [own for own in changes if any(set(own[:2]) <= message for message in words)]


def unsettled(pp, net, changes, networks=("dc", "ac")):
    """Make the changes, and assert that those which are not named give the peer's optimum.

    Returns the changes for which the peer has none.
    """
    changed = copy.deepcopy(net)
    for table, name, seed in changes:
        change(changed, table, name, np.random.default_rng(seed))
    try:
        case = load_quietly(changed)
        said = case.warnings
    except oefcore.CaseError as error:
        case = None
        said = [str(error)]
    if excused := named(changes, said):
        return unsettled(pp, net, [own for own in changes if own not in excused], networks)
    theirs = {network: peers_optimum(pp, changed, network) for network in networks}
    theirs = {network: optimum for network, optimum in theirs.items() if optimum is not None}
    ours = {network: oefcore.solve(case, network=network, threads=1).objective for network in theirs} if case else {}
    is_complete = len(theirs) == len(networks)
    agrees = ours == pytest.approx(theirs, rel=2e-5, abs=2e-3)
    if len(changes) > 1 and not (agrees and is_complete):
        halves = unsettled(pp, net, changes[::2], networks) + unsettled(pp, net, changes[1::2], networks)
        assert agrees or not case, f"{changes}: {ours} against {theirs}"  # the halves agree, but not the whole
        return halves
    assert agrees, f"{changes}: {ours} against {theirs}; {said}"
    return [] if is_complete else changes


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_every_attribute_is_used_or_named(pp, seed):
    rng = np.random.default_rng(seed)
    known = attributes(pp)
    changes = [(*known[k], int(rng.integers(2**31))) for k in rng.permutation(len(known))]
    # runopp limits currents, as a warning says. So ratings, with the factors on them, are compared under DC alone.
    ratings = [own for own in changes if own[1] == "max_loading_percent"]
    factors = [own for own in changes if own[1] in ("df", "parallel", "max_i_ka")]
    without_peer = [own for rating in ratings for own in unsettled(pp, random_net(pp, rng), [rating, *factors], ["dc"])]
    changes = [own for own in changes if own not in ratings]
    for first in range(0, len(changes), CHANGES_IN_A_NET):
        without_peer += unsettled(pp, random_net(pp, rng), changes[first : first + CHANGES_IN_A_NET])
    assert len(changes) > 250
    assert len(without_peer) < 0.05 * len(changes), without_peer

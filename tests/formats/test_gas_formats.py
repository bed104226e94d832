import csv

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import oefcore
from oefcore.cli import main
from tests import samples
from tests.formats.test_matpower import TWO_BUSES
from tests.helpers import assert_same_tables, load_quietly

PIPE_KG_PER_SECOND = np.pi * 0.25**2 * np.sqrt((5e6**2 - 3e6**2) / 100) / 350
COUPLED = {
    "GasLib-11": "gaspowermodels/GasLib-11-GPF.m gaspowermodels/case5-GPF.m gaspowermodels/GasLib-11-case5.json",
    "GasLib-11 SI": "gaspowermodels/GasLib-11-SI.m gaspowermodels/case5-GPF.m gaspowermodels/GasLib-11-case5.json",
    "Belgian": "gaspowermodels/belgian_ne.m gaspowermodels/case14-ne.m gaspowermodels/belgian-case14-ne.json",
    "Northeast": "gaspowermodels/northeast.m gaspowermodels/case36.m gaspowermodels/northeast-case36.json",
    "MPNG 8": "mpng/ng_case8.m mpng/case9_new.m mpng/connect_pg_case9.m",
    "MPNG 48": "mpng/ng_case48.m mpng/case2.m mpng/connect_pg_case2.m",
}


def files(tmp_path, *texts):
    """Without telling suffixes: formats are known by their content."""
    paths = [tmp_path / f"file{k}" for k in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


def test_matgas(tmp_path):
    result = oefcore.solve(load_quietly(files(tmp_path, samples.MATGAS)))
    assert result.gas_nodes.id.tolist() == [0, 5]
    assert result.pipes.flow == approx([-3600 * PIPE_KG_PER_SECOND])
    assert result.objective == approx(3600 * (0.3 * 300 - 0.2 * PIPE_KG_PER_SECOND))


def test_matgas_per_unit_and_links(tmp_path):
    per_unit = samples.MATGAS
    for old, new in (
        ("unit = 0", "unit = 1"),
        ("3e6 5e6", "3 5"),
        ("5000", "5"),
        ("9e6", "9"),
        ("0 1000", "0 100"),
        ("300", "30"),
        ("2e-8", "2e-9"),
    ):
        per_unit = per_unit.replace(old, new)
    first, second = (
        load_quietly(files(tmp_path, samples.MATGAS_LINK, text, TWO_BUSES)) for text in (samples.MATGAS, per_unit)
    )
    assert first.gas_units.heat_rate == approx([2e-8 * 0.8 * 2.5e6 * 3600]) == second.gas_units.heat_rate
    assert_same_tables(first.replace(gas_units=None), second.replace(gas_units=None))


def test_matgas_extensions_and_omissions(tmp_path):
    extra = "%column_names% flow_direction\nmgc.pipe_data = [\n1\n];\nmgc.ne_pipe = [2 0 5 1 1 1];\n"
    case = load_quietly(files(tmp_path, samples.MATGAS + extra))
    assert oefcore.solve(case).objective == approx(3600 * 0.3 * 300)
    assert "ne_pipe" in " ".join(case.warnings)
    with pytest.raises(oefcore.CaseError, match="units"):
        load_quietly(files(tmp_path, samples.MATGAS.replace("'si'", "'usc'")))


def test_gaslib(tmp_path):
    case = load_quietly(files(tmp_path, samples.GASLIB_SCN, samples.GASLIB_NET))
    assert case.sound_speed == approx(np.sqrt(0.9 * 8314.46 / 18 * 283.15), rel=0.01)
    friction, kg_per_second = (2 * np.log10(500 / 0.05) + 1.138) ** -2, 180 * 0.8 / 3.6
    drop = 16 * friction * 20e3 * case.sound_speed**2 / (np.pi**2 * 0.5**5) * kg_per_second**2
    result = oefcore.solve(case)
    assert result.gas_nodes.pressure == approx([50.01325, np.sqrt(50.01325e5**2 - drop) / 1e5])
    assert case.pipes.flow_max == approx([1800])


def test_xml_entities_are_not_expanded(tmp_path):
    with pytest.raises(oefcore.CaseError, match="entities"):
        oefcore.load_case(files(tmp_path, '<!DOCTYPE network [<!ENTITY a "aaaa">]><network>&a;</network>'))


def test_mpng(tmp_path):
    case = load_quietly(files(tmp_path, samples.MPNG_GAS, samples.MPNG_LINK, TWO_BUSES))
    assert oefcore.clear_gas_market(case).objective == approx(5e3 * 48 / 24)
    assert oefcore.solve(case.changed("wells", price=2e3), network="dc").objective == approx(100 * 0.01 * 2e3, rel=1e-6)


def test_convert_says_what_to_fill_in(tmp_path, capsys):
    out = tmp_path / "out"
    arguments = ["convert", *map(str, files(tmp_path, samples.GASLIB_NET)), "--out", str(out)]
    assert main(arguments) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("wells.csv", "gas_units.csv", "the grid", "demands"))
    with pytest.warns(oefcore.CaseWarning, match="price is 0"):
        assert oefcore.load_case(out).gas_nodes.id.tolist() == ["in", "out"]
    assert main(arguments) == 2


@pytest.mark.parametrize("text", [samples.GASLIB_SCN, samples.MATGAS_LINK, samples.MPNG_LINK])
def test_a_companion_file_asks_for_its_network(tmp_path, text):
    with pytest.raises(oefcore.CaseError, match="network file with it"):
        oefcore.load_case(files(tmp_path, text))


def test_every_public_file_converts(public_data, matpower_data, tmp_path):
    sets = [[path] for path in (public_data / "gasmodels").glob("*.m")]
    sets += [
        [path.with_suffix(suffix) for suffix in (".net", ".scn", ".cs")]
        for path in (public_data / "gaslib").glob("*.net")
    ]
    sets += [[public_data / name for name in names.split()] for names in COUPLED.values()]
    sets.append(
        [public_data / "mpng/ng_case48.m", public_data / "mpng/connect_pg_case118.m", matpower_data / "case118.m"]
    )
    assert len(sets) == 20
    for k, paths in enumerate(sets):
        assert main(["convert", *map(str, paths), "--out", str(tmp_path / str(k))]) == 0
        assert_same_tables(load_quietly(tmp_path / str(k)), load_quietly(paths))


def test_gasmodels_published_objective(public_data):
    result = oefcore.solve(load_quietly(public_data / "gasmodels/case-6-no-power-limits.m"))
    assert result.objective / 3600 == approx(-253.683, rel=1e-5)


def test_belgian_network(public_data):
    nodes, arcs = (
        list(csv.DictReader((public_data / "belgian_20" / name).read_text().splitlines()))
        for name in ("nodes.csv", "arcs.csv")
    )
    tables = {"gas_nodes": [], "wells": [], "pipes": [], "compressors": []}
    for row in nodes:
        name, low, high = row["name"], float(row["supply_min_Mm3_per_day"]), float(row["supply_max_Mm3_per_day"])
        tables["gas_nodes"].append(
            {"id": name, "pressure_min": row["p_min_bar"], "pressure_max": row["p_max_bar"], "demand": max(-high, 0)}
        )
        if high > 0:
            tables["wells"].append(
                {"id": name, "node": name, "supply_min": low, "supply_max": high, "price": row["price"]}
            )
    for row in arcs:
        arc = {"id": row["arc"], "from_node": row["from"], "to_node": row["to"]}
        if row["active"] == "1":
            tables["compressors"].append({**arc, "ratio_min": 1})
        else:
            tables["pipes"].append({**arc, "weymouth": float(row["c_squared"]) ** 0.5, "two_way": 1})
    case = oefcore.Case(**tables)
    result = oefcore.solve(case)
    assert result.objective == approx(89.08584, abs=1e-5)
    assert not oefcore.check(case, result)


def coupled(public_data, name):
    case = load_quietly([public_data / file for file in COUPLED[name].split()])
    return case if case.wells.price.any() else case.changed("wells", price=np.linspace(0.1, 0.2, len(case.wells)))


@pytest.mark.parametrize("name", ["GasLib-11", "GasLib-11 SI", "Northeast", "MPNG 48"])
def test_coupled_public_systems(public_data, name):
    case = coupled(public_data, name)
    assert not oefcore.check(case, oefcore.solve(case, network="ac"))


def test_coupled_belgian_system_is_held_back_by_one_line(public_data):
    # Branch 1 is rated 1 MVA, and its own charging is 5.28 MVAr: the case is meant for expansion planning.
    case = coupled(public_data, "Belgian")
    result = oefcore.solve(case, network="ac")
    assert (result.status, "branch 1 cannot keep its limits" in result.message) == ("infeasible", True)
    rated = case.changed("branches", 1, rating=500)
    assert not oefcore.check(rated, oefcore.solve(rated, network="ac"))


def test_mpng_eight_nodes(public_data):
    case = coupled(public_data, "MPNG 8")
    published = oefcore.clear_gas_market(case, [7.2 / 24])
    assert (24 * published.wells.supply[0], 24 * published.objective) == approx((45.83, 229169.12), rel=2e-4)
    assert not oefcore.check(case, published)
    at_650 = oefcore.clear_gas_market(case.changed("gas_nodes", 1, pressure_min=650), [7.2 / 24])
    assert at_650.gas_nodes.pressure[1] == approx(563.146, abs=0.01)

    # At the optimum's burn the loop 4-5-6 has one exact split, and it leaves node 7 below its limit.
    result = oefcore.solve(case, network="ac")
    assert "would have to throttle" in result.message
    k, to_7, to_8 = case.pipes.weymouth, case.gas_nodes.demand[6] + result.gas_units.burn[0], case.gas_nodes.demand[7]
    across = brentq(lambda f: ((to_8 + f) / k[1]) ** 2 + f * abs(f) / k[3] ** 2 - ((to_7 - f) / k[2]) ** 2, -to_8, to_7)
    highest = min(650**2, (1.15 * 1.05) ** 2 * (650**2 - ((to_7 + to_8) / k[0]) ** 2))
    at_7 = highest - ((to_7 - across) / k[2]) ** 2 - (to_7 / k[4]) ** 2
    at_8 = highest - ((to_8 + across) / k[1]) ** 2 - (to_8 / k[5]) ** 2
    assert min(at_7, at_8) < 463**2


@pytest.mark.parametrize(
    "changes",
    [
        [("0 3e6 5e6", "0\xa03e6\xa05e6")],
        [("mgc.receipt", "% id junction min max nominal dispatchable on price\nmgc.receipt")],
        [("0 9e6 1", "4e6 4.5e6 1")],
        [
            (
                "mgc.receipt",
                "%column_names% id junction_id injection_min injection_max injection_nominal "
                "is_dispatchable offer_price status\n% prices of May\nmgc.receipt",
            ),
            ("1 0.1", "0.1 1"),
            ("1 0.3", "0.3 1"),
        ],
        [
            (
                "sound_speed = 350",
                "temperature = 350; mgc.R = 7; mgc.gas_molar_mass = 0.02; mgc.compressibility_factor = 0.8",
            )
        ],
    ],
)
def test_matgas_as_gasmodels_reads_it(tmp_path, changes):
    text = samples.MATGAS
    for old, new in changes:
        text = text.replace(old, new)
    plain, changed = (load_quietly(files(tmp_path, content)) for content in (samples.MATGAS, text))
    assert_same_tables(changed, plain)
    assert changed.sound_speed == approx(350)


def test_matgas_per_unit_by_either_name(tmp_path):
    case = load_quietly(files(tmp_path, samples.MATGAS.replace("is_per_unit = 0", "per_unit = true")))
    assert case.gas_nodes.pressure_max == approx([5e12, 5e12])
    with pytest.raises(oefcore.CaseError, match="contradicts"):
        load_quietly(files(tmp_path, samples.MATGAS + "mgc.per_unit = 1;"))


def test_the_public_distribution_network_is_feasible(public_data):
    case = load_quietly(public_data / "gasmodels_examples/distribution_54.m")
    assert not oefcore.check(case, oefcore.solve(case))


@pytest.mark.parametrize(("outlet", "status"), [("400 200", "optimal"), ("590 500", "infeasible")])
def test_an_mpng_ratio_under_1_is_the_highest(tmp_path, outlet, status):
    # With 650 psia at most before it, a ratio of 0.7 leaves at most 455.
    text = samples.MPNG_GAS.replace("comp = []", "comp = [1 2 2 0 0 0 0.7 200 0.2 0 1e-4 0 99 0]")
    text = text.replace("2 1 500 650 400", f"2 1 500 {outlet}").replace("[2 1 1 0.24 0 0 96 -96 0]", "[]")
    case = load_quietly(files(tmp_path, text))
    assert (oefcore.solve(case).status, case.compressors.fuel_fraction[0]) == (status, 0)


MATGAS_SYSTEM = (samples.MATGAS, samples.MATGAS_LINK, TWO_BUSES)
GASLIB_SYSTEM = (samples.GASLIB_NET, samples.GASLIB_SCN)
MPNG_SYSTEM = (samples.MPNG_GAS, samples.MPNG_LINK, TWO_BUSES)


@pytest.mark.parametrize(
    ("system", "old", "new", "words"),
    [
        (MATGAS_SYSTEM, "mgc.units", "mgc.economic_weighting = 0.9;\nmgc.units", "economic_weighting"),
        (MATGAS_SYSTEM, "mgc.receipt", "%column_names% leak\nmgc.pipe_data = [3];\nmgc.receipt", "leak is left out"),
        (MATGAS_SYSTEM, "0 9e6 1", "0 9e6 1 1 'main' 4 0.5", "column 13 is left out for: pipe 1"),
        (MATGAS_SYSTEM, '"status": 1', '"status": 1, "share": 0.5', "delivery_gen.share"),
        (MATGAS_SYSTEM, '{"it"', '{"gm_load_priority": 2, "it"', "gm_load_priority"),
        (GASLIB_SYSTEM, "<length", '<speedLimit value="9"/><length', "speedLimit is left out for: p"),
        (GASLIB_SYSTEM, 'to="out"', 'to="out" closed="1"', "closed is left out for: p"),
        (GASLIB_SYSTEM, "</network>", "<storages/></network>", "storages"),
        (GASLIB_SYSTEM, '"upper" unit="1000m', '"top" unit="1000m', "flow is left out for: in"),
        (GASLIB_SYSTEM, "</scenario>", "<discount/></scenario>", "discount"),
        (GASLIB_SYSTEM, "</sink>", '<flowMax unit="m_cube_per_s" value="1"/></sink>', "outside flowMin and flowMax"),
        (MPNG_SYSTEM, "0 1 5e3]", "0 1 5e3 0 7]", "well(:, 9)"),
        (MPNG_SYSTEM, "48 2]", "50 2]", "differs from the sum of node.dem, which is used, at nodes: 2"),
        (MPNG_SYSTEM, "mgc.comp", "other.sto = 1;\nmgc.comp", "other.sto"),
        (MPNG_SYSTEM, "10e-3]", "10e-3 2]", "interc.term(:, 4)"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, system, old, new, words):
    plain = load_quietly(files(tmp_path, *system)).warnings
    changed = load_quietly(files(tmp_path, *(text.replace(old, new) for text in system))).warnings
    (note,) = set(changed) - set(plain)
    assert words in note


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('type="exit"', 'type="entry"', "node out, flow: an entry does not fit the sink"),
        ("sink", "innode", "node out, flow: an exit does not fit the innode"),
        ('"entry" id="in"', '"exit" id="out"', "node out, flow: is nominated more than once"),
    ],
)
def test_a_nomination_that_does_not_fit_is_refused(tmp_path, old, new, words):
    with pytest.raises(oefcore.CaseError, match=words):
        load_quietly(files(tmp_path, *(text.replace(old, new) for text in GASLIB_SYSTEM)))


MPNG_DAY = """connect.power.time = [18 6];
connect.power.demands.pd = [0 0; 50 100];
connect.power.energy = [1 1000];
"""


def test_mpngs_energy_limits_come_with_their_day_on_request(tmp_path):
    link = samples.MPNG_LINK.replace("[1 2 10e-3]", "[]") + MPNG_DAY
    paths = files(tmp_path, samples.MPNG_GAS, link, TWO_BUSES)
    hour = load_quietly(paths)
    assert 'include="energy_limits"): power.time, power.demands.pd, power.energy' in " ".join(hour.warnings)
    assert np.isinf(hour.generators.energy_max).all()
    with pytest.warns(oefcore.CaseWarning):
        day = oefcore.load_case(paths, include="energy_limits")
    assert oefcore.solve(day, network="dc").objective == approx(1000 * 10 + (18 * 50 + 6 * 100 - 1000) * 30)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[1 1000]", "[3 1000]", "power.energy: no generator has the id 3"),
        ("0 0; 50", "50", "pd: needs a row for each"),
    ],
)
def test_an_mpng_day_that_does_not_fit_its_grid(tmp_path, old, new, words):
    paths = files(tmp_path, samples.MPNG_GAS, samples.MPNG_LINK + MPNG_DAY.replace(old, new), TWO_BUSES)
    with pytest.raises(oefcore.CaseError, match=words):
        oefcore.load_case(paths, include="energy_limits")

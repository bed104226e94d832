"""PyPSA's folders, as it writes them and as spreadsheets save them again."""

import pytest
from pytest import approx

import oefcore
from tests.formats.pypsa.helpers import cost, load, notes

pytestmark = pytest.mark.filterwarnings("ignore")
FILES = {
    "network.csv": "name,pypsa_version\nvalley,1.0.0\n",
    "snapshots.csv": (
        ",snapshot,objective,stores,generators\n0,2026-01-15 00:00:00,1.5,1.5,1.5\n1,2026-01-15 01:30:00,1,1,1\n"
    ),
    "buses.csv": "name,v_nom\n007,380.0\n",
    "generators.csv": "name,bus,p_nom,marginal_cost,active\nNA,007,150.5,10,1\ndear,007,300,80,\noff,007,9,0,False\n",
    "loads.csv": "name,bus\n01,007\n",
    "loads-p_set.csv": ",01\n0,100.5\n1,200.5\n",
}
COST = 1.5 * 100.5 * 10 + 150.5 * 10 + 50 * 80


@pytest.fixture
def valley(pypsa, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_names_stay_text(valley):
    case = load(valley)
    assert (list(case.generators.id), list(case.buses.id), case.warnings) == (["NA", "dear", "off"], ["007"], ())
    assert cost(valley) == approx(COST)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(",", ";").encode(),
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: f"Winter study\n\n{text}\n\n".replace(",", "\t").encode("utf-16"),
    ],
)
def test_as_a_spreadsheet_saves_them(valley, resave):
    for name, text in FILES.items():
        (valley / name).write_bytes(resave(text))
    assert (cost(valley), notes(valley)) == (approx(COST), "")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("loads-p_set.csv", ",01\n0,100\n", "has 1 rows, but there are 2 snapshots"),
        ("loads-p_set.csv", ",01\n1,200\n0,100\n", "in another order"),
        ("loads-p_set.csv", ",01\n0,100\n1,2oo\n", "line 3, 01: '2oo' is not a number"),
        ("loads-p_set.csv", ",01\n0,100,5\n1,200,5\n", "line 2: has 3 cells"),
        ("loads-p_set.csv", ",01,01\n0,1,2\n1,1,2\n", "01: the column appears twice"),
        ("loads.csv", "", "is empty"),
        ("loads.csv", "name,bus\n01,007\n01,007\n", "01, name: duplicate"),
        ("loads.csv", "name,bus,active\n01,007,maybe\n", "line 2, active: 'maybe' is not True or False"),
        ("investment_periods.csv", "period,objective,years\n2030,1,1\n", "investment periods"),
    ],
)
def test_a_fault_names_its_file(valley, name, text, message):
    (valley / name).write_text(text)
    with pytest.raises(oefcore.CaseError, match=f"{name}.*{message}"):
        load(valley)


def test_what_belongs_to_nothing_is_named(valley):
    (valley / "generators (1).csv").write_text(FILES["generators.csv"])
    (valley / "generators-p_max_pu.csv").write_text(",gone\n0,1\n1,1\n")
    assert all(words in notes(valley) for words in ("generators (1).csv", "generators: gone"))


def test_a_curve_is_read_whatever_release_is_installed(valley):
    curve = "name,dear,dear\nattribute,p_pu,marginal_cost\nbreakpoint,,\n0,0.0,0.0\n1,0.1,20.0\n2,1.0,40.0\n"
    (valley / "generators-marginal_cost-pw.csv").write_text(curve)
    assert cost(valley) == approx(COST - 50 * 80 + 30 * 20 + 20 * 40)

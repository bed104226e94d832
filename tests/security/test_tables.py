"""The case's side of security: contingencies, emergency ratings and the overload price."""

import numpy as np
import pytest

from oefcore import CaseError, load_case, save_case

LISTED = [
    {"id": "=corridor", "table": "branches", "element": 2},
    {"id": "=corridor", "table": "pipes", "element": 1},
    {"id": "field", "table": "wells", "element": 2},
]


def test_a_folder_keeps_them(tmp_path):
    case = load_case("ieee9_gas7").replace(contingencies=LISTED, overload_price=500)
    case = case.changed("branches", [1, 2], rating_emergency=[300, np.inf])
    save_case(case, tmp_path)
    again = load_case(tmp_path)
    assert "format = 3" in (tmp_path / "case.toml").read_text()
    assert again.overload_price == 500
    assert again.contingencies.id.tolist() == ["=corridor", "=corridor", "field"]
    assert again.contingencies["table"].tolist() == ["branches", "pipes", "wells"]
    np.testing.assert_array_equal(again.branches.rating_emergency[:3], [300, np.inf, np.nan])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"table": "branches", "element": 99}, "contingency a, element: no row of branches has the id 99"),
        ({"table": "generators", "element": 1}, "contingency a, table: must be one of branches, pipes, compressors"),
        ({"table": "wells", "element": None}, "contingency a, element: is empty"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(CaseError, match=message):
        load_case("ieee9_gas7").added("contingencies", id="a", **row)


def test_ratings_and_the_price_are_positive():
    with pytest.raises(CaseError, match="branch 3, rating_emergency: must be positive"):
        load_case("ieee9_gas7").changed("branches", 3, rating_emergency=0)
    with pytest.raises(CaseError, match="overload_price: must be positive"):
        load_case("ieee9_gas7").replace(overload_price=0)
